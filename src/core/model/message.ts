import { z } from 'zod'
import { MASK } from '../../secrets/redactor.js'
import { isObject } from '../json.js'
import { identifier, jsonObject } from './task.js'

const described = {
  name: z.string().optional(),
  content_type: z.string().optional(),
  metadata: jsonObject.optional(),
}

const partSchema = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('text'), text: z.string(), ...described }),
  z.strictObject({ type: z.literal('data'), data: z.unknown(), ...described }),
  z.strictObject({ type: z.literal('file'), base64: z.string(), ...described }),
  z.strictObject({ type: z.literal('url'), url: z.string(), ...described }),
])
export type MessagePart = z.infer<typeof partSchema>

const requestSchema = z.strictObject({
  id: identifier.describe('Differs each time that the message is sent.'),
  target: z.string().describe('Where it was sent, and which work it named.'),
  accepted_types: z.array(z.string()).optional().describe('The media types that the sender reads.'),
})

export const messageSchema = z.strictObject({
  id: identifier,
  role: z.enum(['user', 'agent']).default('user'),
  parts: z.array(partSchema),
  metadata: jsonObject.optional(),
  reference_run_ids: z.array(z.string()).optional(),
  request: requestSchema.optional().describe('The request that brought it.'),
})
/** One turn of a conversation, whatever protocol it came by. */
export type Message = z.infer<typeof messageSchema>

export function textOf({ parts }: Pick<Message, 'parts'>): string {
  return parts.flatMap((part) => (part.type === 'text' ? [part.text] : [])).join('\n')
}

/** Equality of JSON, where a masked credential stands for any text. */
function matches(stored: unknown, given: unknown): boolean {
  if (stored === MASK) return typeof given === 'string'
  if (Array.isArray(stored) && Array.isArray(given))
    return stored.length === given.length && stored.every((item, at) => matches(item, given[at]))
  if (!isObject(stored) || !isObject(given)) return stored === given
  return Object.keys({ ...stored, ...given }).every((key) => matches(stored[key], given[key]))
}

/** Whether a message is a stored one sent again. Clients reuse ids, so the id alone does not tell. */
export function repeats(stored: Message, given: Message): boolean {
  if (stored.id !== given.id || !matches(stored.parts, given.parts)) return false
  return !stored.request || !given.request || stored.request.target === given.request.target
}

/** A result as a reply in a conversation: a text, or the `content` of a model's answer. */
export function wordsOf(result: unknown): string | undefined {
  const words = isObject(result) ? result.content : result
  return typeof words === 'string' ? words : undefined
}
