// From the fields that a caller writes to a stored schedule, and back.
import { isoOrNull, isoTime } from '../core/clock.js'
import { ApflowError, invalid } from '../core/errors.js'
import { parseOrThrow } from '../core/issues.js'
import type { JsonObject } from '../core/json.js'
import { scheduleSpecSchema, type ScheduleSpec } from '../core/model/schedule.js'
import type { Schedule } from '../core/model/stored.js'
import { readMoment } from './expressions/moment.js'
import { timetableOf } from './timetable.js'
import { readZone, UTC } from './zone.js'

/** A due time that is no later than this is on time. */
export const GRACE_MS = 60_000

const TIMING = ['type', 'expression', 'timezone', 'start_at'] as const

function within<T>(field: string, read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw error instanceof ApflowError ? invalid(`${field}: ${error.message}`) : error
  }
}

function specOf(schedule: Schedule): ScheduleSpec {
  return {
    schedule_type: schedule.type,
    schedule_expression: schedule.expression,
    schedule_enabled: schedule.next_run_at !== undefined,
    schedule_timezone: schedule.timezone,
    schedule_start_at: isoOrNull(schedule.start_at),
    schedule_end_at: isoOrNull(schedule.end_at),
    max_runs: schedule.max_runs,
    schedule_missed: schedule.missed,
    schedule_overlap: schedule.overlap,
  }
}

/** Its next due time after `from`. None has come twice, wherever the clock is set. */
export function nextRun(schedule: Schedule, from: number): number | undefined {
  if (schedule.run_count >= (schedule.max_runs ?? Infinity)) return undefined
  return timetableOf(schedule).next(Math.max(from, schedule.last_due_at ?? 0))
}

function whyNever(schedule: Schedule, now: number): string {
  const { run_count, max_runs = Infinity, end_at = Infinity, type } = schedule
  if (run_count >= max_runs) return `it has had its ${max_runs} runs. Raise max_runs.`
  if (end_at < now) return 'schedule_end_at has passed.'
  if (type === 'once' && readMoment(schedule.expression, schedule.timezone) <= now)
    return `its time has passed; it is now ${isoTime(now)}.`
  return 'none of its times lies between schedule_start_at and schedule_end_at.'
}

function settingsOf(spec: ScheduleSpec): Omit<Schedule, 'set_at' | 'run_count'> {
  const {
    schedule_type: type,
    schedule_expression: expression,
    schedule_start_at,
    schedule_end_at,
  } = spec
  if (!type || !expression?.trim())
    throw invalid(
      'A schedule needs both schedule_type and schedule_expression, such as "daily" and "09:00".',
    )
  const timezone = within('schedule_timezone', () => readZone(spec.schedule_timezone ?? UTC))
  const start_at = schedule_start_at
    ? within('schedule_start_at', () => readMoment(schedule_start_at, timezone, 'start'))
    : undefined
  const end_at = schedule_end_at
    ? within('schedule_end_at', () => readMoment(schedule_end_at, timezone, 'end'))
    : undefined
  if ((start_at ?? 0) > (end_at ?? Infinity))
    throw invalid('schedule_end_at is before schedule_start_at.')
  within('schedule_expression', () => timetableOf({ type, expression, timezone, set_at: 0 }))
  const policies = {
    missed: spec.schedule_missed ?? 'run_once',
    overlap: spec.schedule_overlap ?? 'skip',
  }
  return {
    type,
    expression,
    timezone,
    start_at,
    end_at,
    max_runs: spec.max_runs ?? undefined,
    ...policies,
  }
}

function revise(
  before: Schedule | undefined,
  changes: ScheduleSpec,
  now: number,
): Schedule | undefined {
  const spec = { ...(before && specOf(before)), ...changes }
  const isRemoved = before !== undefined && changes.schedule_type === null
  if (isRemoved || !Object.values(spec).some(Boolean)) return undefined
  const settings = settingsOf(spec)
  const keepsTiming =
    before !== undefined && TIMING.every((field) => before[field] === settings[field])
  const schedule: Schedule = {
    run_count: 0,
    ...before,
    ...settings,
    set_at: keepsTiming ? before.set_at : now,
    next_run_at: undefined,
  }
  if (!spec.schedule_enabled) return schedule
  // A due time that is about to fire survives a change of something else.
  const pending = keepsTiming ? before.next_run_at : undefined
  // "Once, now" has passed by the time that it arrives.
  const from = pending === undefined ? now - (schedule.type === 'once' ? GRACE_MS : 0) : pending - 1
  const next_run_at = nextRun(schedule, from)
  // Lowering max_runs or the end is a way to finish a schedule.
  if (next_run_at !== undefined || (pending !== undefined && !changes.schedule_enabled))
    return { ...schedule, next_run_at }
  throw invalid(`The schedule would never run: ${whyNever(schedule, now)}`)
}

/** Applies the schedule fields among `changes`. Gives nothing for a task that has no schedule then. */
export function reviseSchedule(
  before: Schedule | undefined,
  changes: JsonObject,
  label: string,
  now: number,
): Schedule | undefined {
  // The web client of Python apflow removes a schedule by emptying its fields.
  const written = changes.schedule_type === '' ? { ...changes, schedule_type: null } : changes
  const spec = parseOrThrow(scheduleSpecSchema, written, label)
  return Object.keys(spec).length === 0 ? before : within(label, () => revise(before, spec, now))
}

/** For a copy: the same times, switched off, and with no past. */
export function dormantCopy(schedule: Schedule, now: number): Schedule {
  return { ...settingsOf(specOf(schedule)), set_at: now, run_count: 0 }
}
