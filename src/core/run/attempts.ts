// The rules for one task's attempts: start, wait, retry, and going on after a stop.
import { isoTime, secondsAfter } from '../clock.js'
import type { Failure, StepRecord, TaskState } from '../model/stored.js'
import type { WaitingFor } from '../model/task.js'
import { rulesOfRetry } from './inheritance.js'
import { StepRepeater } from './repeated-failures.js'
import { isStuck, retryDelay } from './retry.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'
import { endTask, finishCancel, wake } from './transitions.js'

export function startsAttempt({ state }: TaskNode): boolean {
  return state.attempt === undefined || state.waiting_for?.type === 'retry'
}

export function timeoutOf({ header }: RunState, { def }: TaskNode): number | undefined {
  return def.timeout ?? header.task_timeout
}

/** Hands the task to an executor: for a new attempt, or to go on after a wait. */
export function claimTask(run: RunState, task: TaskNode, now: number): void {
  const { state } = task
  const isNew = startsAttempt(task)
  const attempt = (state.attempt ?? 0) + (isNew ? 1 : 0)
  const timeout = timeoutOf(run, task)
  const freshDeadline = timeout === undefined ? undefined : secondsAfter(now, timeout)
  if (run.header.status === 'pending') run.setHeader({ status: 'in_progress', started_at: now })
  for (let group = task.group; group?.state.status === 'pending'; group = group.group) {
    run.update(group, { status: 'in_progress', started_at: now }, now)
  }
  run.replace(task, {
    status: 'in_progress',
    attempt,
    running: true,
    progress: isNew ? undefined : state.progress,
    message: isNew ? undefined : state.message,
    usage: state.usage,
    metrics: state.metrics,
    recoveries: state.recoveries,
    claims: task.steps && (state.claims ?? 0) + 1,
    cancel_note: state.cancel_note,
    clean_up: state.clean_up,
    deadline: state.deadline ?? freshDeadline,
    started_at: state.started_at ?? now,
    updated_at: now,
  })
  if (isNew) run.emit('task_start', task, now, { attempt })
}

export function isOrphaned({ state: { waiting_for } }: TaskNode): boolean {
  return waiting_for?.type === 'executor' || waiting_for?.type === 'node'
}

/** Sets aside a task that nobody can run. */
export function orphanTask(
  run: RunState,
  task: TaskNode,
  now: number,
  waiting_for: WaitingFor = { type: 'executor', name: task.def.executor },
): void {
  const retrying = task.state.waiting_for?.type === 'retry'
  const attempt = retrying ? (task.state.attempt ?? 0) + 1 : task.state.attempt
  run.update(task, { waiting_for, attempt, running: undefined, wake_at: undefined }, now)
}

function describeWait(name: string, record: StepRecord): WaitingFor {
  const until = record.wake_at === undefined ? undefined : isoTime(record.wake_at)
  if (record.kind === 'spawn') return { type: 'children', name }
  if (record.kind !== 'ask') return { type: record.kind === 'poll' ? 'poll' : 'sleep', name, until }
  return { type: 'input', name, until, prompt: record.prompt, schema: record.schema }
}

function isOver(run: RunState, task: TaskNode, name: string, record: StepRecord): boolean {
  if (record.status !== 'open') return true
  if (record.kind !== 'spawn') return false
  return run.spawnScope({ task_id: task.def.id, step: name, round: record.round ?? 1 }).open === 0
}

/** Frees the task's slot until the first of the named waits is over. */
export function suspendTask(
  run: RunState,
  task: TaskNode,
  names: readonly string[],
  now: number,
): void {
  if (task.state.cancelling !== undefined) return finishCancel(run, task, undefined, now)
  let waiting_for: WaitingFor | undefined
  let wakeAt = task.state.deadline ?? Infinity
  for (const name of names) {
    const record = task.steps?.get(name)
    // An answer or the last child can arrive while the executor is still busy with other steps.
    if (!record || isOver(run, task, name, record)) return releaseTask(run, task, now)
    wakeAt = Math.min(wakeAt, record.wake_at ?? Infinity)
    const wait = describeWait(name, record)
    if (!waiting_for || (wait.type === 'input' && waiting_for.type !== 'input')) waiting_for = wait
    if (record.kind !== 'ask' || record.announced) continue
    run.setStep(task, name, { ...record, announced: true })
    const { prompt, schema, until } = wait
    run.emit('input_required', task, now, { name, prompt, schema, until })
  }
  const wake_at = wakeAt === Infinity ? undefined : wakeAt
  run.update(task, { running: undefined, recoveries: undefined, waiting_for, wake_at }, now)
}

