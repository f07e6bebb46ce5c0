// A run's artifacts and an executor's own content, as the blocks of a result.
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import {
  isCallToolResult,
  type CallToolResult,
  type ContentBlock,
} from '@modelcontextprotocol/server'
import type { ArtifactInfo } from '../../src/artifacts/artifact.js'
import { artifactUri } from '../../src/artifacts/links.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { Run } from '../../src/core/model/run.js'
import { MOST_CHARACTERS, textBlock } from './blocks.js'
import { isRasterType, previewOf } from './images.js'
import type { Client } from './options.js'
import type { SaveOutcome } from './workspace/pending-saves.js'

/** For all images and sounds of one result together. */
const INLINE_MEDIA_BYTES = 256 * 1024
const PREVIEW_BYTES = 96 * 1024
/** A larger image is not read into memory to make a preview. */
const LARGEST_PREVIEWED = 64 * 1024 * 1024
const MOST_LINKS = 20

/** The image itself if it fits the room, and otherwise a preview. */
async function imageBlock(
  bytes: Buffer,
  mimeType: string,
  room: number,
): Promise<ContentBlock | undefined> {
  const shown =
    bytes.length <= room
      ? { bytes, content_type: mimeType }
      : await previewOf(bytes, Math.min(room, PREVIEW_BYTES))
  return (
    shown && { type: 'image', data: shown.bytes.toString('base64'), mimeType: shown.content_type }
  )
}

function isMedia(block: ContentBlock): block is Extract<ContentBlock, { type: 'image' | 'audio' }> {
  return block.type === 'image' || block.type === 'audio'
}

/**
 * An executor that returns `{ content: [...] }` in MCP's own form speaks to the host directly.
 * Gives nothing for any other result, and for content that is too large even with previews.
 */
export async function ownContent({ id, result }: Run): Promise<CallToolResult | undefined> {
  const hasContent = isObject(result) && Array.isArray(result.content) && result.content.length > 0
  if (!hasContent || !isCallToolResult(result)) return undefined
  const media = result.content.filter(isMedia)
  const rest = result.content.filter((block) => !isMedia(block))
  if (JSON.stringify(rest).length > MOST_CHARACTERS) return undefined
  const size = media.reduce((sum, { data }) => sum + Buffer.byteLength(data, 'base64'), 0)
  if (size <= INLINE_MEDIA_BYTES) return result
  const room = INLINE_MEDIA_BYTES / media.length
  const content: ContentBlock[] = []
  for (const block of result.content) {
    const isLarge = isMedia(block) && Buffer.byteLength(block.data, 'base64') > room
    const shown = isLarge
      ? await imageBlock(Buffer.from(block.data, 'base64'), block.mimeType, room)
      : block
    if (!shown) return undefined
    content.push(shown)
  }
  const uri = `run://${id}/result`
  return {
    ...result,
    content: [
      ...content,
      textBlock(`Large images are shown as previews. The originals are in ${uri}.`),
      { type: 'resource_link', uri, name: 'result', mimeType: 'application/json' },
    ],
  }
}

function artifactLink({ id, name, url, content_type, size }: ArtifactInfo): ContentBlock {
  const uri = url ?? artifactUri(id)
  return { type: 'resource_link', uri, name, mimeType: content_type, size: url ? undefined : size }
}

function savedFields(outcome: SaveOutcome | undefined, { workspace }: Client): JsonObject {
  if (!outcome) return {}
  if ('error' in outcome)
    return { not_saved: `${outcome.error} Use save_artifact; do not make it again.` }
  const isOurs = outcome.workspace === workspace
  return { saved_to: isOurs ? outcome.path : join(outcome.workspace, outcome.path) }
}

/** Several hosts drop links, so the text of a result lists the artifacts too. */
function describeArtifact(
  artifact: ArtifactInfo,
  outcome: SaveOutcome | undefined,
  client: Client,
): JsonObject {
  const { id, name, url, content_type, size, download_path } = artifact
  if (url !== null) return { name, uri: url, content_type }
  const download = client.baseUrl !== undefined && { download_url: client.baseUrl + download_path }
  return {
    name,
    uri: artifactUri(id),
    content_type,
    size,
    ...download,
    ...savedFields(outcome, client),
  }
}

function canBeShown({ binary, chunk, content_type, size }: ArtifactInfo): boolean {
  return binary && !chunk && isRasterType(content_type) && size <= LARGEST_PREVIEWED
}

export interface ShownArtifacts {
  blocks: ContentBlock[]
  listed: JsonObject[]
}

/** For a run that has ended. Files that the run is to save are written first. */
export async function showArtifacts(run: Run, client: Client): Promise<ShownArtifacts> {
  const { core, caller, saves, resourcesChanged } = client
  const { outcomes = {} } = (await saves?.finish(run)) ?? {}
  await resourcesChanged?.()
  const artifacts = run.artifacts.slice(0, MOST_LINKS)
  const images = artifacts.filter(canBeShown)
  const allFit = images.reduce((sum, { size }) => sum + size, 0) <= INLINE_MEDIA_BYTES
  const room = INLINE_MEDIA_BYTES / (allFit ? 1 : images.length)
  const blocks: ContentBlock[] = []
  for (const artifact of artifacts) {
    // It may have been deleted since.
    const opened = images.includes(artifact)
      ? await core.openArtifact(artifact.id, {}, caller).catch(() => undefined)
      : undefined
    const image =
      opened && (await imageBlock(await buffer(opened.body), artifact.content_type, room))
    blocks.push(...(image ? [image] : []), artifactLink(artifact))
  }
  const more = run.artifacts.length - artifacts.length
  if (more > 0) blocks.push(textBlock(`The run has ${more} more artifacts.`))
  return { blocks, listed: artifacts.map((one) => describeArtifact(one, outcomes[one.id], client)) }
}
