// What a stored step says about itself.
import type { Failure, StepRecord } from '../model/stored.js'
import type { RetryPolicy } from '../model/task.js'

export const INTERRUPTED = 'interrupted'
export const REPLAY_MISMATCH = 'replay_mismatch'

export type StepRecords = ReadonlyMap<string, StepRecord>

/** Format 1 stored no `call` and no `seq`. Its records are found by id, and ordered as they were written. */
export function isLegacy({ call }: StepRecord): boolean {
  return call === undefined
}

export function hasEnded({ status }: StepRecord): boolean {
  return status === 'done' || status === 'failed'
}

/** The places in the order of delivery that format 1 implies. They come before all that are stored. */
export function legacyOrder(records: StepRecords): Map<string, number> {
  const ended = [...records].filter(([, record]) => isLegacy(record) && hasEnded(record))
  return new Map(ended.map(([id, { seq }], index) => [id, seq ?? index - ended.length]))
}

/** The step that this one was called inside of. In format 1, its id starts with that step's. */
export function parentOf(id: string, records: StepRecords): string | undefined {
  const call = records.get(id)?.call
  if (call) return call.parent
  for (let end = id.lastIndexOf('/'); end > 0; end = id.lastIndexOf('/', end - 1)) {
    const kind = records.get(id.slice(0, end))?.kind
    if (kind === 'step' || kind === 'poll') return id.slice(0, end)
  }
  return undefined
}

/** A `once` step whose work has begun, and that is not waiting for its own next try. */
export function isUnderWay({ once, status, wake_at }: StepRecord): boolean {
  return once === true && status === 'open' && wake_at === undefined
}

/** Whether a `once` step may have taken effect without leaving a value. */
export function hasUnknownOutcome(record: StepRecord): boolean {
  const { once, cut_short, failure } = record
  return isUnderWay(record) || (once === true && (cut_short ?? failure?.error_type === INTERRUPTED))
}

/** `5xx` and `503` both name `http_503`. */
export function namesError(policy: RetryPolicy | undefined, errorType: string): boolean {
  const status = /^http_(\d{3})$/.exec(errorType)?.[1]
  const names = status === undefined ? [errorType] : [errorType, status, `${status[0]}xx`]
  return policy?.retry_on?.some((name) => names.includes(name)) === true
}

function isKnownHarmless(failure: Failure, policy: RetryPolicy | undefined): boolean {
  return failure.retryable === true || namesError(policy, failure.error_type)
}

/** A `once` step is repeated only if it is known to have had no effect, or the policy says so. */
export function mayRepeat(record: StepRecord, policy: RetryPolicy | undefined): boolean {
  const { once, status, failure, cut_short } = record
  if (!once || (status === 'open' && !isUnderWay(record))) return true
  // It ended well, and only its value could not be stored.
  if (status === 'open' && failure) return false
  if (namesError(policy, INTERRUPTED)) return true
  return failure !== undefined && !cut_short && isKnownHarmless(failure, policy)
}

/** Whether money may have been spent on it. What the children of a spawn do is not known, so they count. */
export function mayHavePaid({ kind, once, status, failure, inherited = [] }: StepRecord): boolean {
  if (kind !== 'spawn') return once === true && status !== 'again' && failure?.retryable !== true
  if (status === 'done' || status === 'open') return true
  return inherited.some(
    ([, left]) => 'result' in left || left.steps.some(([, step]) => mayHavePaid(step)),
  )
}
