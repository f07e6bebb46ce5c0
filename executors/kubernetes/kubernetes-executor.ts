import { z } from 'zod'
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { newId } from '../../src/core/ids.js'
import { TaskError } from '../../src/core/task-error.js'
import type { KubernetesOptions } from '../options.js'
import { timedOut } from '../outside/exchange.js'
import { maxOutput, pollInterval, timeoutInput } from '../outside/inputs.js'
import { freshOutcome, lookPatiently, pacing } from '../outside/jobs.js'
import { exitFailure } from '../programs/run-program.js'
import { Namespace, type Pod } from './api.js'

/** A pod that waits for one of these would wait for ever. */
const HOPELESS = new Set(['InvalidImageName', 'ErrImageNeverPull'])
/** At its own deadline the cluster deletes the pod with its logs, so that comes after ours. */
const BACKSTOP_SECONDS = 60

const input = z.strictObject({
  pod_spec: z
    .looseObject({
      containers: z
        .array(
          z.looseObject({
            name: z.string().describe('Container name.'),
            image: z.string().describe('Container image.'),
          }),
        )
        .min(1)
        .describe('Containers to run.'),
    })
    .describe('As in a Pod.'),
  namespace: z.string().optional().describe('Where the Job runs.'),
  service_account: z.string().optional().describe('The pod runs as this.'),
  node_selector: z
    .record(z.string(), z.string())
    .optional()
    .describe('Labels that the node must have.'),
  remove: z.boolean().default(true).describe('false keeps the Job once it has ended.'),
  timeout: timeoutInput(3600),
  poll_interval: pollInterval.default(2),
  max_output: maxOutput,
})
type Inputs = z.output<typeof input>

const output = z.object({
  success: z.boolean(),
  job_name: z.string(),
  exit_code: z.number().nullable(),
  logs: z.string().describe('Of the container that failed, or else of the first.'),
  truncated: z.boolean(),
  reason: z.string().optional().describe('Why it failed.'),
})
type Result = z.output<typeof output>

/** Retries are the task's business, so the Job has one try. */
function jobOf(
  name: string,
  { pod_spec, service_account, node_selector, timeout }: Inputs,
  ctx: Context,
): object {
  const spec = {
    restartPolicy: 'Never',
    ...pod_spec,
    ...(service_account && { serviceAccountName: service_account }),
    ...(node_selector && { nodeSelector: node_selector }),
  }
  return {
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: {
      name,
      labels: { 'app.kubernetes.io/managed-by': 'apflow' },
      annotations: { 'apflow/run': ctx.task.run_id, 'apflow/task': ctx.task.id },
    },
    spec: {
      backoffLimit: 0,
      activeDeadlineSeconds: Math.ceil(timeout) + BACKSTOP_SECONDS,
      template: { spec },
    },
  }
}

/** Sidecars are among the init containers, and often end with a code once the work is done. */
function containersOf(pod: Pod | undefined): Pod['status']['containerStatuses'] {
  return [...(pod?.status.containerStatuses ?? []), ...(pod?.status.initContainerStatuses ?? [])]
}

function wordsOf({
  reason,
  message,
}: { reason?: string | undefined; message?: string | undefined } = {}): string {
  return [reason, message].filter(Boolean).join(': ')
}

