import { TZDate } from '@date-fns/tz'
import { ICalCalendar, type ICalEventData } from 'ical-generator'
import { DAY_MS } from '../../core/clock.js'
import type { Schedule, TaskDefinition } from '../../core/model/stored.js'
import { nextRun } from '../schedule.js'
import { timesFrom, timetableOf } from '../timetable.js'
import { clockChanges, MINUTE_MS, offsetAt, UTC, type ClockChange } from '../zone.js'
import { seriesOf, stampOf } from './recurrence.js'

export interface CalendarOptions {
  name: string
  baseUrl: string | undefined
  durationMinutes: number
  now: number
}

const ZONE_YEARS = 10
/** For a schedule that no rule can say: this many times of the coming year, and fewer in a large calendar. */
const MOST_SINGLES = 400
const MOST_SINGLES_IN_ALL = 20_000
const REFRESH_SECONDS = 900

function offsetText(offset: number): string {
  return `${offset < 0 ? '-' : '+'}${stampOf(Math.abs(offset)).slice(9, 13)}`
}

/** From the same data as the due times, so that the two cannot disagree. */
function zoneText(zone: string, from: number, changes: readonly ClockChange[]): string {
  const present = offsetAt(zone, from)
  const periods = [{ at: from, from: present, to: present }, ...changes].flatMap((change) => {
    const kind = change.to > change.from ? 'DAYLIGHT' : 'STANDARD'
    const offsets = [
      `TZOFFSETFROM:${offsetText(change.from)}`,
      `TZOFFSETTO:${offsetText(change.to)}`,
    ]
    return [
      `BEGIN:${kind}`,
      `DTSTART:${stampOf(change.at + change.from)}`,
      ...offsets,
      `END:${kind}`,
    ]
  })
  return ['BEGIN:VTIMEZONE', `TZID:${zone}`, ...periods, 'END:VTIMEZONE'].join('\r\n')
}

/** Line breaks are escaped by the library; other control characters may not stand in a calendar at all. */
function printable(text: string): string {
  return text.replaceAll(/\p{Cc}/gu, ' ')
}

function eventsOf(
  def: TaskDefinition,
  schedule: Schedule,
  changes: ClockChange[],
  mostSingles: number,
  options: CalendarOptions,
): ICalEventData[] {
  const { now, baseUrl, durationMinutes } = options
  const isOff = schedule.next_run_at === undefined
  const first = schedule.next_run_at ?? nextRun(schedule, now)
  if (first === undefined) return []
  const timetable = timetableOf(schedule)
  const length = Math.min(durationMinutes * MINUTE_MS, timetable.every ?? Infinity)
  const id = encodeURIComponent(def.id)
  const event = (suffix: string | number, start: number, zone = UTC): ICalEventData => ({
    id: `${id}-${suffix}@apflow`,
    stamp: new Date(now),
    summary: printable(`${def.name ?? def.key}${isOff ? ' (off)' : ''}`),
    description: printable(
      `Task ${def.id}, ${schedule.type}: ${schedule.expression} (${schedule.timezone})`,
    ),
    url: baseUrl && `${baseUrl}/api/tasks/${id}`,
    ...(zone === UTC
      ? { start: new Date(start), end: new Date(start + length) }
      : { start: new TZDate(start, zone), end: new TZDate(start + length, zone), timezone: zone }),
  })
  const series = seriesOf(schedule, first, changes)
  if (series)
    return series.map((one, index) => ({
      ...event(index, one.first, one.zone),
      repeating: `RRULE:${one.rule}`,
    }))
  const left = (schedule.max_runs ?? Infinity) - schedule.run_count
  return timesFrom(timetable, first, Math.min(left, mostSingles), first + 366 * DAY_MS).map(
    (time) => event(stampOf(time), time),
  )
}

/** The times to come of these tasks, as iCalendar text. */
export function calendarOf(
  definitions: readonly TaskDefinition[],
  options: CalendarOptions,
): string {
  const from =
    definitions.reduce(
      (earliest, { schedule }) => Math.min(earliest, schedule?.next_run_at ?? earliest),
      options.now,
    ) -
    2 * DAY_MS
  const known = new Map<string, ClockChange[]>()
  const changesIn = (zone: string): ClockChange[] => {
    const changes =
      known.get(zone) ?? clockChanges(zone, from, options.now + ZONE_YEARS * 366 * DAY_MS)
    known.set(zone, changes)
    return changes
  }
  const calendar = new ICalCalendar({
    name: printable(options.name),
    prodId: '//apflow-ts//schedules//EN',
    ttl: REFRESH_SECONDS,
    timezone: { name: null, generator: (zone) => zoneText(zone, from, changesIn(zone)) },
  })
  const mostSingles = Math.min(MOST_SINGLES, Math.ceil(MOST_SINGLES_IN_ALL / definitions.length))
  for (const def of definitions) {
    if (def.schedule)
      calendar.events(
        eventsOf(def, def.schedule, changesIn(def.schedule.timezone), mostSingles, options),
      )
  }
  return `${calendar.toString()}\r\n`
}
