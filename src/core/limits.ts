import { ApflowError, invalid } from './errors.js'
import { didYouMean } from './nearest.js'

export const defaultLimits = {
  request_bytes: 16 * 1024 * 1024,
  result_bytes: 16 * 1024 * 1024,
  /** What one run keeps in memory. Large values are on disk, and do not count. */
  run_bytes: 400 * 1024 * 1024,
  /** The large values that one task or one reply reads at once. */
  read_bytes: 400 * 1024 * 1024,
  tasks_per_run: 100_000,
  json_depth: 128,
  waiting_tasks: 1_000_000,
  concurrency: 256,
  /** Log lines, deltas and progress messages of one run, together. */
  event_bytes: 64 * 1024 * 1024,
  artifact_bytes: 16 * 1024 * 1024 * 1024,
  /** Crashes that a task may be running through without getting any further. */
  recoveries: 5,
}

export type Limits = typeof defaultLimits
export type LimitName = keyof Limits

function isLimitName(name: string): name is LimitName {
  return Object.hasOwn(defaultLimits, name)
}

export const limitNames: LimitName[] = Object.keys(defaultLimits).filter(isLimitName)

export function resolveLimits(given: Partial<Limits> = {}, defaults: Partial<Limits> = {}): Limits {
  const limits = { ...defaultLimits, ...defaults }
  for (const [name, value] of Object.entries(given)) {
    if (!isLimitName(name)) throw invalid(`Unknown limit "${name}".${didYouMean(name, limitNames)}`)
    if (value === undefined) continue
    if (!Number.isSafeInteger(value) || value < 1) {
      throw invalid(`Limit ${name} must be a whole number above 0, not ${value}.`)
    }
    limits[name] = value
  }
  return limits
}

/** `what` reads as a sentence before the limit: "The request is too large". */
export function limitExceeded(what: string, name: LimitName, limit: number): ApflowError {
  const setting = `APFLOW_MAX_${name.toUpperCase()}`
  const message = `${what}: the limit ${name} is ${limit}. The operator can raise it (${setting}).`
  return new ApflowError('limit_exceeded', message)
}
