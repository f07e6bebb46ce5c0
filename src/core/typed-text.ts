import { isObject } from './json.js'

/** Text that someone typed, as the value that a JSON Schema asks for; unchanged if it is none. */
export function typedValue(text: string, schema: unknown): unknown {
  const { type: wanted, enum: choices } = isObject(schema) ? schema : {}
  if (wanted === 'string' || (Array.isArray(choices) && choices.includes(text))) return text
  const word = text.trim()
  if (wanted === 'boolean' && /^(y|yes|true|n|no|false)[.!]?$/i.test(word))
    return /^[yt]/i.test(word)
  try {
    const value: unknown = JSON.parse(text)
    // Without a schema to ask for a number, "1.10" is more likely a version.
    const isRespelled = typeof value === 'number' && String(value) !== text
    return isRespelled && wanted === undefined ? text : value
  } catch {
    return text
  }
}
