// How the ends of single tasks add up to the end of a group, a spawn or a run.
import type { ApflowError } from '../errors.js'
import { limitExceeded } from '../limits.js'
import { largeFieldsOf, SMALLEST_LARGE_BYTES } from '../model/large-fields.js'
import type { SpawnSite, TaskState } from '../model/stored.js'
import { ReadBudget } from '../read-budget.js'
import type { TaskNode } from './task-node.js'

/** Counts tasks, and remembers the first that ended in each bad way. */
export interface Tally {
  open: number
  failed?: TaskNode
  cancelled?: TaskNode
  blocked?: TaskNode
}

/** Tasks that were written together and can name each other: a run's own, or one spawn's. */
export interface Scope extends Tally {
  tasks: TaskNode[]
  site?: SpawnSite
}

export type Verdict = Pick<TaskState, 'status' | 'error' | 'error_type' | 'skipped'>

export const CANCELLED = 'cancelled'
export const UPSTREAM_FAILED = 'upstream_failed'
/** The name of the spawn that runs a flow's tasks. Its result is the flow's. */
export const FLOW_STEP = 'flow'

export function newScope(site?: SpawnSite): Scope {
  return { open: 0, tasks: [], site }
}

/** A run that is read from storage counts its ends in another order than they came. */
function earlier(known: TaskNode | undefined, task: TaskNode): TaskNode {
  const [before = 0, now = 0] = [known?.state.completed_at, task.state.completed_at]
  return known && before <= now ? known : task
}

/** Enters an ended task in the tallies of its scope and its group. */
export function countEnd(task: TaskNode): void {
  const { status, error_type } = task.state
  const failed = status === 'failed'
  const cancelled = status === 'cancelled' && error_type === CANCELLED

  task.scope.open--
  if (failed && !task.members && task.held !== 'optional')
    task.scope.failed = earlier(task.scope.failed, task)
  if (cancelled) task.scope.cancelled = earlier(task.scope.cancelled, task)

  const members = task.group?.members
  if (!members) return
  members.open--
  if (cancelled) members.cancelled = earlier(members.cancelled, task)
  const { dependents } = task
  if (dependents.length > 0 && dependents.every((edge) => !edge.required)) return
  if (failed) members.failed = earlier(members.failed, task)
  else if (error_type === UPSTREAM_FAILED) members.blocked = earlier(members.blocked, task)
}

/** Says what went wrong first, so that a message stays short however far it is passed on. */
export function causeOf(task: TaskNode): string {
  const { status, error = 'no reason given', error_type } = task.state
  if (error_type === UPSTREAM_FAILED || (task.members && status === 'failed')) return error
  const verb = status === 'failed' ? 'failed' : 'was cancelled'
  return `Task "${task.def.key}" ${verb}: ${error}`
}

export function verdictOf({ failed, cancelled, blocked }: Tally): Verdict {
  if (failed)
    return { status: 'failed', error: causeOf(failed), error_type: failed.state.error_type }
  const stopped = cancelled ?? blocked
  if (!stopped) return { status: 'completed' }
  return { status: 'cancelled', error: stopped.state.error, error_type: stopped.state.error_type }
}

/** The error to give instead of reading the results of these tasks, if they are too large together. */
function refusalToRead(
  tasks: readonly TaskNode[],
  budget = new ReadBudget(),
): ApflowError | undefined {
  if (tasks.every(({ state }) => budget.take(state))) return undefined
  return budget.refusal('The results of the tasks')
}

/** Throws if the results are too large to read at once. */
export function resultsByKey(tasks: readonly TaskNode[]): Record<string, unknown> {
  const refusal = refusalToRead(tasks)
  if (refusal) throw refusal
  const working = tasks.filter((task) => !task.members)
  return Object.fromEntries(working.map((task) => [task.def.key, task.state.result ?? null]))
}

function lastTasksOf(scope: Scope): TaskNode[] {
  return scope.tasks.filter((task) => !task.members && task.held === 'no')
}

/** The one task that makes the scope's result, looking into flows. There is none if several do. */
export function resultTaskOf(top: Scope): TaskNode | undefined {
  for (let scope = top; ;) {
    const [task, another] = lastTasksOf(scope)
    if (another) return undefined
    const inFlow = task?.children.findLast(({ def }) => def.spawned_by?.step === FLOW_STEP)
    if (!inFlow) return task
    scope = inFlow.scope
  }
}

/** The result of the one task that nothing depends on; with several, an object by key. */
export function resultOf(scope: Scope): unknown {
  const last = lastTasksOf(scope)
  if (last.length > 1) return resultsByKey(last)
  return last[0]?.state.result ?? null
}

/** The size of a result that is on disk, or may go there with the next write. */
function largeResultBytes({ state }: TaskNode): number {
  const onDisk = largeFieldsOf(state)?.get('result')
  const bytes = onDisk?.bytes ?? Buffer.byteLength(JSON.stringify(state.result ?? null))
  return bytes < SMALLEST_LARGE_BYTES ? 0 : bytes
}

/** A run does not complete with a result that nobody could read. Its tasks keep their own results. */
export function verdictOfRun(top: Scope, resultLimit: number): Verdict {
  const verdict = verdictOf(top)
  const last = verdict.status === 'completed' ? lastTasksOf(top) : []
  if (last.length < 2) return verdict
  if (last.reduce((sum, task) => sum + largeResultBytes(task), 0) <= resultLimit) return verdict
  const what = 'The results of the last tasks are too large to be the result of the run'
  const { code, message } = limitExceeded(what, 'read_bytes', resultLimit)
  return { status: 'failed', error: message, error_type: code }
}

/** What `resultOf` would throw, if the scope's result is too large to read. */
export function refusalOfResult(scope: Scope): ApflowError | undefined {
  return refusalToRead(lastTasksOf(scope))
}

/** The task and everything below it. */
export function subtreeOf(root: TaskNode): TaskNode[] {
  const found = [root]
  for (const task of found) for (const child of task.children) found.push(child)
  return found
}

/**
 * What dependents get: a task's result, or for a group the results below it, by key. Whoever reads
 * several outputs passes one budget for all, and gets an error once they are too large together.
 */
export function outputOf(task: TaskNode, budget?: ReadBudget): unknown {
  const sources = task.members
    ? subtreeOf(task).filter(({ scope }) => scope === task.scope)
    : [task]
  const refusal = refusalToRead(sources, budget)
  if (refusal) throw refusal
  return task.members ? resultsByKey(sources) : (task.state.result ?? null)
}
