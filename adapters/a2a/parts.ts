// Messages and their parts, between A2A's shapes and the core's.
import { Role, type Message as A2aMessage, type Part } from '@a2a-js/sdk'
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type Message, type MessagePart } from '../../src/core/model/message.js'

export interface Ids {
  taskId: string
  contextId: string
}

export function toPart(part: MessagePart): Part {
  const described = {
    filename: part.name ?? '',
    mediaType: part.content_type ?? '',
    metadata: part.metadata,
  }
  if (part.type === 'text') return { content: { $case: 'text', value: part.text }, ...described }
  if (part.type === 'data')
    return { content: { $case: 'data', value: part.data ?? null }, ...described }
  if (part.type === 'url') return { content: { $case: 'url', value: part.url }, ...described }
  return { content: { $case: 'raw', value: Buffer.from(part.base64, 'base64') }, ...described }
}

function fromPart({ content, filename, mediaType, metadata }: Part, index: number): MessagePart {
  const described = { name: filename || undefined, content_type: mediaType || undefined, metadata }
  if (!content) throw invalid(`Part ${index + 1} has no content. Give it text, data, raw or url.`)
  if (content.$case === 'text') return { type: 'text', text: content.value, ...described }
  if (content.$case === 'data') return { type: 'data', data: content.value, ...described }
  if (content.$case === 'url') return { type: 'url', url: content.value, ...described }
  return { type: 'file', base64: content.value.toString('base64'), ...described }
}

export function toMessage(
  { id, role, parts, metadata, reference_run_ids }: Message,
  ids: Ids,
): A2aMessage {
  return {
    messageId: id,
    ...ids,
    role: role === 'user' ? Role.ROLE_USER : Role.ROLE_AGENT,
    parts: parts.map(toPart),
    metadata,
    extensions: [],
    referenceTaskIds: reference_run_ids ?? [],
  }
}

export function fromMessage({
  messageId,
  role,
  parts,
  metadata,
  referenceTaskIds,
}: A2aMessage): Message {
  if (!messageId) throw invalid('message.messageId is required.')
  if (role !== Role.ROLE_USER && role !== Role.ROLE_AGENT) {
    throw invalid(
      'message.role must be "ROLE_USER", or "user" in A2A 0.3, which is meant without an A2A-Version header.',
    )
  }
  return {
    id: messageId,
    role: role === Role.ROLE_USER ? 'user' : 'agent',
    parts: parts.map(fromPart),
    metadata,
    reference_run_ids: referenceTaskIds.length > 0 ? referenceTaskIds : undefined,
  }
}

export function dataOf({ parts }: Message): unknown[] {
  return parts.flatMap((part) => (part.type === 'data' ? [part.data] : []))
}

export function mergedData(message: Message): JsonObject {
  return Object.fromEntries(
    dataOf(message)
      .filter(isObject)
      .flatMap((data) => Object.entries(data)),
  )
}

/** The whole text, and then its last part alone, since frameworks send the history in the parts before it. */
export function textsOf(message: Message): string[] {
  const last = message.parts.findLast((part) => part.type === 'text')
  return [...new Set([textOf(message), last?.text ?? ''])].filter((text) => text !== '')
}

/** The JSON object that a text is, if it is one. Models often put one in a code fence. */
export function jsonObjectIn(written: string): JsonObject | undefined {
  const text = written
    .trim()
    .replace(/^```(?:json)?(.*)```$/s, '$1')
    .trim()
  if (!text.startsWith('{')) return undefined
  try {
    const value: unknown = JSON.parse(text)
    return isObject(value) ? value : undefined
  } catch {
    return undefined
  }
}

/** The core masks credentials in data and not within a text, so JSON text is stored as data. */
export function withTextAsData({ parts }: Message, data: JsonObject): MessagePart[] {
  return [{ type: 'data', data }, ...parts.filter(({ type }) => type !== 'text')]
}
