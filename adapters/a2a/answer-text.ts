// The result of a run as text for a person or a model.
import { stringify } from 'yaml'
import { isObject } from '../../src/core/json.js'
import { wordsOf } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'

/** Whether the text is the value, or one of the strings within it. */
export function holdsText(value: unknown, text: string): boolean {
  if (typeof value === 'string') return value.trim() === text.trim()
  const isContainer = isObject(value) || Array.isArray(value)
  return isContainer && Object.values(value).some((inner) => holdsText(inner, text))
}

/** What the task that makes the result has streamed so far. */
export function streamedAnswer({ streamed_text, result_task_id }: Run): string {
  return (result_task_id && streamed_text[result_task_id]) ?? ''
}

/** The answer of a completed run. It is empty if files or a status message say everything. */
export function answerText(run: Run): string {
  const { result } = run
  const words = wordsOf(result)
  if (words) return words
  const streamed = streamedAnswer(run)
  if (result === null || result === '') {
    const saysEnough = run.artifacts.length > 0 || run.reply?.status_message !== undefined
    return streamed || (saysEnough ? '' : 'Done.')
  }
  if (streamed && holdsText(result, streamed)) return streamed
  const readable = stringify(result, { lineWidth: 0 }).trimEnd()
  return streamed ? `${streamed}\n\n${readable}` : readable
}
