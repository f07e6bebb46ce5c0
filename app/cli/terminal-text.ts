import { styleText } from 'node:util'
import type { Status } from '../../src/core/model/task.js'

export type Color = 'gray' | 'cyan' | 'green' | 'red' | 'yellow'

export const marks: Record<Status, [string, Color]> = {
  pending: ['○', 'gray'],
  in_progress: ['●', 'cyan'],
  completed: ['✔', 'green'],
  failed: ['✖', 'red'],
  cancelled: ['⊘', 'yellow'],
}

export const statusColors = new Map(
  Object.entries(marks).map(([status, [, color]]) => [status, color]),
)

/** Task text may come from anywhere, and must not move the cursor or retitle the window. */
export function plain(text: string): string {
  return text.replaceAll(/\p{Cc}+/gu, ' ')
}

export function painter(isOn: boolean): (color: Color | 'bold', text: string) => string {
  return (color, text) => (isOn ? styleText(color, text, { validateStream: false }) : text)
}
