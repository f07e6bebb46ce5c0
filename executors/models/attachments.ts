// Images and files that a task hands to a model.
import { isUtf8 } from 'node:buffer'
import { buffer } from 'node:stream/consumers'
import { z } from 'zod'
import type { Artifact } from '../../src/artifacts/artifact.js'
import { imageTypeOf, LARGEST_ATTACHMENT } from '../../src/artifacts/images.js'
import { artifactIdIn } from '../../src/artifacts/links.js'
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import type { JsonObject } from '../../src/core/json.js'
import { jsonObject } from '../../src/core/model/task.js'
import { permanent } from '../../src/core/task-error.js'
import { readCapped } from '../../src/outbound/read-capped.js'

const NO_REFERENCE = 'Must be a URL, the id of an artifact, or an artifact'

/** An object is an artifact, or the result of `image_executor`, as a template gives it. */
export const referenceSchema = z.union(
  [
    z.string().min(1),
    jsonObject.refine(
      ({ artifact_id, id }) => typeof (artifact_id ?? id) === 'string',
      NO_REFERENCE,
    ),
  ],
  NO_REFERENCE,
)
export type Reference = z.output<typeof referenceSchema>

export interface Content {
  name: string
  content_type: string
  bytes: Buffer
}

type Attachment = Content | { url: string }

export function fromDataUrl(url: string): Omit<Content, 'name'> | undefined {
  const start = /^data:([^;,]*)[^,]*;base64,/.exec(url)
  return start
    ? { content_type: start[1] ?? '', bytes: Buffer.from(url.slice(start[0].length), 'base64') }
    : undefined
}

function dataUrl({ content_type, bytes }: Content): string {
  return `data:${imageTypeOf(bytes) ?? content_type};base64,${bytes.toString('base64')}`
}

function isImage({ content_type, bytes }: Content): boolean {
  return content_type.startsWith('image/') || imageTypeOf(bytes) !== undefined
}

function textOf(reference: Reference): string {
  return typeof reference === 'string' ? reference : String(reference.artifact_id ?? reference.id)
}

/** The id of the artifact that a reference names, by its id or by a link. */
export function artifactIdOf(reference: Reference): string {
  const named = textOf(reference)
  return artifactIdIn(named) ?? named
}

/** A full download URL names one of our artifacts only if we have it. It may be another server's. */
async function findArtifact(named: string, ctx: Context): Promise<Artifact | undefined> {
  const id = artifactIdIn(named)
  if (!/^(https?|data):/i.test(named)) return ctx.artifacts.get(id ?? named)
  if (id === undefined) return undefined
  return ctx.artifacts.get(id).catch((error: unknown) => {
    if (error instanceof ApflowError && error.code === 'not_found') return undefined
    throw error
  })
}

async function resolve(reference: Reference, ctx: Context): Promise<Attachment> {
  const named = textOf(reference)
  const artifact = await findArtifact(named, ctx)
  if (!artifact) return { url: named }
  const { id, name, content_type, size, url } = artifact
  if (url !== null) return { url }
  if (size > LARGEST_ATTACHMENT)
    throw permanent(
      'invalid_input',
      `Artifact "${name}" has ${size} bytes; a model can be sent ${LARGEST_ATTACHMENT}.`,
    )
  return { name, content_type, bytes: await buffer((await ctx.artifacts.open(id)).body) }
}

function requireImage(content: Content): Content {
  if (isImage(content)) return content
  throw permanent('invalid_input', `"${content.name}" is ${content.content_type}, not an image.`)
}

/** A provider cannot reach this server, so an artifact travels as a data URL. */
export async function imagePart(reference: Reference, ctx: Context): Promise<JsonObject> {
  const found = await resolve(reference, ctx)
  return {
    type: 'image_url',
    image_url: { url: 'url' in found ? found.url : dataUrl(requireImage(found)) },
  }
}

/** For a provider that takes no URLs. */
export async function imageContent(reference: Reference, ctx: Context): Promise<Content> {
  const found = await resolve(reference, ctx)
  if (!('url' in found)) return requireImage(found)
  const inline = fromDataUrl(found.url)
  if (inline) return requireImage({ name: 'image', ...inline })
  const response = await ctx.fetch(found.url)
  const bytes = await readCapped(
    response,
    LARGEST_ATTACHMENT,
    `An image may have ${LARGEST_ATTACHMENT} bytes.`,
  )
  const name = new URL(found.url).pathname
  if (!response.ok)
    throw permanent('invalid_input', `The image ${name} answered ${response.status}.`)
  return requireImage({ name, content_type: response.headers.get('content-type') ?? '', bytes })
}

export function contentPart(content: Content): JsonObject {
  const { name, content_type, bytes } = content
  if (isImage(content)) return { type: 'image_url', image_url: { url: dataUrl(content) } }
  if (content_type === 'application/pdf')
    return { type: 'file', file: { filename: name, file_data: dataUrl(content) } }
  if (isUtf8(bytes) && !bytes.includes(0))
    return { type: 'text', text: `File "${name}":\n${bytes.toString()}` }
  throw permanent(
    'invalid_input',
    `"${name}" is ${content_type}. A model can be sent images, PDF, JSON and UTF-8 text.`,
  )
}

/** Content that is kept elsewhere is fetched by the provider: as a PDF if it looks like one. */
export function urlPart(url: string, contentType = ''): JsonObject {
  const isPdf = contentType === 'application/pdf' || /^data:application\/pdf|\.pdf(\?|$)/i.test(url)
  return isPdf
    ? { type: 'file', file: { filename: 'document.pdf', file_data: url } }
    : { type: 'image_url', image_url: { url } }
}

export async function anyPart(reference: Reference, ctx: Context): Promise<JsonObject> {
  const found = await resolve(reference, ctx)
  return 'url' in found ? urlPart(found.url) : contentPart(found)
}
