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

/** The value without the text, and without the lists and objects that held nothing else. */
function withoutText(value: unknown, text: string): unknown {
  if (!holdsText(value, text)) return value
  if (!isObject(value) && !Array.isArray(value)) return undefined
  const others = Object.entries(value)
    .map(([key, inner]): [string, unknown] => [key, withoutText(inner, text)])
    .filter(([, inner]) => inner !== undefined)
  if (others.length === 0) return undefined
  return Array.isArray(value) ? others.map(([, item]) => item) : Object.fromEntries(others)
}

/** Such a result comes from a language model, and its other fields only describe the call. */
function reportsUsage(result: unknown): boolean {
  return isObject(result) && isObject(result.usage ?? result.token_usage)
}

function asYaml(value: unknown): string {
  return stringify(value, { lineWidth: 0 }).trimEnd()
}

/** The answer of a completed run. It is empty if files or a status message say everything. */
export function answerText(run: Run): string {
  const { result } = run
  const streamed = streamedAnswer(run)
  if (result === null || result === '') {
    const saysEnough = run.artifacts.length > 0 || run.reply?.status_message !== undefined
    return streamed || (saysEnough ? '' : 'Done.')
  }
  const text = wordsOf(result) || streamed
  if (!text) return asYaml(result)
  const rest = withoutText(result, text)
  const isWholeAnswer = rest === undefined || (reportsUsage(result) && holdsText(result, text))
  if (isWholeAnswer) return text
  // The rest can be appended only to exactly the text that a client has, white space included.
  const start = holdsText(text, streamed) ? streamed : text
  return `${start}\n\n${asYaml(rest)}`
}
