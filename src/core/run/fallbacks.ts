// A fallback and a batch both catch a failure and go on to paid work. Repeating the failure completes
// a batch, but makes a fallback pay twice. Only the pattern of the calls tells them apart.
import type { StepRecord } from '../model/stored.js'

/** A stored call. `isPaid` says that it finished, and that it or a step inside it may have been paid for. */
export interface PastCall {
  id: string
  record: StepRecord
  isPaid: boolean
}

/** Whether two calls have the same name or the same code, as those of one loop do. */
export function areAlike(a: PastCall, b: PastCall): boolean {
  const [one, other] = [a.record.call, b.record.call]
  const haveSameCode = one?.source !== undefined && one.source === other?.source
  return haveSameCode || (one?.name ?? a.id) === (other?.name ?? b.id)
}

/** `calls` are those of the failure's scope, in the order of their outcomes. */
export function hasPaidFallback(failure: PastCall, calls: readonly PastCall[]): boolean {
  const later = calls.slice(calls.indexOf(failure) + 1)
  // Format 1 stored nothing about the code, and took every such failure for one of a batch.
  if (!failure.record.call || !later.some(({ isPaid }) => isPaid)) return false

  const failed = new Set(calls.filter(({ record }) => record.failure).map(({ id }) => id))
  const followsFailure = ({ record }: PastCall): boolean => failed.has(record.call?.after ?? '')
  const isHandler = (call: PastCall): boolean =>
    calls.filter((other) => areAlike(call, other)).every(followsFailure)
  const next = later.find(({ record }) => record.call?.after === failure.id)
  if (next?.isPaid && isHandler(next)) return true

  const loop = calls.filter((call) => areAlike(failure, call))
  const last = loop.at(-1)
  if (last === failure) return true
  const stoppedAtSuccess = loop.find(({ record }) => record.status === 'done') === last
  return stoppedAtSuccess && later.findLast(({ record }) => record.kind !== 'sleep') !== last
}
