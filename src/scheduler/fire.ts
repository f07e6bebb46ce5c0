// One due time of one schedule. The new run holds the task with its next due time, so one commit
// does both, and no crash can leave one without the other.
import { isoTime } from '../core/clock.js'
import { ApflowError } from '../core/errors.js'
import type { Schedule, TaskDefinition } from '../core/model/stored.js'
import { startTask } from '../core/operations/start-stored.js'
import { withTree, type Call, type LockedTree } from '../core/operations/operation.js'
import { decide } from './decision.js'
import { storeSchedule } from './store-schedule.js'

export interface Firing {
  /** The task as it is now; unset if it is gone. */
  def?: TaskDefinition
  startedRun?: string
  /** The schedule is still due, and waits for this run. */
  blockedBy?: { runId: string; cancel: boolean }
}

async function pass(tree: LockedTree, schedule: Schedule, { runtime }: Call): Promise<Firing> {
  const stored = await storeSchedule(tree, schedule, runtime.backend)
  const [{ outcome, error, until } = {}] = schedule.passed ?? []
  if (stored)
    runtime.logger.warn(
      { task_id: stored.def.id, due_at: until && isoTime(until), outcome, error },
      'A scheduled time passed without a run',
    )
  return { def: (stored ?? tree.task).def }
}

async function fireLocked(
  tree: LockedTree,
  task_timeout: number | undefined,
  call: Call,
): Promise<Firing> {
  const { task, tasks, liveRunId } = tree
  const now = call.runtime.clock.now()
  const before = task.def.schedule
  if (before?.next_run_at === undefined || before.next_run_at > now) return { def: task.def }
  const decision = decide(before, before.next_run_at, now, liveRunId !== undefined)
  if (decision.action === 'pass') return pass(tree, decision.schedule, call)
  if (decision.action !== 'start')
    return {
      def: task.def,
      blockedBy: { runId: liveRunId ?? '', cancel: decision.action === 'replace' },
    }

  const { due_at, schedule } = decision
  const advanced = { ...task, def: { ...task.def, schedule } }
  const options = {
    trigger: { type: 'schedule', task_id: task.def.id, due_at },
    params: { due_at: isoTime(due_at) },
    task_timeout,
    // In a cluster this also stops a node that lost its lock unawares. No caller's key starts like this.
    idempotency_key: `\t${task.def.created_at} ${schedule.set_at} ${due_at} ${task.def.id}`,
  } as const
  try {
    const { runId } = await startTask(
      { ...tree, task: advanced, tasks: tasks.map((other) => (other === task ? advanced : other)) },
      options,
      call,
    )
    return { def: advanced.def, startedRun: runId }
  } catch (error) {
    if (!(error instanceof ApflowError) || error.code === 'unavailable' || error.cause) throw error
    return pass(tree, decision.ifRefused(error.message), call)
  }
}

/** What is stored decides, so it is safe to call this early, twice, or from several processes. */
export async function fire(
  taskId: string,
  taskTimeout: number | undefined,
  call: Call,
): Promise<Firing> {
  try {
    return await withTree(taskId, call, (tree) => fireLocked(tree, taskTimeout, call))
  } catch (error) {
    if (error instanceof ApflowError && error.code === 'not_found') return {}
    throw error
  }
}
