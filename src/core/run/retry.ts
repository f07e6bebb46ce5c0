// Whether a failed task or step is tried again, and when.
import type { Failure } from '../model/stored.js'
import type { RetryPolicy } from '../model/task.js'
import {
  isUnderWay,
  mayRepeat,
  namesError,
  REPLAY_MISMATCH,
  type StepRecords,
} from './step-records.js'

export { INTERRUPTED } from './step-records.js'

/** Whether another attempt would only meet a `once` step that must not be repeated. */
export function isStuck(
  steps: StepRecords,
  blamed: readonly string[],
  policy: RetryPolicy | undefined,
): boolean {
  for (const record of steps.values())
    if (isUnderWay(record) && !mayRepeat(record, policy)) return true
  const causes = blamed
    .flatMap((id) => steps.get(id) ?? [])
    .filter((record) => !record.blamed?.length)
  return causes.length > 0 && causes.every((record) => !mayRepeat(record, policy))
}

function baseDelay(
  { initial_delay = 1, backoff = 'exponential' }: RetryPolicy,
  attempt: number,
): number {
  if (backoff === 'fixed' || initial_delay === 0) return initial_delay
  if (backoff === 'linear') return initial_delay * attempt
  return initial_delay * (backoff === 'exponential' ? 2 : backoff) ** (attempt - 1)
}

/** Seconds until the next attempt, if the policy wants one. `jitter` is a random number from 0 to 1. */
export function retryDelay(
  policy: RetryPolicy | undefined,
  attempt: number,
  failure: Failure,
  jitter: number,
): number | undefined {
  if (!policy || attempt >= (policy.max_attempts ?? 3)) return undefined
  const wanted = policy.retry_on
    ? namesError(policy, failure.error_type)
    : failure.retryable !== false && failure.error_type !== REPLAY_MISMATCH
  if (!wanted) return undefined
  const longest = policy.max_delay ?? Math.max(60, policy.initial_delay ?? 0)
  const delay = Math.min(baseDelay(policy, attempt), longest) * (1 - jitter / 4)
  return Math.max(delay, failure.retry_after ?? 0)
}
