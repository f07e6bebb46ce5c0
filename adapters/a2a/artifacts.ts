// What a run has produced, as A2A artifacts: saved ones, streamed text, and the result.
import { isUtf8 } from 'node:buffer'
import { buffer } from 'node:stream/consumers'
import type { Artifact } from '@a2a-js/sdk'
import type { ArtifactInfo } from '../../src/artifacts/artifact.js'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import { ApflowError } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import { wordsOf, type MessagePart } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'
import { toPart } from './parts.js'

/** Larger content is given as a URL, and so is all that exceeds the second figure in one task. */
const INLINE_BYTES = 256 * 1024
const INLINE_BYTES_IN_ALL = 8 * 1024 * 1024

/** How to reach the content of artifacts, and how a client can. */
export interface Source {
  core: Core
  caller?: Caller | undefined
  baseUrl: string
}

function artifact(
  artifactId: string,
  name: string,
  parts: MessagePart[],
  metadata?: JsonObject,
): Artifact {
  return { artifactId, name, description: '', parts: parts.map(toPart), metadata, extensions: [] }
}

async function inlinePart(info: ArtifactInfo, { core, caller }: Source): Promise<MessagePart> {
  const described = { name: info.name, content_type: info.content_type }
  const bytes = await buffer((await core.openArtifact(info.id, {}, caller)).body)
  if (!info.binary) return { type: 'data', data: JSON.parse(bytes.toString()), ...described }
  const isText = info.content_type.startsWith('text/') && isUtf8(bytes)
  return isText
    ? { type: 'text', text: bytes.toString(), ...described }
    : { type: 'file', base64: bytes.toString('base64'), ...described }
}

async function partOf(
  info: ArtifactInfo,
  source: Source,
  mayInline: boolean,
): Promise<MessagePart> {
  const link: MessagePart = {
    type: 'url',
    url: info.url ?? source.baseUrl + info.download_path,
    name: info.name,
    content_type: info.content_type,
  }
  if (info.url !== null || info.size > INLINE_BYTES || !mayInline) return link
  return inlinePart(info, source).catch((error: unknown) => {
    // It has been deleted since.
    if (error instanceof ApflowError && error.code === 'not_found') return link
    throw error
  })
}

/** Chunks with one name share an id, and so make one artifact. */
export async function savedArtifact(
  info: ArtifactInfo,
  source: Source,
  mayInline = true,
): Promise<Artifact> {
  const id = info.chunk ? `${info.task_id}:${info.name}` : info.id
  return artifact(id, info.name, [await partOf(info, source, mayInline)], {
    ...info.metadata,
    task_id: info.task_id,
  })
}

export function textArtifact(task_id: string, text: string): Artifact {
  return artifact(`text:${task_id}`, 'text', [{ type: 'text', text }], { task_id })
}

/** The figures that apflow's clients read. */
export function summaryOf({ status, progress, root_task_id, task_count }: Run): JsonObject {
  return { status, progress, root_task_id, task_count }
}

export function resultArtifact(run: Run): Artifact {
  const parts: MessagePart[] = [
    { type: 'data', data: Object.assign(summaryOf(run), { result: run.result }) },
  ]
  // Clients that hold a conversation show text parts only.
  const text = wordsOf(run.result)
  if (text !== undefined) parts.push({ type: 'text', text })
  return artifact('result', 'result', parts)
}

/** The same as a client holds after following the whole stream. The result comes first. */
export async function artifactsOf(run: Run, source: Source): Promise<Artifact[]> {
  const saved = new Map<string, Artifact>()
  let inlined = 0
  for (const info of run.artifacts) {
    inlined += info.size > INLINE_BYTES ? 0 : info.size
    const next = await savedArtifact(info, source, inlined <= INLINE_BYTES_IN_ALL)
    const earlier = info.chunk?.index ? saved.get(next.artifactId) : undefined
    if (earlier) earlier.parts.push(...next.parts)
    else saved.set(next.artifactId, next)
  }
  const texts = Object.entries(run.streamed_text).map(([task_id, text]) =>
    textArtifact(task_id, text),
  )
  return [...(run.completed_at === null ? [] : [resultArtifact(run)]), ...texts, ...saved.values()]
}
