import { z } from 'zod'
import { unmask } from '../../secrets/masking.js'
import { rounded } from '../../spending/generation.js'
import { ApflowError } from '../errors.js'
import type { TaskDefinition } from '../model/stored.js'
import { identifier } from '../model/task.js'
import { inheritanceForResume, type ResumeOptions } from '../run/inheritance.js'
import { StoredTree } from '../tree/selection.js'
import { startAgain } from './start-stored.js'
import { operation, withRun, withTree, type Call } from './operation.js'
import { executeReplySchema, reply } from './run-reply.js'
import { once, startParams, type RunFields, type Started } from './start-run.js'

/** An id alone may have been deleted, and taken by another task. */
function birthOf({ id, created_at, user_id }: TaskDefinition): string {
  return JSON.stringify([id, created_at, user_id])
}

async function resume(
  runId: string,
  repeats: ResumeOptions,
  options: Pick<RunFields, 'idempotency_key' | 'webhook' | 'budget' | 'llm_key' | 'traceparent'>,
  call: Call,
): Promise<Started> {
  const { header, inherited, births, message, cost } = await withRun(
    'readRun',
    runId,
    call,
    (run) => {
      if (!run.ended || run.header.status === 'completed') {
        throw new ApflowError(
          'conflict',
          `Run ${runId} is ${run.header.status}; only a failed or cancelled run can be resumed.`,
        )
      }
      const entries = run.top.tasks.map(
        (task) => [task.def.id, inheritanceForResume(run, task, repeats)] as const,
      )
      const [first] = run.messages
      const opening = first?.opens && unmask(first.message, first.sealed, call.runtime.vault)
      return {
        header: run.header,
        inherited: new Map(entries),
        births: new Set(run.top.tasks.map(({ def }) => birthOf(def))),
        message: opening,
        cost: run.usage?.cost ?? 0,
      }
    },
  )
  return withTree(header.tree_id, call, async ({ tasks, liveRunId }) => {
    if (liveRunId !== undefined) return { runId: liveRunId, busy: true }
    const tree = new StoredTree(tasks)
    const own = tasks.filter(({ def }) => births.has(birthOf(def)))
    // Going on from an old run would do again what a later one has paid for.
    const later = own.find((task) => task.run_id !== undefined && task.run_id !== runId)?.run_id
    if (later)
      throw new ApflowError(
        'conflict',
        `These tasks have run again since, in run ${later}. Resume that one.`,
      )
    if (own.length === 0)
      throw new ApflowError('conflict', `The tasks of run ${runId} have been deleted.`)
    const { tree_id, name, user_id, context_id, params, sealed, demo } = header
    const budgetLeft = header.budget && Math.max(rounded(header.budget - cost), 0)
    const fields = {
      tree_id,
      name,
      user_id,
      context_id,
      params,
      sealed,
      demo,
      message,
      ...options,
      budget: options.budget ?? budgetLeft,
      llm_key: options.llm_key ?? header.llm_key,
      resumed_from: runId,
    }
    return startAgain(tree, tree.withUpstream(own), { fields, inherited }, call)
  })
}

export const resumeOperations = {
  'runs.resume': operation({
    description:
      'Start a new run that goes on from a failed or cancelled one, keeping completed results and finished steps.',
    params: z.strictObject({
      run_id: identifier,
      retry_interrupted: z
        .boolean()
        .default(false)
        .describe('Also repeat once steps whose outcome is unknown.'),
      retry_caught: z
        .boolean()
        .default(false)
        .describe('Also repeat failed steps that a fallback has replaced. Both may then be paid.'),
      accept_changes: z
        .boolean()
        .default(false)
        .describe(
          'Go on with code that no longer reaches stored once steps. New ones are then paid for.',
        ),
      ...startParams,
    }),
    result: executeReplySchema,
    access: 'user',
    effect: 'acts',
    async handler(params, call) {
      if (params.webhook_config) await call.runtime.outbox.check(params.webhook_config)
      const started = await once(params.idempotency_key, call, (key) =>
        resume(
          params.run_id,
          params,
          {
            idempotency_key: key,
            webhook: params.webhook_config,
            budget: params.budget,
            traceparent: params.traceparent,
            llm_key: params.llm_key && call.runtime.vault.seal(params.llm_key),
          },
          call,
        ),
      )
      return reply(started, params, call)
    },
  }),
}
