// Between instants and what the clocks of a zone show. A wall time is that reading, counted as if in UTC.
import { tzOffset } from '@date-fns/tz'
import { DAY_MS } from '../core/clock.js'
import { invalid } from '../core/errors.js'
import { didYouMean } from '../core/nearest.js'

export const MINUTE_MS = 60_000
export const HOUR_MS = 3_600_000
export const UTC = 'UTC'

const checked = new Map<string, string>()

function canonical(name: string): string | undefined {
  try {
    return new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions().timeZone
  } catch {
    return undefined
  }
}

/** Abbreviations are refused: IST is India, Israel or Ireland, and EST has no summer time. */
export function readZone(written: string): string {
  const name = written.trim()
  if (/^(UTC|GMT|Z)$/i.test(name)) return UTC
  const known =
    checked.get(name.toLowerCase()) ?? (name.includes('/') ? canonical(name) : undefined)
  if (known === undefined) {
    const zones = Intl.supportedValuesOf('timeZone')
    const city = zones.find((zone) =>
      zone.toLowerCase().endsWith(`/${name.toLowerCase().replaceAll(' ', '_')}`),
    )
    throw invalid(
      `"${written}" is not an IANA time zone, such as "Europe/Oslo".${didYouMean(city ?? name, zones)}`,
    )
  }
  checked.set(name.toLowerCase(), known)
  // Node answers with the older of two names, such as Asia/Calcutta for Asia/Kolkata.
  return known === UTC || known.toLowerCase() === name.toLowerCase() ? known : name
}

export function offsetAt(zone: string, time: number): number {
  return zone === UTC ? 0 : Math.round(tzOffset(zone, new Date(time)) * MINUTE_MS)
}

/** When the clocks show this: once, twice as they go back, or never as they jump ahead. */
export function instantsOf(zone: string, wall: number): number[] {
  const offsets = new Set([offsetAt(zone, wall - DAY_MS), offsetAt(zone, wall + DAY_MS)])
  return [...offsets]
    .map((offset) => wall - offset)
    .filter((time) => time + offsetAt(zone, time) === wall)
}

/** The first of two; for one that is jumped over, as much later as the jump is long. */
export function instantOf(zone: string, wall: number): number {
  return instantsOf(zone, wall)[0] ?? wall - offsetAt(zone, wall - DAY_MS)
}

export interface ClockChange {
  at: number
  from: number
  to: number
}

export function clockChanges(zone: string, start: number, end: number): ClockChange[] {
  const changes: ClockChange[] = []
  for (let time = start; time < end; time += 7 * DAY_MS) {
    const from = offsetAt(zone, time)
    let [low, high] = [time, time + 7 * DAY_MS]
    if (offsetAt(zone, high) === from) continue
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2)
      if (offsetAt(zone, middle) === from) low = middle
      else high = middle
    }
    changes.push({ at: high, from, to: offsetAt(zone, high) })
  }
  return changes
}
