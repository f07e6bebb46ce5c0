// The calls of the Docker Engine API that a task needs.
import { z } from 'zod'
import { ApflowError } from '../../src/core/errors.js'
import { readCapped } from '../../src/outbound/read-capped.js'
import { TaskError } from '../../src/core/task-error.js'
import type { DockerOptions } from '../options.js'
import { requesterOf, type Requester } from '../outside/operator-api.js'
import type { Printout } from '../programs/run-program.js'

const HEADER_BYTES = 8
const STDERR = 2
/** The stream in which the engine says why it cannot go on. */
const ENGINE_ERRORS = 3
/** The answer of an engine whose log driver cannot be read. */
const NOT_IMPLEMENTED = 501

const inspected = z.object({
  Id: z.string(),
  State: z.object({ Status: z.string(), ExitCode: z.number(), OOMKilled: z.boolean().optional() }),
})
export type Inspected = z.infer<typeof inspected>

/** Without a tag, the engine would pull every tag of the repository. */
function withTag(image: string): string {
  return /@|:[^/]+$/.test(image) ? image : `${image}:latest`
}

export function checkImage(image: string, { images }: DockerOptions): void {
  const patterns = images?.map(
    (pattern) =>
      new RegExp(
        `^${withTag(pattern)
          .replace(/\*:latest$/, '*')
          .replaceAll(/[^\w*]/g, '\\$&')
          .replaceAll('*', '.*')}$`,
      ),
  )
  if (patterns?.some((pattern) => pattern.test(withTag(image))) === false)
    throw new ApflowError(
      'forbidden',
      `The image ${image} is not among those that may run (APFLOW_DOCKER_IMAGES): ${images?.join(', ')}.`,
    )
}

export class DockerEngine {
  private constructor(private readonly request: Requester) {}

  /** Paths carry no version, so the engine uses its own. */
  static async open({ host }: DockerOptions, signal: AbortSignal): Promise<DockerEngine> {
    const socketPath = /^(?:unix|npipe):\/\/(.+)/.exec(host)?.[1]
    const url = socketPath ? 'http://localhost' : host.replace(/^tcp:/, 'http:')
    return new DockerEngine(
      await requesterOf(
        { label: 'Docker', url, connect: socketPath ? { socketPath } : {} },
        signal,
      ),
    )
  }

  async hasImage(image: string): Promise<boolean> {
    return (await this.request(`/images/${image}/json`, { accept: [404] })).ok
  }

  /** The status is sent before the work, so a failure comes as a line of the body. */
  async pull(image: string): Promise<void> {
    const reply = await this.request('/images/create', {
      method: 'POST',
      query: { fromImage: withTag(image) },
    })
    const lines = (
      await readCapped(reply, 64 * 1024 * 1024, 'The log of the pull is too long.')
    ).toString()
    const error = /"error":\s*("(?:[^"\\]|\\.)*")/.exec(lines)?.[1]
    if (error)
      throw new TaskError(`${image} could not be pulled: ${String(JSON.parse(error))}`, {
        error_type: 'pull_failed',
      })
  }

  /** One of that name that exists already was made by this task before a crash. */
  async create(name: string, body: object): Promise<void> {
    await this.request('/containers/create', {
      method: 'POST',
      query: { name },
      body,
      accept: [409],
    })
  }

  async inspect(name: string): Promise<Inspected> {
    return inspected.parse(await (await this.request(`/containers/${name}/json`)).json())
  }

  async act(name: string, action: 'start' | 'wait' | 'kill'): Promise<void> {
    await (
      await this.request(`/containers/${name}/${action}`, { method: 'POST', accept: [304, 409] })
    ).text()
  }

  async remove(name: string): Promise<void> {
    await this.request(`/containers/${name}`, {
      method: 'DELETE',
      query: { force: 'true', v: 'true' },
      accept: [404, 409],
    })
  }

  /** Says whether it got them all. Each frame starts with its stream and its length. */
  async readLogs(
    name: string,
    query: Record<string, string>,
    into: (stream: keyof Pick<Printout, 'stdout' | 'stderr'>, bytes: Buffer) => void,
  ): Promise<boolean> {
    const reply = await this.request(`/containers/${name}/logs`, {
      query: { stdout: 'true', stderr: 'true', ...query },
      accept: [NOT_IMPLEMENTED],
    })
    if (!reply.ok) return false
    const chunks: AsyncIterable<Uint8Array> | Uint8Array[] = reply.body ?? []
    let rest = Buffer.alloc(0)
    for await (const chunk of chunks) {
      rest = Buffer.concat([rest, chunk])
      while (rest.length >= HEADER_BYTES && rest.length >= HEADER_BYTES + rest.readUInt32BE(4)) {
        if (rest[0] === ENGINE_ERRORS) return false
        const end = HEADER_BYTES + rest.readUInt32BE(4)
        into(rest[0] === STDERR ? 'stderr' : 'stdout', rest.subarray(HEADER_BYTES, end))
        rest = rest.subarray(end)
      }
    }
    return true
  }
}
