import { DAY_MS } from '../../core/clock.js'
import { invalid } from '../../core/errors.js'
import { instantOf, instantsOf, MINUTE_MS } from '../zone.js'

const ISO =
  /^(\d{4}-\d\d-\d\d)(?:(?:T| +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i
const ADVICE =
  'Write it like "2030-01-15T09:00:00Z", or "2030-01-15 09:00" for the time in schedule_timezone.'

function offsetOf(written: string): number {
  const [, sign, hours = '0', minutes = '0'] = /^([+-])(\d\d):?(\d\d)?$/.exec(written) ?? []
  if (Number(hours) > 14 || Number(minutes) > 59) throw invalid(`${written} is no offset from UTC.`)
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS
}

/** A date alone is taken only with `dayPart`, which says which end of the day it stands for. */
export function readMoment(written: string, zone: string, dayPart?: 'start' | 'end'): number {
  const [, date, hour, minute = '00', second = '00', fraction = '', offset] =
    ISO.exec(written.trim()) ?? []
  if (date === undefined || (hour === undefined && !dayPart))
    throw invalid(`"${written}" is not a date with a time. ${ADVICE}`)
  const iso = `${date}T${(hour ?? '0').padStart(2, '0')}:${minute}:${second}.${fraction.padEnd(3, '0').slice(0, 3)}Z`
  const wall = Date.parse(iso)
  // Date.parse turns 30 February into March.
  if (!(wall >= 0) || new Date(wall).toISOString() !== iso)
    throw invalid(`There is no such time as "${written}".`)
  if (hour === undefined)
    return dayPart === 'end' ? instantOf(zone, wall + DAY_MS) - 1 : instantOf(zone, wall)
  if (offset !== undefined) return wall - offsetOf(offset)
  const [time, other] = instantsOf(zone, wall)
  if (time !== undefined && other === undefined) return time
  const how = time === undefined ? 'is skipped' : 'comes twice'
  throw invalid(
    `"${written}" ${how} in ${zone}, as the clocks change. Add the offset, as in "2030-10-27T02:30+02:00".`,
  )
}
