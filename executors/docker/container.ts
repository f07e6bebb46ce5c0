// One container from its creation to its removal. Every step can be done again, since the container has a name.
import { setTimeout as delay } from 'node:timers/promises'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { newId } from '../../src/core/ids.js'
import { failureOf, permanent, type TaskError } from '../../src/core/task-error.js'
import type { DockerOptions } from '../options.js'
import { exchange, timedOut } from '../outside/exchange.js'
import type { Resources } from '../outside/quantities.js'
import { Output } from '../programs/output.js'
import { exitFailure, Printout } from '../programs/run-program.js'
import { checkImage, DockerEngine } from './engine.js'

const CALL_SECONDS = 120
const PULL_SECONDS = 3600
/** In a row: a connection that has lasted `STEADY_MS` starts the count again. */
const RECONNECTS = 30
const STEADY_MS = 10_000

export interface Container {
  image: string
  command?: string[] | undefined
  entrypoint?: string[] | undefined
  env: Record<string, string>
  /** With real paths that have been checked. */
  binds: string[]
  working_dir?: string | undefined
  user?: string | undefined
  network: string
  resources: Resources
  pull_policy: 'Always' | 'IfNotPresent' | 'Never'
  remove: boolean
  timeout: number
  max_output: number
}

export const containerResult = z.object({
  success: z.boolean(),
  container_id: z.string(),
  exit_code: z.number(),
  logs: z.string().describe('Both streams, as they came.'),
  truncated: z.boolean(),
  killed_by: z.enum(['timeout', 'memory']).optional(),
})
export type ContainerResult = z.infer<typeof containerResult>

function bodyOf(
  {
    image,
    command,
    entrypoint,
    env,
    binds,
    working_dir,
    user,
    network,
    resources: { cpu, memory, gpu },
  }: Container,
  ctx: Context,
): object {
  return {
    Image: image,
    Cmd: command,
    Entrypoint: entrypoint,
    Env: Object.entries(env).map((pair) => pair.join('=')),
    WorkingDir: working_dir,
    User: user,
    Labels: { 'apflow.run': ctx.task.run_id ?? '', 'apflow.task': ctx.task.id },
    HostConfig: {
      Binds: binds,
      NetworkMode: network,
      Memory: memory,
      NanoCpus: cpu && Math.round(cpu * 1e9),
      DeviceRequests: gpu ? [{ Count: gpu, Capabilities: [['gpu']] }] : undefined,
      SecurityOpt: ['no-new-privileges'],
    },
  }
}

export function containerFailure(
  result: ContainerResult,
  { timeout }: Pick<Container, 'timeout'>,
): TaskError | undefined {
  if (result.killed_by === 'timeout') return timedOut('The container', timeout, result)
  if (result.success) return undefined
  return exitFailure(
    result.killed_by ? 'The container ran out of memory and' : 'The container',
    result.exit_code,
    result.logs,
    result,
  )
}

export class Containers {
  constructor(
    private readonly options: DockerOptions,
    private readonly ctx: Context,
  ) {}

  async run(container: Container): Promise<ContainerResult> {
    const { ctx } = this
    checkImage(container.image, this.options)
    await ctx.step('pull', () =>
      this.use(PULL_SECONDS, (engine) => this.provide(engine, container)),
    )
    const name = await ctx.step('name', () => `apflow-${newId()}`)
    let isNew = false
    const deadline = await ctx.step('start', async () => {
      await ctx.setCleanUp(name)
      await this.use(CALL_SECONDS, async (engine) => {
        await engine.create(name, bodyOf(container, ctx))
        isNew = (await engine.inspect(name)).State.Status === 'created'
        if (isNew) await engine.act(name, 'start')
      })
      return ctx.now() + container.timeout * 1000
    })
    const result = await ctx.step('wait', async () =>
      this.collect(name, container, await this.follow(name, deadline, isNew)),
    )
    await ctx.step('remove', async () => {
      if (container.remove) await this.remove(name)
      await ctx.setCleanUp(undefined)
    })
    return result
  }

  remove(name: string): Promise<void> {
    return this.use(CALL_SECONDS, (engine) => engine.remove(name))
  }

  private use<T>(timeout: number, work: (engine: DockerEngine) => Promise<T>): Promise<T> {
    return exchange(this.ctx, { label: 'Docker', timeout }, async (signal) =>
      work(await DockerEngine.open(this.options, signal)),
    )
  }

  private async provide(engine: DockerEngine, { image, pull_policy }: Container): Promise<void> {
    if (pull_policy !== 'Always' && (await engine.hasImage(image))) return
    if (pull_policy === 'Never')
      throw permanent('pull_failed', `The image ${image} is not there, and pull_policy is Never.`)
    this.ctx.progress(0, `Pulling ${image}`)
    await engine.pull(image)
  }

  /** Logs its lines until it ends, also across a restart of the engine. Says whether it ended in time. */
  private async follow(name: string, deadline: number, isNew: boolean): Promise<boolean> {
    const { ctx } = this
    const live = new Printout(ctx, { max_output: 100 })
    let failures = 0
    for (let tail = isNew ? 'all' : '0'; ctx.now() < deadline; tail = '0') {
      const connected = ctx.now()
      try {
        await this.use((deadline - ctx.now()) / 1000, async (engine) => {
          await engine.readLogs(name, { follow: 'true', tail }, (stream, bytes) =>
            live[stream].add(bytes),
          )
          await engine.act(name, 'wait')
        })
        live.end(0)
        return true
      } catch (error) {
        const { error_type } = failureOf(error)
        if (error_type === 'timeout') break
        failures = ctx.now() - connected > STEADY_MS ? 1 : failures + 1
        if (!/^(network_error|http_50[234])$/.test(error_type) || failures > RECONNECTS) throw error
        await delay(1000, undefined, { signal: ctx.signal })
      }
    }
    return false
  }

  private collect(
    name: string,
    { max_output }: Container,
    hasEnded: boolean,
  ): Promise<ContainerResult> {
    return this.use(CALL_SECONDS, async (engine) => {
      // It may have ended by itself while the server was down.
      const isLate = !hasEnded && (await engine.inspect(name)).State.Status !== 'exited'
      if (isLate) await engine.act(name, 'kill').then(() => engine.act(name, 'wait'))
      const { Id, State } = await engine.inspect(name)
      const output = new Output(max_output)
      const isWhole = await engine.readLogs(name, {}, (_stream, bytes) => output.add(bytes))
      const killed_by = isLate ? 'timeout' : State.OOMKilled ? 'memory' : undefined
      return {
        success: !isLate && State.ExitCode === 0,
        container_id: Id,
        exit_code: State.ExitCode,
        logs: output.end(),
        truncated: output.isCut || !isWhole,
        killed_by,
      }
    })
  }
}
