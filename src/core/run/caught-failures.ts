// Which failed steps a retry or a resume must leave failed, since the executor has paid for another way.
import type { StepRecord, TaskState } from '../model/stored.js'
import type { TaskNode } from './task-node.js'

export type AttemptEnd = Pick<TaskState, 'status' | 'error' | 'error_type' | 'failed_in'>

/** How the error of a task's own timeout starts. Executors give other errors the same type. */
export const TIMED_OUT = 'Timed out after'

/** What a finished spawn's children did is not known, so it counts too. A resume has it as `again`. */
function mayHavePaid({ kind, once, status, inherited = [] }: StepRecord): boolean {
  if (status === 'again') return inherited.every(([, left]) => 'result' in left)
  return status === 'done' && (once === true || kind === 'spawn')
}

/** Whether the attempt was ended from outside, and not by an error of the executor. */
function wasStopped({ status, error = '', error_type }: AttemptEnd): boolean {
  if (error_type === 'timeout') return error.startsWith(TIMED_OUT)
  return status === 'cancelled' || error_type === 'crashed'
}

/** The steps whose errors ended the attempt. If the executor threw one of its own, those that it quotes. */
function culpritsOf(
  steps: [string, StepRecord][],
  { error = '', failed_in }: AttemptEnd,
): string[] {
  if (failed_in !== undefined) return [failed_in]
  const quoted = steps
    .filter(([, { failure }]) => failure?.message && error.includes(failure.message))
    .map(([id]) => id)
  const enclosing = new Set(quoted.map((id) => id.slice(0, Math.max(id.lastIndexOf('/'), 0))))
  return quoted.filter((id) => !enclosing.has(id))
}

/**
 * The failures that the executor caught before it paid, if what ended it came later. They stay, or
 * a replay would take another way and pay there too.
 */
export function caughtFailures(task: TaskNode, end: AttemptEnd): Set<StepRecord> {
  const steps = [...(task.steps ?? [])]
  const paid = steps.findLastIndex(([, record]) => mayHavePaid(record))
  if (paid < 0) return new Set()
  const culprits = culpritsOf(steps, end)
  const later = steps.slice(paid + 1)
  const endedLater =
    culprits.length > 0
      ? later.some(([id]) => culprits.includes(id))
      : wasStopped(end) || later.some(([, { status }]) => status === 'open')
  // A step's own code may have thrown because of what failed inside it.
  const isBlamed = (id: string): boolean =>
    culprits.some((culprit) => id === culprit || id.startsWith(`${culprit}/`))
  const caught = steps.slice(0, paid).filter(([id, { failure }]) => failure && !isBlamed(id))
  return new Set(endedLater ? caught.map(([, record]) => record) : [])
}
