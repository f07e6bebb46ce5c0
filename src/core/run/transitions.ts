// The rules that move a run forward. They do no I/O and are shared by every backend.
import { evaluateCondition } from '../../templates/condition.js'
import { messageOf } from '../errors.js'
import type { EventType } from '../model/run.js'
import type { TaskState } from '../model/stored.js'
import type { Status } from '../model/task.js'
import { cleanUpFor } from './clean-up.js'
import {
  CANCELLED,
  causeOf,
  countEnd,
  subtreeOf,
  UPSTREAM_FAILED,
  verdictOf,
  verdictOfRun,
  type Verdict,
} from './outcome.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'
import { templateValues } from './template-values.js'

export type Ending = Verdict & Pick<TaskState, 'result' | 'blamed'>

function endEvent(status: Status): EventType {
  if (status === 'completed') return 'task_completed'
  return status === 'failed' ? 'task_failed' : 'task_cancelled'
}

function skip(reason: string): Ending {
  return { status: 'cancelled', skipped: true, error: reason }
}

function cancellation(reason: string): Ending {
  return { status: 'cancelled', error: reason, error_type: CANCELLED }
}

const MOST_NOTES = 5

/** Each of the tasks gets all notes, so that the run has them whichever task it ends with. */
function withNotes(reason: string, tasks: readonly TaskNode[]): string {
  const notes = new Set(tasks.flatMap(({ state }) => state.cancel_note ?? []))
  return [reason, ...[...notes].slice(0, MOST_NOTES)].join(' ')
}

/** Looks at tasks that are new to the run, or whose definition changed. */
export function admit(run: RunState, tasks: readonly TaskNode[], now: number): void {
  const ended: TaskNode[] = []
  for (const task of tasks) {
    if (!task.def.disabled || task.state.status !== 'pending') continue
    const reason = `Skipped: "${task.def.key}" is disabled.`
    for (const below of task.members ? subtreeOf(task) : [task]) {
      if (below.state.status === 'pending') close(run, below, skip(reason), now, ended)
    }
  }
  for (const task of tasks) review(run, task, now, ended)
  propagate(run, ended, now)
}

/** Ends a task, and whatever ends because of that. */
export function endTask(run: RunState, task: TaskNode, ending: Ending, now: number): void {
  const ended: TaskNode[] = []
  close(run, task, ending, now, ended)
  propagate(run, ended, now)
}

/**
 * Cancels exactly these tasks. One that is running first gets the chance to hand in a partial
 * result, unless `force` is set.
 */
export function cancelTasks(
  run: RunState,
  tasks: readonly TaskNode[],
  { reason: given, force }: { reason: string; force?: boolean },
  now: number,
): void {
  const ended: TaskNode[] = []
  const reason = withNotes(given, tasks)
  for (const task of tasks) {
    if (task.ended || (task.members && task.members.open > 0) || (task.def.cleans_up && !force))
      continue
    if (task.state.running && !force) run.update(task, { cancelling: reason }, now)
    else close(run, task, cancellation(reason), now, ended)
  }
  propagate(run, ended, now)
}

/** Fails every task that has not ended, running ones included. Tasks that clean up still do. */
export function failTasks(
  run: RunState,
  reason: Pick<Verdict, 'error' | 'error_type'>,
  now: number,
): void {
  const ended: TaskNode[] = []
  for (const task of run.tasks)
    if (!task.members && !task.def.cleans_up)
      close(run, task, { status: 'failed', ...reason }, now, ended)
  propagate(run, ended, now)
}

/** Ends a task whose cancel waited for the executor. */
export function finishCancel(run: RunState, task: TaskNode, result: unknown, now: number): void {
  endTask(run, task, { ...cancellation(task.state.cancelling ?? 'Cancelled.'), result }, now)
}

/** Lets a waiting task run again. */
export function wake(run: RunState, task: TaskNode, now: number): void {
  const { waiting_for } = task.state
  if (!waiting_for || waiting_for.type === 'retry') return
  run.update(task, { waiting_for: undefined, wake_at: undefined }, now)
}

