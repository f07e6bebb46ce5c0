// Whether a failed task is tried again, when, and which of its steps the next try keeps.
import { withFieldOf } from '../model/large-fields.js'
import type {
  Failure,
  Inheritance,
  StepRecord,
  StoredTask,
  TaskDefinition,
} from '../model/stored.js'
import type { RetryPolicy } from '../model/task.js'
import { caughtFailures, type AttemptEnd } from './caught-failures.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'

export const INTERRUPTED = 'interrupted'

/** `5xx` and `503` both name `http_503`. */
function namesError(policy: RetryPolicy | undefined, errorType: string): boolean {
  const status = /^http_(\d{3})$/.exec(errorType)?.[1]
  const names = status === undefined ? [errorType] : [errorType, status, `${status[0]}xx`]
  return policy?.retry_on?.some((name) => names.includes(name)) === true
}

/** A `once` step is repeated only if it is known to have had no effect, or the policy says so. */
function mayRepeat(record: StepRecord, policy: RetryPolicy | undefined): boolean {
  if (!record.once || namesError(policy, INTERRUPTED)) return true
  const { failure } = record
  if (!failure) return false
  return failure.retryable === true || namesError(policy, failure.error_type)
}

function isStuck(task: TaskNode, failure: Failure): boolean {
  for (const record of task.steps?.values() ?? []) {
    if (record.status === 'done' || mayRepeat(record, task.def.retry)) continue
    if (record.status === 'open' || record.failure?.message === failure.message) return true
  }
  return false
}

function baseDelay(
  { initial_delay = 1, backoff = 'exponential' }: RetryPolicy,
  attempt: number,
): number {
  if (backoff === 'fixed' || initial_delay === 0) return initial_delay
  if (backoff === 'linear') return initial_delay * attempt
  return initial_delay * (backoff === 'exponential' ? 2 : backoff) ** (attempt - 1)
}

/** Seconds until the next attempt, if there is one. `jitter` is a random number from 0 to 1. */
export function retryDelay(task: TaskNode, failure: Failure, jitter: number): number | undefined {
  const policy = task.def.retry
  const attempt = task.state.attempt ?? 1
  if (!policy || attempt >= (policy.max_attempts ?? 3)) return undefined
  const wanted = policy.retry_on
    ? namesError(policy, failure.error_type)
    : failure.retryable !== false
  if (!wanted || isStuck(task, failure)) return undefined
  const longest = policy.max_delay ?? Math.max(60, policy.initial_delay ?? 0)
  const delay = Math.min(baseDelay(policy, attempt), longest) * (1 - jitter / 4)
  return Math.max(delay, failure.retry_after ?? 0)
}

function hasUnknownOutcome({ once, status, failure }: StepRecord): boolean {
  return once === true && (status === 'open' || failure?.error_type === INTERRUPTED)
}

/** How a task is started anew. */
interface Restart {
  /** Whether a step that did not finish is done again. */
  repeats(record: StepRecord, task: TaskNode): boolean
  /** What its steps had started has been cleaned up, so even the finished ones are. */
  isAfresh?: boolean
  /** Even the failures that the executor caught and paid around are done again. */
  repeatsCaught?: boolean
}

/** The changes to a task's steps before its next attempt; no record means "do it again". */
export function stepsForRetry(
  run: RunState,
  task: TaskNode,
  end: AttemptEnd,
): [string, StepRecord | undefined][] {
  const { retry } = task.def
  const repeats = (record: StepRecord, child: TaskNode): boolean =>
    !hasUnknownOutcome(record) && (mayRepeat(record, retry) || mayRepeat(record, child.def.retry))
  const caught = caughtFailures(task, end)
  const changes: [string, StepRecord | undefined][] = []
  for (const [name, record] of task.steps ?? []) {
    const isCutShort = record.status === 'open' && record.kind === 'step'
    if ((record.status !== 'failed' && !isCutShort) || caught.has(record)) continue
    if (record.kind === 'spawn')
      changes.push([name, spawnAgain(run, task, name, record, { repeats })])
    else if (mayRepeat(record, retry)) changes.push([name, undefined])
  }
  return changes
}