async function look(
  namespace: Namespace,
  { job_name, deadline }: { job_name: string; deadline: number },
  inputs: Inputs,
  ctx: Context,
): Promise<Result | undefined> {
  const end = await namespace.endOf(job_name)
  const pod = await namespace.podOf(job_name)
  const containers = containersOf(pod)
  const waiting = containers.find(
    ({ state }) => state.waiting && state.waiting.reason !== 'PodInitializing',
  )?.state.waiting
  const held = wordsOf(waiting ?? pod?.status.conditions.find(({ status }) => status === 'False'))
  const isLate = !end && ctx.now() >= deadline
  if (!end && !isLate && !HOPELESS.has(waiting?.reason ?? '')) {
    ctx.progress(0, held || (pod?.status.phase ?? 'No pod yet'))
    return undefined
  }
  const success = end?.type === 'Complete'
  const first = inputs.pod_spec.containers[0]?.name ?? ''
  const told =
    containers.find(({ state }) => !success && state.terminated?.exitCode) ??
    containers.find(({ name }) => name === first)
  const printed = pod
    ? await namespace.logsOf(pod.metadata.name, told?.name ?? first, inputs.max_output)
    : { logs: '', truncated: false }
  const ended = told?.state.terminated
  const cause = isLate ? { reason: 'DeadlineExceeded', message: held } : (end ?? waiting)
  const reason = success ? undefined : wordsOf(ended?.reason === 'OOMKilled' ? ended : cause)
  return { success, job_name, exit_code: ended?.exitCode ?? null, ...printed, reason }
}

async function runJob(namespace: Namespace, inputs: Inputs, ctx: Context): Promise<Result> {
  const name = await ctx.step('name', () => `apflow-${newId()}`)
  const deadline = await ctx.step('create', async () => {
    await ctx.setCleanUp(name)
    await namespace.create(jobOf(name, inputs, ctx))
    return ctx.now() + inputs.timeout * 1000
  })
  // The poll's own timeout is for a cluster that has stopped answering.
  const result = await ctx.poll(
    'follow',
    lookPatiently(ctx, () => look(namespace, { job_name: name, deadline }, inputs, ctx)),
    pacing({ ...inputs, timeout: inputs.timeout + 600 }),
  )
  await ctx.step('remove', async () => {
    if (inputs.remove) await namespace.remove(name)
    await ctx.setCleanUp(undefined)
  })
  return result
}

function failureIn(result: Result, { timeout }: Inputs): TaskError | undefined {
  const { success, reason = '', exit_code, logs } = result
  if (success) return undefined
  if (reason.startsWith('DeadlineExceeded')) {
    const held = reason.replace(/^DeadlineExceeded(: )?/, '')
    return timedOut(held ? `The Job (${held})` : 'The Job', timeout, result)
  }
  if (exit_code)
    return exitFailure(
      reason.startsWith('OOMKilled') ? 'The Job ran out of memory and' : 'The Job',
      exit_code,
      logs,
      result,
    )
  return new TaskError(`The Job failed: ${reason}`, { error_type: 'job_failed', result })
}

export function kubernetesExecutor(options: KubernetesOptions | undefined): Executor {
  function namespaceOf(inputs: Inputs, ctx: Context): Namespace {
    const allowed = options?.namespaces ?? ['default']
    const name = inputs.namespace ?? allowed[0] ?? ''
    if (options && allowed.includes(name)) return new Namespace(options, name, ctx)
    throw new ApflowError(
      'forbidden',
      `Tasks may use the namespaces ${allowed.join(', ')}, and not "${name}" (APFLOW_KUBERNETES_NAMESPACES).`,
    )
  }

  return defineExecutor({
    id: 'kubernetes_executor',
    name: 'Kubernetes Job',
    description: 'Run a pod spec as a Kubernetes Job, wait for its end, and give its logs.',
    extension: 'kubernetes',
    tags: ['program'],
    hints: { destructive: true, open_world: true },
    off: options
      ? undefined
      : 'it runs programs. The operator can switch it on with APFLOW_KUBERNETES_URL',
    input,
    output,
    execute(inputs, ctx) {
      const namespace = namespaceOf(inputs, ctx)
      return freshOutcome(
        ctx,
        () => runJob(namespace, inputs, ctx),
        (result) => failureIn(result, inputs),
      )
    },
    cleanUp: (name, inputs, ctx) => namespaceOf(inputs, ctx).remove(String(name)),
    demo: {
      success: true,
      job_name: 'demo',
      exit_code: 0,
      logs: 'Demo output\n',
      truncated: false,
    },
  })
}
