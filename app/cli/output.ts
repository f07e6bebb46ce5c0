// Tables for people, and JSON for scripts.
import stringWidth from 'string-width'
import { wantsColor } from '../config/layers.js'
import type { Flags } from '../settings.js'
import { painter, plain, statusColors, type Color } from './terminal-text.js'

export interface OutputFlags extends Flags {
  format?: string
  json?: boolean
}

type Cell = string | number | boolean | null | undefined

const GAP = '  '
const NARROWEST = 12

export function wantsJson({ format, json }: OutputFlags): boolean {
  return json === true || format === 'json'
}

export function asJson(value: unknown): string {
  return `${JSON.stringify(value, null, 2)}\n`
}

/** JSON if the flags ask for it, and otherwise what `forPeople` makes of it. */
export function render<Value>(
  flags: OutputFlags,
  value: Value,
  forPeople: (value: Value) => string,
): string {
  return wantsJson(flags) ? asJson(value) : forPeople(value)
}

export function paint(color: Color | 'bold' | undefined, text: string): string {
  return color ? painter(wantsColor(process.stdout))(color, text) : text
}

function cut(text: string, width: number): string {
  if (stringWidth(text) <= width) return text
  const letters = Array.from(text.slice(0, 4 * width))
  while (stringWidth(letters.join('')) >= width) letters.pop()
  return `${letters.join('')}…`
}

/** On a terminal, the widest columns give way. The first is whole, since it is what gets copied. */
function fitted(widths: readonly number[]): number[] {
  const fit = [...widths]
  const room = (process.stdout.isTTY && process.stdout.columns) || Infinity
  for (
    let over = fit.reduce((sum, width) => sum + width + GAP.length, -GAP.length) - room;
    over > 0;
    over--
  ) {
    const widest = Math.max(...fit.slice(1))
    if (widest <= NARROWEST) break
    fit[fit.indexOf(widest, 1)] = widest - 1
  }
  return fit
}

/** `columns` gives each title with its cell. Columns of numbers are set to the right. */
export function table<Row>(
  rows: readonly Row[],
  columns: Record<string, (row: Row) => Cell>,
  empty: string,
): string {
  if (rows.length === 0) return `${empty}\n`
  const titles = Object.keys(columns)
  const cells = rows.map((row) =>
    Object.values(columns).map((cell) => plain(String(cell(row) ?? '-'))),
  )
  const lines = [titles, ...cells]
  const widths = fitted(
    titles.map((_title, at) =>
      lines.reduce((most, line) => Math.max(most, stringWidth(line[at] ?? '')), 0),
    ),
  )
  const isNumeric = titles.map(
    (_title, at) => at > 0 && cells.every((line) => /^[\d.]+%?$/.test(line[at] ?? '')),
  )
  const text = lines.map((line, number) =>
    line.map((cell, at) => {
      const shown = cut(cell, widths[at] ?? 0)
      const space = ' '.repeat((widths[at] ?? 0) - stringWidth(shown))
      const painted = paint(
        number === 0 ? 'bold' : titles[at] === 'STATUS' ? statusColors.get(cell) : undefined,
        shown,
      )
      return isNumeric[at] ? space + painted : painted + space
    }),
  )
  return `${text.map((line) => line.join(GAP).trimEnd()).join('\n')}\n`
}

/** One thing, a field a line. Fields that hold nothing are left out. */
export function fields(record: object): string {
  const entries = Object.entries(record).filter(
    ([, value]) => value != null && !/^(\[\]|\{\})$/.test(JSON.stringify(value)),
  )
  const width = Math.max(...entries.map(([name]) => name.length))
  const lines = entries.map(([name, value]) => {
    const text = plain(typeof value === 'string' ? value : JSON.stringify(value))
    return `${paint('bold', plain(name).padEnd(width))}${GAP}${paint(name === 'status' ? statusColors.get(text) : undefined, text)}\n`
  })
  return lines.join('')
}

export function moment(time: string | null): string | null {
  return time && `${time.slice(0, 10)} ${time.slice(11, 19)}Z`
}

export function percent(fraction: number): string {
  return `${Math.round(fraction * 100)}%`
}