function spawnAgain(
  run: RunState,
  task: TaskNode,
  step: string,
  record: StepRecord,
  restart: Restart,
): StepRecord {
  const round = record.round ?? 1
  if (record.inherited) return handedOn(record, task, restart)
  const { tasks } = run.spawnScope({ task_id: task.def.id, step, round })
  const inherited = tasks
    .filter((child) => !child.members)
    .map((child): [string, Inheritance] => [child.def.key, inheritanceOf(run, child, restart)])
  return { kind: 'spawn', status: 'again', round, inherited }
}

/** A spawn whose children are gone or not yet made again, less what this restart takes from them. */
function handedOn(spawn: StepRecord, task: TaskNode, restart: Restart): StepRecord {
  const { isAfresh, repeatsCaught } = restart
  const keep = ([name, record]: [string, StepRecord]): [string, StepRecord][] => {
    if (record.kind === 'spawn' && (isAfresh || record.value === undefined))
      return [[name, handedOn(record, task, restart)]]
    const isRepeated = record.status === 'done' ? isAfresh : restart.repeats(record, task)
    return isRepeated ? [] : [[name, record]]
  }
  const revise = ([key, left]: [string, Inheritance]): [string, Inheritance] => {
    if ('steps' in left) return [key, { steps: left.steps.flatMap(keep) }]
    return [key, isAfresh ? { steps: [] } : left]
  }
  const { round, inherited = [] } = spawn
  const revised = isAfresh || repeatsCaught ? inherited.map(revise) : inherited
  return { kind: 'spawn', status: 'again', round, inherited: revised }
}

/** What a fresh start of the task need not do again. Recurses on spawn depth, which is limited. */
function inheritanceOf(run: RunState, task: TaskNode, restart: Restart): Inheritance {
  const { status, clean_up } = task.state
  if (status === 'completed')
    return restart.isAfresh ? { steps: [] } : withFieldOf({}, task.state, 'result')
  const isAfresh = restart.isAfresh || clean_up !== undefined
  const caught = caughtFailures(task, task.state)
  const steps: [string, StepRecord][] = []
  for (const [name, record] of task.steps ?? []) {
    const isFinished = record.status === 'done'
    const isCaught = !isAfresh && !restart.repeatsCaught && caught.has(record)
    // A settled spawn has its outcome as its value, like a step.
    if (record.kind === 'spawn' && (isAfresh || record.value === undefined)) {
      const again = spawnAgain(run, task, name, record, { ...restart, isAfresh })
      steps.push([name, isCaught ? { ...record, inherited: again.inherited } : again])
    } else if (isCaught || (isFinished ? !isAfresh : !restart.repeats(record, task)))
      steps.push([name, record])
  }
  return { steps }
}

/** What a resume does again that it usually would not. */
export interface Repeats {
  retry_interrupted: boolean
  retry_caught: boolean
}

export function inheritanceForResume(
  run: RunState,
  task: TaskNode,
  { retry_interrupted, retry_caught }: Repeats,
): Inheritance {
  const repeats = (record: StepRecord): boolean => retry_interrupted || !hasUnknownOutcome(record)
  return inheritanceOf(run, task, { repeats, repeatsCaught: retry_caught })
}

/** A task as it starts out, given what an earlier try left to it. */
export function inherit(
  def: TaskDefinition,
  left: Inheritance | undefined,
  now: number,
): StoredTask {
  if (left && 'result' in left) {
    const completed = { status: 'completed', updated_at: now, completed_at: now } as const
    return { def, state: withFieldOf(completed, left, 'result') }
  }
  return { def, state: { status: 'pending' }, steps: left?.steps.length ? left.steps : undefined }
}
