// Workspace files as inputs. They become artifacts, since the task may run in another process or later.
import { createHash } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { basename } from 'node:path'
import { imageTypeOf, LARGEST_ATTACHMENT } from '../../../src/artifacts/images.js'
import type { Caller } from '../../../src/core/caller.js'
import type { Core } from '../../../src/core/core.js'
import { invalid, messageOf } from '../../../src/core/errors.js'
import type { Image } from '../images.js'
import { resolveInside, statIfThere } from './paths.js'

export interface ImageFile extends Image {
  name: string
}

/** Whether an image input names a file, as opposed to a URL, an artifact or a template. */
export function isFileReference(text: string): boolean {
  if (/^file:/i.test(text)) return true
  const isElsewhere = /^(https?:|data:|artifact:|\/api\/v1\/artifacts\/)|\$\{/i.test(text)
  return !isElsewhere && !/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text)
}

/** A file counts as an image by its content. Its name could hide a key or a source file. */
export async function readImage(
  workspace: string,
  given: string,
  label: string,
): Promise<ImageFile> {
  const path = await resolveInside(workspace, given, label)
  const stats = await statIfThere(path)
  if (!stats) throw invalid(`${label} is no file in the workspace, and no artifact link or URL.`)
  if (!stats.isFile()) throw invalid(`${label} is not a file.`)
  if (stats.size > LARGEST_ATTACHMENT)
    throw invalid(`${label} has ${stats.size} bytes; a model can be sent ${LARGEST_ATTACHMENT}.`)
  const bytes = await readFile(path).catch((error: unknown) => {
    throw invalid(`${label} cannot be read: ${messageOf(error)}.`)
  })
  const content_type = imageTypeOf(bytes)
  if (!content_type) throw invalid(`${label} is not a PNG, JPEG, GIF or WebP image.`)
  return { name: basename(path), bytes, content_type }
}

/** Gives the id of an artifact with this content. A recent one is used again, such as the one that the file was saved from. */
export async function storeImage(
  { name, bytes, content_type }: ImageFile,
  core: Core,
  caller: Caller | undefined,
): Promise<string> {
  const sha256 = createHash('sha256').update(bytes).digest('hex')
  const { items } = await core.call('artifacts.list', {}, caller)
  const same = items.find((artifact) => artifact.binary && artifact.sha256 === sha256)
  return (same ?? (await core.saveArtifact({ name, content_type, content: bytes }, caller))).id
}
