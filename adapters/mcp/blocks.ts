// The pieces of a tool's result, sized for a model's context.
import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/server'
import { asApflowError } from '../../src/core/errors.js'
import { isObject } from '../../src/core/json.js'

/** Hosts cap a result at about 25,000 tokens, and some count its text and its structure both. */
export const MOST_CHARACTERS = 20_000
const PREVIEW_CHARACTERS = 2000

export function textBlock(text: string): ContentBlock {
  return { type: 'text', text }
}

export function preview(text: string, length = PREVIEW_CHARACTERS): string {
  return `${text.slice(0, length)}… (${text.length} characters in all)`
}

/** `uri` is a resource that holds all of it. */
export function jsonResult(value: unknown, uri?: string): CallToolResult {
  const text = JSON.stringify(value)
  if (text.length <= MOST_CHARACTERS)
    return {
      content: [textBlock(text)],
      structuredContent: isObject(value) ? value : { result: value },
    }
  const advice = uri
    ? `All of it is in the resource ${uri}.`
    : 'Ask for less, as with a lower limit.'
  const link: ContentBlock[] = uri
    ? [{ type: 'resource_link', uri, name: 'whole', mimeType: 'application/json' }]
    : []
  return {
    content: [textBlock(`Too large to show. ${advice} It starts: ${preview(text)}`), ...link],
  }
}

/** Errors are results, so that the model reads them and corrects its call. */
export function errorResult(thrown: unknown): CallToolResult {
  return { isError: true, content: [textBlock(asApflowError(thrown).message)] }
}

/** Adds a remark to both forms of a result, since a host may show only one of them. */
export function withRemark(result: CallToolResult, field: string, text: string): CallToolResult {
  const { content, structuredContent } = result
  return {
    ...result,
    content: [...content, textBlock(text)],
    ...(isObject(structuredContent) && {
      structuredContent: { ...structuredContent, [field]: text },
    }),
  }
}

/** Clients of earlier revisions refuse a whole result for one block that they do not know. */
export function forRevision(result: CallToolResult, revision: string): CallToolResult {
  if (revision >= '2025-06-18') return result
  const content = result.content.map((block) => {
    if (block.type === 'resource_link') return textBlock(`${block.name}: ${block.uri}`)
    return block.type === 'audio' && revision < '2025-03-26'
      ? textBlock(`(${block.mimeType} audio, which this client cannot take)`)
      : block
  })
  return { ...result, content }
}
