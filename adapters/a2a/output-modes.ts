// Whether a client reads text, data or both. Files are sent to every client.
import type { MessagePart } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'

export interface OutputModes {
  text: boolean
  data: boolean
  /** False for a client that sent data and named no modes. */
  isKnown: boolean
}

/** A client that names no modes, and whose first message has no data, is taken to read text. */
export function impliedTypes(parts: readonly MessagePart[]): string[] | undefined {
  const isPlain = parts.length > 0 && parts.every(({ type }) => type !== 'data')
  return isPlain ? ['text/plain'] : undefined
}

/** By the latest message that says. A client that accepts neither still gets text. */
export function outputModesOf({ messages }: Run): OutputModes {
  const types = messages.findLast(({ request }) => request?.accepted_types)?.request?.accepted_types
  if (!types) return { text: true, data: true, isKnown: false }
  const data = types.some((type) => /^(\*\/\*|application\/(\*|json)|json|data)(;|$)/i.test(type))
  const text = types.some((type) => /^(\*\/\*|text\b)/i.test(type))
  return { text: text || !data, data, isKnown: true }
}