/** When the task wants an executor: 0 is now, and `undefined` is not until something changes. */
export function dueAt(task: TaskNode): number | undefined {
  const { status, running, waiting_for, wake_at } = task.state
  if (task.members || task.ended || running) return undefined
  if (waiting_for) return wake_at
  return status === 'pending' && task.unmet > 0 ? undefined : 0
}

function close(
  run: RunState,
  task: TaskNode,
  ending: Ending,
  now: number,
  ended: TaskNode[],
): void {
  if (task.ended) return
  const { attempt, progress, usage, metrics, started_at, clean_up } = task.state
  run.replace(task, {
    attempt,
    progress: ending.status === 'completed' ? undefined : progress,
    usage,
    metrics,
    started_at,
    updated_at: now,
    completed_at: now,
    clean_up: ending.status === 'completed' ? undefined : clean_up,
    ...ending,
  })
  // The steps of a task that did not complete are kept: a resumed run goes on from them.
  if (ending.status === 'completed') task.steps = undefined
  run.emit(endEvent(ending.status), task, now)
  ended.push(task)
}

/** Works through a list that grows as tasks end, so that no depth of tree recurses. */
function propagate(run: RunState, ended: TaskNode[], now: number): void {
  for (const task of ended) {
    countEnd(task)
    for (const { task: dependent, required } of task.dependents) {
      dependent.unmet--
      if (required && task.state.status !== 'completed' && !dependent.members) {
        close(run, dependent, blockedBy(task), now, ended)
      }
      review(run, dependent, now, ended)
    }
    if (task.group) review(run, task.group, now, ended)
    if (task.children.length > 0) stopSpawned(run, task, now, ended)
    if (task.state.clean_up !== undefined) run.append([cleanUpFor(run, task, now)])
    const spawner =
      task.scope.open === 0 && task.scope.site && run.byId.get(task.scope.site.task_id)
    if (spawner) wake(run, spawner, now)
  }
  if (run.open > 0 || run.ended) return
  run.setHeader({ completed_at: now, ...verdictOfRun(run.top, run.resultLimit) })
  run.emit('final', undefined, now)
}

function blockedBy(upstream: TaskNode): Ending {
  if (upstream.state.skipped) return skip(upstream.state.error ?? 'Skipped.')
  return { status: 'cancelled', error: causeOf(upstream), error_type: UPSTREAM_FAILED }
}

/** Spawned tasks do not outlive the task that waited for them. */
function stopSpawned(run: RunState, task: TaskNode, now: number, ended: TaskNode[]): void {
  const cause = `"${task.def.key}", which spawned it, has ended.`
  for (const child of task.children) {
    if (child.scope === task.scope || child.scope.open === 0) continue
    for (const spawned of subtreeOf(child)) {
      if (
        spawned.ended ||
        spawned.members ||
        spawned.def.cleans_up ||
        spawned.state.cancelling !== undefined
      )
        continue
      const reason = withNotes(cause, [spawned])
      if (spawned.state.running) run.update(spawned, { cancelling: reason }, now)
      else close(run, spawned, cancellation(reason), now, ended)
    }
  }
}

/** Decides about a task once everything it waits for has ended: it ends too, or is ready. */
function review(run: RunState, task: TaskNode, now: number, ended: TaskNode[]): void {
  if (task.ended || task.unmet > 0 || (task.members?.open ?? 0) > 0) return
  if (!task.members && task.state.status !== 'pending') return
  const ending = endingWithoutWork(run, task, now)
  if (ending) close(run, task, ending, now, ended)
  else run.touched.push(task)
}

function endingWithoutWork(run: RunState, task: TaskNode, now: number): Ending | undefined {
  const verdict = task.members && verdictOf(task.members)
  if (verdict && verdict.status !== 'completed') return verdict
  const unfulfilled = task.dependencies.find(
    (edge) => edge.required && edge.task.state.status !== 'completed',
  )
  if (unfulfilled) return blockedBy(unfulfilled.task)
  const { condition, key } = task.def
  if (condition === undefined) return verdict
  try {
    if (evaluateCondition(condition, templateValues(run, task, now))) return undefined
    return skip(`Skipped: the condition of "${key}" is false.`)
  } catch (error) {
    // Samples need not have the fields that real results have.
    if (run.header.demo) return undefined
    return { status: 'failed', error: messageOf(error), error_type: 'condition_error' }
  }
}