/** Puts a running task back in the queue, in the same attempt. */
function releaseTask(run: RunState, task: TaskNode, now: number): void {
  run.update(task, { running: undefined }, now)
}

/** Gives up a running task because the engine closes. The time it is down does not count. */
export function pauseTask(run: RunState, task: TaskNode, now: number): void {
  if (task.state.cancelling !== undefined) return finishCancel(run, task, undefined, now)
  run.update(task, { running: undefined, deadline: undefined }, now)
}

interface FailedAttempt extends Pick<TaskState, 'blamed' | 'result'> {
  failure: Failure
  jitter: number
  /** The steps that got their outcomes in the execution that has failed. */
  newOutcomes: ReadonlySet<string>
}

/** Stores what `change` does to the task's steps, and gives its result. */
function repeatSteps<T>(
  run: RunState,
  task: TaskNode,
  change: (repeater: StepRepeater) => T,
): T | undefined {
  if (!task.steps) return undefined
  const repeater = new StepRepeater(task.steps, rulesOfRetry(run, task))
  const result = change(repeater)
  for (const [id, record] of repeater.changes) run.setStep(task, id, record)
  return result
}

/** Ends the attempt, unless its error comes from an earlier failure that is owed a try. The task then waits for a retry, or fails. */
export function failAttempt(
  run: RunState,
  task: TaskNode,
  { failure, blamed, result, jitter, newOutcomes }: FailedAttempt,
  now: number,
): void {
  if (task.state.cancelling !== undefined) return finishCancel(run, task, result, now)
  const { message: error, error_type } = failure
  const { retry } = task.def
  const delay = retryDelay(retry, task.state.attempt ?? 1, failure, jitter)
  const runsAgain =
    blamed &&
    repeatSteps(run, task, (repeater) =>
      repeater.repeatCauses(blamed, newOutcomes, delay !== undefined),
    )
  if (runsAgain) return releaseTask(run, task, now)
  if (delay === undefined || (task.steps && isStuck(task.steps, blamed ?? [], retry)))
    return endTask(run, task, { status: 'failed', error, error_type, blamed, result }, now)
  repeatSteps(run, task, (repeater) => repeater.restart({ blamed }))
  const wake_at = secondsAfter(now, delay)
  const until = isoTime(wake_at)
  const waiting_for: WaitingFor = { type: 'retry', until }
  run.update(task, { running: undefined, deadline: undefined, waiting_for, wake_at }, now)
  run.emit('task_retry', task, now, { attempt: task.state.attempt, error, error_type, until })
}

/** Picks up a task whose process died while it ran. */
export function recoverTask(
  run: RunState,
  task: TaskNode,
  maxRecoveries: number,
  now: number,
): void {
  const recoveries = (task.state.recoveries ?? 0) + 1
  if (recoveries <= maxRecoveries || task.state.cancelling !== undefined) {
    run.update(task, { recoveries }, now)
    return pauseTask(run, task, now)
  }
  const error =
    `The process died ${recoveries} times while this task ran, so it is not started again ` +
    `(the limit recoveries is ${maxRecoveries}).`
  endTask(run, task, { status: 'failed', error, error_type: 'crashed' }, now)
}

/** Picks up a run that was read from storage after the process ended. */
export function recoverRun(run: RunState, maxRecoveries: number, now: number): void {
  for (const task of run.tasks) {
    if (isOrphaned(task)) wake(run, task, now)
    if (task.state.running) recoverTask(run, task, maxRecoveries, now)
  }
}
