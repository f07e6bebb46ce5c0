// Stored tasks that something outside starts.
import { z } from 'zod'
import {
  keyForTask,
  plainSignature,
  signatureFault,
  type Signed,
} from '../../scheduler/signatures.js'
import { isCredentialParam, mask } from '../../secrets/masking.js'
import { ApflowError } from '../errors.js'
import { jsonObject, statusSchema } from '../model/task.js'
import { startTask } from './start-stored.js'
import { operation, requireTask, taskIdParams, withTree, type Call } from './operation.js'
import { readRun } from './run-reply.js'
import { once, startParams } from './start-run.js'

const LONGEST_WAIT_SECONDS = 3600

const signedParams = {
  signature: z.string().max(1000).optional(),
  timestamp: z.union([z.string().max(100), z.number().transform(String)]).optional(),
}

const triggerParams = taskIdParams.extend({
  ...signedParams,
  async_execution: z
    .boolean()
    .default(true)
    .describe('With false, it waits for the run, for up to an hour.'),
  params: jsonObject.optional().describe('Values for ${params.…}.'),
  idempotency_key: startParams.idempotency_key,
  only_once: z
    .boolean()
    .optional()
    .describe('Refuse a key that was used before, and not give its run.'),
  traceparent: startParams.traceparent,
})

const triggeredSchema = z.object({
  success: z.boolean(),
  task_id: z.string(),
  status: z.enum(['triggered', 'already_running', ...statusSchema.options]).optional(),
  run_id: z.string().optional(),
  duplicate: z.literal(true).optional().describe('The key was used before, and this is its run.'),
  message: z.string().optional(),
  error: z.string().nullable().optional(),
  code: z.string().optional().describe('The kind of a refusal.'),
  result: z.unknown().optional(),
  children: z.array(jsonObject).optional(),
})
type Triggered = z.output<typeof triggeredSchema>

/** A signature starts one run, whichever task it is sent to. */
function keyOfSignature(signature: string): string {
  return `signature ${plainSignature(signature)}`
}

async function faultOf(
  request: Signed,
  secret: string,
  { backend, clock }: Call['runtime'],
): Promise<string | undefined> {
  const task = await backend.getTask(request.task_id)
  return signatureFault(
    request,
    task ? [secret, keyForTask(secret, task.def)] : [secret],
    clock.now(),
  )
}

async function outcomeOf(run_id: string, task_id: string, call: Call): Promise<Triggered> {
  const { status, result, error, tasks } = await readRun(run_id, LONGEST_WAIT_SECONDS, call)
  const children = tasks
    .filter(({ parent_id }) => parent_id === task_id)
    .map((child) => ({
      id: child.id,
      name: child.name,
      status: child.status,
      result: child.result,
      error: child.error,
    }))
  return { success: status === 'completed', status, task_id, run_id, result, error, children }
}

async function trigger(given: z.output<typeof triggerParams>, call: Call): Promise<Triggered> {
  const { task_id, signature, traceparent } = given
  const { vault, webhookSecret } = call.runtime
  const secret = signature === undefined ? undefined : webhookSecret()
  const fault =
    secret && (await faultOf({ ...given, body: new Uint8Array() }, secret, call.runtime))
  if (fault) throw new ApflowError('unauthorized', fault)
  const isSigned = secret !== undefined && signature !== undefined

  const { masked, sealed } = mask(given.params ?? {}, isCredentialParam, vault)
  const options = {
    trigger: { type: 'webhook', task_id },
    params: masked,
    sealed,
    traceparent,
  } as const
  const { runId, busy, run } = await once(
    isSigned ? keyOfSignature(signature) : given.idempotency_key,
    call,
    (idempotency_key) =>
      withTree(task_id, call, (tree) => startTask(tree, { ...options, idempotency_key }, call)),
  )
  if (busy)
    return {
      success: false,
      status: 'already_running',
      code: 'conflict',
      error: `Its tree is already running, as run ${runId}.`,
      task_id,
      run_id: runId,
    }
  if (!run && (isSigned || given.only_once))
    throw new ApflowError(
      'conflict',
      'This call has started a run already. Sign each one anew, with its own time or body.',
    )
  const repeated = run ? {} : { duplicate: true as const }
  if (!given.async_execution) return { ...(await outcomeOf(runId, task_id, call)), ...repeated }
  return {
    success: true,
    status: 'triggered',
    task_id,
    run_id: runId,
    message: `Run ${runId} has started.`,
    ...repeated,
  }
}

const verdictSchema = z.object({
  valid: z.boolean(),
  checked: z.boolean().describe('False if the server has neither a secret nor a hook.'),
  user_id: z.string().optional(),
  idempotency_key: z.string().optional(),
  error: z.string().optional(),
})

export const triggerOperations = {
  'tasks.webhook.trigger': operation({
    description: 'Start a stored task. A refusal is an answer with success false.',
    params: triggerParams,
    result: triggeredSchema,
    access: 'user',
    effect: 'acts',
    handler: (params, call) =>
      trigger(params, call).catch((error: unknown) => {
        if (!(error instanceof ApflowError) || error.code === 'unavailable') throw error
        return { success: false, error: error.message, code: error.code, task_id: params.task_id }
      }),
  }),

  'tasks.webhook.key': operation({
    description: 'Give the key that signs triggers of this task and no other.',
    params: taskIdParams,
    result: z.object({
      key: z.string().nullable().describe('Null if the server has no webhook secret.'),
    }),
    access: 'user',
    effect: 'reads',
    async handler({ task_id }, call) {
      const { def } = await requireTask(task_id, call)
      const secret = call.runtime.webhookSecret()
      return { key: secret === undefined ? null : keyForTask(secret, def) }
    },
  }),

  'tasks.webhook.verify': operation({
    description:
      'For the route of triggers: ask the verify hooks about a call without a token, then check its signature.',
    params: taskIdParams.extend({
      ...signedParams,
      body_base64: z.string(),
      client_ip: z.string(),
      headers: z.record(z.string(), z.string()),
    }),
    result: verdictSchema,
    access: 'admin',
    effect: 'reads',
    async handler({ body_base64, ...request }, { runtime }) {
      const delivery = { ...request, body: Buffer.from(body_base64, 'base64') }
      const verdict = await runtime.hooks.verifyWebhook(delivery)
      if (verdict) return { ...verdict, checked: true }
      const secret = runtime.webhookSecret()
      if (secret === undefined) return { valid: false, checked: runtime.hooks.verifiesWebhooks }
      const error = await faultOf(delivery, secret, runtime)
      return error
        ? { valid: false, checked: true, error }
        : { valid: true, checked: true, idempotency_key: keyOfSignature(request.signature ?? '') }
    },
  }),
}
