import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import type { IntegrationOptions } from '../options.js'
import { excerptOf } from '../outside/exchange.js'
import { maxOutput, pollInterval, timeoutInput, word } from '../outside/inputs.js'
import { freshOutcome, pacing } from '../outside/jobs.js'
import { USUAL_ENV } from '../programs/policy.js'
import { printedSchema, requireSuccess, runProgram } from '../programs/run-program.js'
import { driverState, hostsOf, killDriver } from './master.js'

const ENDED = ['FINISHED', 'FAILED', 'KILLED', 'ERROR']
const DRIVER_ID = /\bdriver-\d+-\d+/

const count = z.int().min(1).optional()
const input = z.strictObject({
  application: z
    .string()
    .regex(/^[^-]/, 'Must be a jar or a Python file')
    .describe('A jar or a Python file.'),
  master: z
    .string()
    .regex(
      /^(local(\[.+\])?|yarn|spark:\/\/\S+|k8s:\/\/\S+)$/,
      'Must be local[n], yarn, spark://… or k8s://…',
    )
    .default('local[*]')
    .describe('local[n], yarn, spark://… or k8s://…'),
  deploy_mode: z.enum(['client', 'cluster']).default('client').describe('Where the driver runs.'),
  main_class: z.string().optional().describe('Entry point of a jar.'),
  name: z.string().optional().describe('Application name.'),
  driver_memory: z.string().optional().describe('Such as 2g.'),
  driver_cores: count.describe('Cores of the driver.'),
  executor_memory: z.string().optional().describe('Such as 4g.'),
  executor_cores: count.describe('Cores of each executor.'),
  num_executors: count.describe('Executors to start.'),
  total_executor_cores: count.describe('Cores of all executors.'),
  spark_conf: z
    .record(z.string().regex(/^spark\.[^=\s]+$/, 'Must start with "spark."'), word)
    .default({})
    .describe('Further spark.* settings.'),
  args: z.array(word).default([]).describe("The application's arguments."),
  timeout: timeoutInput(86_400),
  poll_interval: pollInterval.default(5),
  max_output: maxOutput,
})
type Inputs = z.output<typeof input>

const output = printedSchema.extend({
  state: z.string(),
  application_id: z.string().nullable().describe("Or the driver's id, on a standalone cluster."),
})
type Result = z.output<typeof output>

/** Such a driver outlives `spark-submit`. */
function isDetached({ master, deploy_mode }: Inputs): boolean {
  return deploy_mode === 'cluster' && master.startsWith('spark://')
}

function argumentsOf(inputs: Inputs): string[] {
  const named = [
    'master',
    'deploy_mode',
    'name',
    'driver_memory',
    'driver_cores',
    'executor_memory',
    'executor_cores',
    'num_executors',
    'total_executor_cores',
  ] as const
  const flags = named.flatMap((name) =>
    inputs[name] === undefined ? [] : [`--${name.replaceAll('_', '-')}`, String(inputs[name])],
  )
  if (inputs.main_class) flags.push('--class', inputs.main_class)
  const conf = {
    ...(isDetached(inputs) && { 'spark.master.rest.enabled': 'true' }),
    ...inputs.spark_conf,
  }
  const settings = Object.entries(conf).flatMap((pair) => ['--conf', pair.join('=')])
  return [...flags, ...settings, inputs.application, ...inputs.args]
}

/** On Kubernetes, `spark-submit` exits with 0 however the driver ended, and only its log tells. */
function stateIn(said: string, { master, deploy_mode }: Inputs): string {
  if (deploy_mode !== 'cluster' || !master.startsWith('k8s://')) return 'FINISHED'
  const phase = [...said.matchAll(/\bphase: (\w+)/g)].at(-1)?.[1] ?? ''
  return { Succeeded: 'FINISHED', Failed: 'FAILED' }[phase] ?? 'UNKNOWN'
}

async function endOf(
  driver: string,
  { master }: Inputs,
  ctx: Context,
): Promise<string | undefined> {
  const state = await driverState(master, driver, ctx)
  ctx.progress(0, `${driver}: ${state ?? `no answer from the REST port of ${master}`}`)
  if (!state || !ENDED.includes(state)) return undefined
  await ctx.setCleanUp(undefined)
  return state
}

export function sparkExecutor(spark: IntegrationOptions['spark']): Executor {
  async function start(inputs: Inputs, ctx: Context): Promise<Result> {
    const program = {
      argv: [spark?.submit ?? '', ...argumentsOf(inputs)],
      env: spark?.env ?? USUAL_ENV,
    }
    const printed = requireSuccess('spark-submit', await runProgram(program, inputs, ctx))
    const said = printed.stdout + printed.stderr
    const pattern = isDetached(inputs)
      ? DRIVER_ID
      : /\b(application_\d+_\d+|app-\d+-\d+|local-\d+|spark-[\da-f]{32})\b/
    const application_id = pattern.exec(said)?.[0] ?? null
    if (!isDetached(inputs)) {
      const state = stateIn(said, inputs)
      return { ...printed, application_id, state, success: state === 'FINISHED' }
    }
    if (!application_id)
      throw permanent('spark_error', `spark-submit named no driver: ${excerptOf(said.slice(-300))}`)
    await ctx.setCleanUp(application_id)
    return { ...printed, application_id, state: 'SUBMITTED' }
  }

  async function job(inputs: Inputs, ctx: Context): Promise<Result> {
    const started = await ctx.step('submit', () => start(inputs, ctx), { once: true })
    if (!isDetached(inputs)) return started
    const state = await ctx.poll(
      'state',
      () => endOf(started.application_id ?? '', inputs, ctx),
      pacing(inputs),
    )
    return { ...started, state, success: state === 'FINISHED' }
  }

  return defineExecutor({
    id: 'spark_executor',
    name: 'Spark job',
    description: 'Submit an Apache Spark job with spark-submit, and wait for its end.',
    extension: 'spark',
    tags: ['data'],
    hints: { destructive: true, open_world: true },
    off: spark
      ? undefined
      : 'it runs programs. The operator can switch it on with APFLOW_SPARK_SUBMIT',
    input,
    output,
    credentials: [
      'spark_conf.spark.*.secret',
      'spark_conf.spark.*.*.*.secret.key',
      'spark_conf.spark.*.*password',
    ],
    async execute(inputs, ctx) {
      await ctx.step('check master', () =>
        Promise.all(hostsOf(inputs.master).map(ctx.lookup)).then(() => true),
      )
      if (inputs.deploy_mode === 'cluster' && !isDetached(inputs))
        ctx.cancelNote('Its driver runs in the cluster, and has to be killed there.')
      return freshOutcome(
        ctx,
        () => job(inputs, ctx),
        (result) =>
          result.success
            ? undefined
            : new TaskError(
                `${result.application_id ?? 'The application'} ended as ${result.state}.`,
                {
                  error_type: 'spark_error',
                  result,
                },
              ),
      )
    },
    cleanUp: (driver, { master }, ctx) => killDriver(master, String(driver), ctx),
    demo: {
      success: true,
      return_code: 0,
      stdout: '',
      stderr: '',
      truncated: false,
      state: 'FINISHED',
      application_id: 'local-1',
    },
  })
}
