// What a tool call gives back, sized for a model's context.
import { buffer } from 'node:stream/consumers'
import {
  isCallToolResult,
  type CallToolResult,
  type ContentBlock,
} from '@modelcontextprotocol/server'
import type { ArtifactInfo } from '../../src/artifacts/artifact.js'
import { asApflowError } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { Run } from '../../src/core/model/run.js'
import type { Client } from './options.js'

/** Hosts cap a result at about 25,000 tokens, and some count its text and its structure both. */
export const MOST_CHARACTERS = 20_000
const PREVIEW_CHARACTERS = 2000
const INLINE_MEDIA_BYTES = 256 * 1024
const MOST_LINKS = 20
const IMAGE_TYPE = /^image\/(png|jpeg|gif|webp)$/

export function textBlock(text: string): ContentBlock {
  return { type: 'text', text }
}

function preview(text: string, length = PREVIEW_CHARACTERS): string {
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

/** Errors are results, so that the model reads them and mends its call. */
export function errorResult(thrown: unknown): CallToolResult {
  return { isError: true, content: [textBlock(asApflowError(thrown).message)] }
}

/** An executor that returns `{ content: [...] }` in MCP's own form speaks to the host directly. */
function ownContent(result: unknown): CallToolResult | undefined {
  if (
    !isObject(result) ||
    !Array.isArray(result.content) ||
    result.content.length === 0 ||
    !isCallToolResult(result)
  )
    return undefined
  const isMedia = ({ type }: ContentBlock): boolean => type === 'image' || type === 'audio'
  const sizeOf = (blocks: ContentBlock[]): number => JSON.stringify(blocks).length
  const media = result.content.filter(isMedia)
  const rest = result.content.filter((block) => !isMedia(block))
  return sizeOf(media) <= (INLINE_MEDIA_BYTES * 4) / 3 && sizeOf(rest) <= MOST_CHARACTERS
    ? result
    : undefined
}

function artifactLink({ id, name, url, content_type, size }: ArtifactInfo): ContentBlock {
  return {
    type: 'resource_link',
    uri: url ?? `artifact://${id}`,
    name,
    mimeType: content_type,
    size: url ? undefined : size,
  }
}

async function artifactBlocks(
  artifacts: readonly ArtifactInfo[],
  { core, caller }: Client,
): Promise<ContentBlock[]> {
  const blocks: ContentBlock[] = []
  let room = INLINE_MEDIA_BYTES
  for (const artifact of artifacts.slice(0, MOST_LINKS)) {
    const isShown =
      artifact.binary &&
      !artifact.chunk &&
      IMAGE_TYPE.test(artifact.content_type) &&
      artifact.size <= room
    const opened = isShown
      ? await core.openArtifact(artifact.id, {}, caller).catch(() => undefined)
      : undefined
    if (opened) {
      room -= artifact.size
      blocks.push({
        type: 'image',
        data: (await buffer(opened.body)).toString('base64'),
        mimeType: artifact.content_type,
      })
    }
    blocks.push(artifactLink(artifact))
  }
  const more = artifacts.length - MOST_LINKS
  return more > 0 ? [...blocks, textBlock(`The run has ${more} more artifacts.`)] : blocks
}

function shownQuestions(all: Run['input_requests']): Run['input_requests'] {
  const shown = all.slice(0, 10)
  const room = Math.floor(MOST_CHARACTERS / shown.length)
  return shown.map(({ prompt, ...question }) => ({
    ...question,
    prompt: prompt.length > room ? preview(prompt, room) : prompt,
  }))
}

function unfinished({ id, progress, input_requests }: Run, note: string): JsonObject {
  if (input_requests.length === 0) {
    return {
      progress,
      next: `It is still running. Call wait_task with run_id "${id}"; do not start it again.`,
    }
  }
  const next = `${note}Ask the user, then call answer_task with run_id "${id}" and their answer as value; or call cancel_task.`
  return { status: 'input_required', questions: shownQuestions(input_requests), next }
}

function outcomeOf({ id, status, error, error_type, result, demo_mode }: Run): {
  fields: JsonObject
  links: ContentBlock[]
} {
  const failure = status !== 'completed' && { error, error_type }
  const text = JSON.stringify(result)
  if (text.length > MOST_CHARACTERS) {
    const next = `The result is too large to show. Read it with read_result (run_id "${id}"), or from the linked resource.`
    const link: ContentBlock = {
      type: 'resource_link',
      uri: `run://${id}/result`,
      name: 'result',
      mimeType: 'application/json',
    }
    return { fields: { ...failure, preview: preview(text), next }, links: [link] }
  }
  // Only a real, completed result is known to fit the tool's output schema.
  const name = status === 'completed' ? (demo_mode ? 'demo_result' : 'result') : 'partial_result'
  return {
    fields: { ...failure, ...((result !== null || !failure) && { [name]: result }) },
    links: [],
  }
}

/** `note` comes before the advice on an open question. */
export async function runResult(run: Run, client: Client, note = ''): Promise<CallToolResult> {
  const named = { run_id: run.id, root_task_id: run.root_task_id, status: run.status }
  if (run.completed_at === null) {
    // Never without it: clients refuse that from a tool with an output schema.
    const structuredContent = { ...named, ...unfinished(run, note) }
    return { content: [textBlock(JSON.stringify(structuredContent))], structuredContent }
  }
  const artifacts = await artifactBlocks(run.artifacts, client)
  const own = run.status === 'completed' ? ownContent(run.result) : undefined
  if (own)
    return {
      content: [...own.content, ...artifacts],
      structuredContent: named,
      isError: own.isError,
    }
  const { fields, links } = outcomeOf(run)
  const structuredContent = Object.assign(named, fields)
  return {
    content: [textBlock(JSON.stringify(structuredContent)), ...links, ...artifacts],
    structuredContent,
    isError: run.status === 'failed',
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
