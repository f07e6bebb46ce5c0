import { z } from 'zod'
import type { StoredTask } from '../model/stored.js'
import { runSchema } from '../model/run.js'
import { hasEnded, identifier } from '../model/task.js'
import { CANCELLED, subtreeOf } from '../run/outcome.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'
import { cancelTasks } from '../run/transitions.js'
import { StoredTree } from '../tree/selection.js'
import { findTask, operation, withRun, withTree, type Call } from './operation.js'
import { idsParams, listedIds } from './running.js'
import { readRun } from './run-reply.js'

/** Running tasks end within their grace; this only bounds the wait when storage or a clean-up stalls. */
const LONGEST_WAIT_SECONDS = 10

const cancelParams = {
  force: z
    .boolean()
    .default(false)
    .describe('Do not wait for running tasks to hand in a partial result.'),
  error_message: z.string().max(10_000).optional().describe('The reason to record.'),
}
type Options = z.output<z.ZodObject<typeof cancelParams>>

function isSettled(task: TaskNode | undefined): boolean {
  return task?.ended === true && task.children.every((child) => child.ended || !child.def.cleans_up)
}

/** Cancels the picked tasks and waits for them to end. Says whether any had not. */
async function cancelInRun(
  runId: string,
  pick: (run: RunState) => readonly TaskNode[],
  options: Options,
  call: Call,
): Promise<boolean> {
  const { backend, clock } = call.runtime
  const stopping = await withRun('changeRun', runId, call, (run) => {
    const open = pick(run).filter((task) => !task.ended)
    if (open.length === 0) return undefined
    cancelTasks(
      run,
      open,
      { reason: options.error_message || 'Cancelled by the caller.', force: options.force },
      clock.now(),
    )
    return open
      .filter((task) => task.state.running || task.state.clean_up !== undefined)
      .map((task) => task.def.id)
  })
  if (!stopping) return false
  await backend.waitFor(
    runId,
    (run) => stopping.every((id) => isSettled(run.byId.get(id))),
    LONGEST_WAIT_SECONDS,
  )
  await withRun('readRun', runId, call, () => undefined)
  return true
}

/** For a task outside any live run: one that was stored and not run, or is above a partial run. */
function cancelStored(id: string, options: Options, call: Call): Promise<boolean> {
  return withTree(id, call, async ({ task, tasks, liveRunId }) => {
    const below = new StoredTree(tasks).subtree(task)
    if (liveRunId !== undefined) {
      return cancelInRun(
        liveRunId,
        (run) => below.flatMap(({ def }) => run.byId.get(def.id) ?? []),
        options,
        call,
      )
    }
    const now = call.runtime.clock.now()
    const error = options.error_message || 'Cancelled by the caller.'
    const state = {
      status: 'cancelled',
      error,
      error_type: CANCELLED,
      updated_at: now,
      completed_at: now,
    } as const
    const cancelled = below
      .filter((old) => !hasEnded(old.state.status))
      .map((old): StoredTask => ({ ...old, state }))
    if (cancelled.length > 0) await call.runtime.backend.write({ tasks: cancelled })
    return cancelled.length > 0
  })
}

/** Gives the reason if there was nothing to cancel. */
async function cancelTask(id: string, options: Options, call: Call): Promise<string | undefined> {
  const task = await findTask(id, call)
  if (!task) return `There is no task "${id}".`
  const pick = (run: RunState): TaskNode[] => {
    const node = run.byId.get(id)
    return node ? subtreeOf(node) : []
  }
  const isLive = task.run_id !== undefined && (await call.runtime.backend.isLive(task.run_id))
  if (isLive && (await cancelInRun(task.run_id ?? '', pick, options, call))) return undefined
  if (await cancelStored(id, options, call)) return undefined
  return `Task "${task.def.key}" has already ended.`
}

const cancelTasksOperation = operation({
  description: 'Cancel tasks, with the tasks below them and those that require them.',
  params: z.strictObject({ ...idsParams, ...cancelParams }),
  result: z.array(
    z.object({
      task_id: z.string(),
      status: z.enum(['cancelled', 'failed']),
      message: z.string(),
      force: z.boolean(),
    }),
  ),
  access: 'user',
  effect: 'acts',
  handler: (params, call) =>
    Promise.all(
      listedIds(params).map(async (task_id) => {
        const refusal = await cancelTask(task_id, params, call)
        const status = refusal === undefined ? ('cancelled' as const) : ('failed' as const)
        const message = refusal ?? (await findTask(task_id, call))?.state.error ?? 'Cancelled.'
        return { task_id, status, message, force: params.force }
      }),
    ),
})

export const cancelOperations = {
  'tasks.cancel': cancelTasksOperation,
  'tasks.running.cancel': cancelTasksOperation,

  'runs.cancel': operation({
    description:
      'Cancel a run, and give it as it ended. A run that has already ended is given as it is.',
    params: z.strictObject({ run_id: identifier, ...cancelParams }),
    result: runSchema,
    access: 'user',
    effect: 'acts',
    async handler({ run_id, ...options }, call) {
      await cancelInRun(run_id, (run) => run.tasks, options, call)
      return readRun(run_id, undefined, call)
    },
  }),
}
