// The artifacts that a run has saved, as A2A artifacts.
import { isUtf8 } from 'node:buffer'
import { buffer } from 'node:stream/consumers'
import type { Artifact } from '@a2a-js/sdk'
import type { ArtifactInfo } from '../../src/artifacts/artifact.js'
import { ApflowError } from '../../src/core/errors.js'
import type { MessagePart } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'
import { newArtifact } from './responses.js'
import type { Source, View } from './view.js'

/** Larger content is given as a URL, and so is all that exceeds the second figure in one task. */
const INLINE_BYTES = 256 * 1024
const INLINE_BYTES_IN_ALL = 8 * 1024 * 1024

async function inlinePart(
  info: ArtifactInfo,
  type: MessagePart['type'],
  { core, caller }: Source,
): Promise<MessagePart> {
  const described = { name: info.name, content_type: info.content_type }
  const bytes = await buffer((await core.openArtifact(info.id, {}, caller)).body)
  if (type === 'data') return { type, data: JSON.parse(bytes.toString()), ...described }
  return type === 'text' && isUtf8(bytes)
    ? { type, text: bytes.toString(), ...described }
    : { type: 'file', base64: bytes.toString('base64'), ...described }
}

async function partOf(
  info: ArtifactInfo,
  type: MessagePart['type'],
  source: Source,
): Promise<MessagePart> {
  const link: MessagePart = {
    type: 'url',
    url: info.url ?? source.baseUrl + info.download_path,
    name: info.name,
    content_type: info.content_type,
  }
  if (type === 'url' || info.url !== null || info.size > INLINE_BYTES) return link
  return inlinePart(info, type, source).catch((error: unknown) => {
    // It has been deleted since.
    if (error instanceof ApflowError && error.code === 'not_found') return link
    throw error
  })
}

/** Chunks with one name share an id, and so make one artifact. */
export async function savedArtifact(
  info: ArtifactInfo,
  type: MessagePart['type'],
  source: Source,
): Promise<Artifact> {
  const id = info.chunk ? `${info.task_id}:${info.name}` : info.id
  return newArtifact(id, info.name, [await partOf(info, type, source)], {
    ...info.metadata,
    task_id: info.task_id,
  })
}

export async function savedArtifacts(run: Run, view: View, source: Source): Promise<Artifact[]> {
  const saved = new Map<string, Artifact>()
  let inlined = 0
  for (const info of run.artifacts) {
    inlined += info.size > INLINE_BYTES ? 0 : info.size
    const type = inlined <= INLINE_BYTES_IN_ALL ? view.partType(info, run) : 'url'
    const next = await savedArtifact(info, type, source)
    const earlier = info.chunk?.index ? saved.get(next.artifactId) : undefined
    if (earlier) earlier.parts.push(...next.parts)
    else saved.set(next.artifactId, next)
  }
  return [...saved.values()]
}
