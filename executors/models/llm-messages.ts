// From the inputs of llm_executor to the messages that the model gets.
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type MessagePart } from '../../src/core/model/message.js'
import { jsonObject } from '../../src/core/model/task.js'
import { anyPart, contentPart, imagePart, referenceSchema, urlPart } from './attachments.js'
import { upstreamMessages } from './upstream.js'

export const messageInputs = {
  prompt: z
    .string()
    .min(1)
    .optional()
    .describe('The question or instruction. Give this, or messages.'),
  system: z.string().optional().describe('The system prompt.'),
  messages: z
    .array(
      z.looseObject({
        role: z.enum(['system', 'developer', 'user', 'assistant', 'tool']).describe('Who speaks.'),
        content: z
          .union([z.string(), z.array(jsonObject)])
          .nullish()
          .describe('Text, or parts.'),
      }),
    )
    .min(1)
    .optional()
    .describe('A conversation so far.'),
  images: z.array(referenceSchema).optional().describe('Images to look at: URLs or artifact ids.'),
  artifacts: z
    .array(referenceSchema)
    .optional()
    .describe('Ids of text, JSON, image or PDF artifacts.'),
}
type MessageInputs = z.output<z.ZodObject<typeof messageInputs>>

function filePart(part: MessagePart): JsonObject[] {
  if (part.type === 'url') return [urlPart(part.url, part.content_type)]
  if (part.type !== 'file') return []
  const { name = 'file', content_type = 'application/octet-stream', base64 } = part
  return [contentPart({ name, content_type, bytes: Buffer.from(base64, 'base64') })]
}

/** When the prompt is a message of a conversation: what was said before, and the files beside it. */
async function conversation(
  { prompt }: MessageInputs,
  { message }: Context,
): Promise<{ earlier: JsonObject[]; files: JsonObject[] }> {
  if (!message || prompt !== message.text) return { earlier: [], files: [] }
  const earlier = (await message.history())
    .map((said) => ({ role: said.role === 'user' ? 'user' : 'assistant', content: textOf(said) }))
    .filter(({ content }) => content !== '')
  return { earlier, files: message.parts.flatMap(filePart) }
}

function withParts(messages: JsonObject[], parts: readonly JsonObject[]): JsonObject[] {
  if (parts.length === 0) return messages
  const index = messages.findLastIndex(({ role }) => role === 'user')
  const last = messages[index]
  if (!last) return [...messages, { role: 'user', content: parts }]
  const said: unknown[] = Array.isArray(last.content)
    ? last.content
    : [{ type: 'text', text: last.content ?? '' }]
  return messages.with(index, { ...last, content: [...said, ...parts] })
}

export async function buildMessages(
  inputs: MessageInputs,
  instruction: string | undefined,
  ctx: Context,
): Promise<JsonObject[]> {
  const { prompt, system, messages = [], images = [], artifacts = [] } = inputs
  const { earlier, files } = await conversation(inputs, ctx)
  const parts = await Promise.all([
    ...images.map((image) => imagePart(image, ctx)),
    ...artifacts.map((artifact) => anyPart(artifact, ctx)),
  ])
  const rules = [system, instruction].filter(Boolean).join('\n\n')
  const given: JsonObject[] = [
    ...messages,
    ...(prompt === undefined ? [] : [{ role: 'user', content: prompt }]),
  ]
  const written = withParts(given, [...parts, ...files])
  const firstSaid = written.findIndex(({ role }) => role !== 'system' && role !== 'developer')
  return [
    ...(rules ? [{ role: 'system', content: rules }] : []),
    ...written.toSpliced(
      firstSaid < 0 ? written.length : firstSaid,
      0,
      ...earlier,
      ...upstreamMessages(inputs, ctx),
    ),
  ]
}

/** What was asked last, for the history. */
export function promptOf(messages: readonly JsonObject[]): string {
  const { content } = messages.findLast(({ role }) => role === 'user') ?? {}
  const [first] = Array.isArray(content) ? content.filter(isObject) : [{ text: content }]
  return typeof first?.text === 'string' ? first.text : ''
}
