// Says a schedule as recurrence rules, but only where they give exactly its times.
import { DAY_MS } from '../../core/clock.js'
import type { Schedule } from '../../core/model/stored.js'
import { patternsOf } from '../expressions/cron.js'
import { LAST_DAY, type DaysAndTimes } from '../expressions/days-and-times.js'
import { timesFrom, timetableOf, type Timetable } from '../timetable.js'
import { MINUTE_MS, UTC, type ClockChange } from '../zone.js'

export interface Series {
  first: number
  /** The zone in which the rule is to be read. */
  zone: string
  rule: string
}

const UNITS = [
  ['DAILY', 86_400],
  ['HOURLY', 3600],
  ['MINUTELY', 60],
  ['SECONDLY', 1],
] as const
const WEEKDAYS = ['MO', 'TU', 'WE', 'TH', 'FR', 'SA', 'SU']
const MOST_SERIES = 12
const MOST_WALKED = 5000

export function stampOf(time: number): string {
  return new Date(time).toISOString().replaceAll(/[-:]|\.\d+Z/g, '')
}

/** Calendars disagree about a time that is skipped or comes twice. */
function meetsChange({ times }: DaysAndTimes, { at, from, to }: ClockChange): boolean {
  const start = at + Math.min(from, to)
  return times.some(({ hour, minute }) => {
    const sinceStart = ((((hour * 60 + minute) * MINUTE_MS - start) % DAY_MS) + DAY_MS) % DAY_MS
    return sinceStart < Math.abs(to - from)
  })
}

function frequencyOf({ weekdays, monthDays }: DaysAndTimes): string | undefined {
  if (weekdays) return `FREQ=WEEKLY;BYDAY=${weekdays.map((day) => WEEKDAYS[day - 1]).join()}`
  if (!monthDays) return 'FREQ=DAILY'
  // A rule skips a month that lacks the day, where a schedule takes its last.
  if (monthDays.some((day) => day > 28 && day < LAST_DAY)) return undefined
  return `FREQ=MONTHLY;BYMONTHDAY=${monthDays.map((day) => (day === LAST_DAY ? -1 : day)).join()}`
}

/** The last time, if there is one; nothing if finding it would take too long. */
function endOf(schedule: Schedule, timetable: Timetable, first: number): number | undefined {
  const { max_runs = Infinity, run_count, end_at = Infinity } = schedule
  const left = max_runs - run_count
  if (left === Infinity) return end_at
  if (timetable.every) return Math.min(first + (left - 1) * timetable.every, end_at)
  return left > MOST_WALKED ? undefined : timesFrom(timetable, first, left).at(-1)
}

export function seriesOf(
  schedule: Schedule,
  first: number,
  changes: readonly ClockChange[],
): Series[] | undefined {
  const timetable = timetableOf(schedule)
  const { every, daysAndTimes } = timetable
  const end = endOf(schedule, timetable, first)
  if (end === undefined) return undefined
  const until = end < Date.UTC(9999, 0) ? `;UNTIL=${stampOf(end)}Z` : ''
  if (every) {
    const [unit, length] = UNITS.find(([, seconds]) => every % (seconds * 1000) === 0) ?? UNITS[3]
    return [{ first, zone: UTC, rule: `FREQ=${unit};INTERVAL=${every / 1000 / length}${until}` }]
  }
  const frequency = daysAndTimes && frequencyOf(daysAndTimes)
  if (
    !frequency ||
    daysAndTimes.times.length > MOST_SERIES ||
    changes.some((change) => meetsChange(daysAndTimes, change))
  )
    return undefined
  // One series for each time of day: many calendars do not read BYHOUR.
  return daysAndTimes.times.flatMap((time) => {
    const [expression = ''] = patternsOf({ ...daysAndTimes, times: [time] })
    const start = timetableOf({ ...schedule, type: 'cron', expression, end_at: end }).next(
      first - 1,
    )
    return start === undefined
      ? []
      : [{ first: start, zone: schedule.timezone, rule: frequency + until }]
  })
}
