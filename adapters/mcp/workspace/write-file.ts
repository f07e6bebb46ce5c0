// Writes an artifact into the workspace: whole or not at all, and over no file unless asked.
import { createHash, randomUUID } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { constants, copyFile, link, mkdir, rename, rm } from 'node:fs/promises'
import { dirname, extname, join, parse, resolve } from 'node:path'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { extension, lookup } from 'mime-types'
import type { ArtifactInfo } from '../../../src/artifacts/artifact.js'
import { fileNameOf } from '../../../src/artifacts/file-name.js'
import type { Core } from '../../../src/core/core.js'
import { invalid, systemCode } from '../../../src/core/errors.js'
import { convertImage, isRasterType } from '../images.js'
import type { MediaKind } from '../media-tools.js'
import { checkWritable, labelOf, resolveInside, shownPath, statIfThere } from './paths.js'

/** Where a file is to go. */
export interface Destination {
  workspace: string
  /** From the workspace. */
  path: string
  /** The file goes into this folder, under the artifact's own name. */
  isFolder: boolean
  overwrite: boolean
}

const extensions: Record<MediaKind, string[]> = {
  image: ['.png', '.jpg', '.jpeg', '.webp', '.gif', '.svg'],
  video: ['.mp4', '.webm', '.mov'],
}

/** Checks an `output_path`. With a `kind`, it must be the name of such a file. */
export async function destinationOf(
  workspace: string,
  given: string,
  overwrite: boolean,
  kind?: MediaKind,
): Promise<Destination> {
  const label = labelOf('output_path', given)
  const path = await resolveInside(workspace, given, label)
  const stats = await statIfThere(path)
  const isFolder = /[/\\]$/.test(given) || stats?.isDirectory() === true
  await checkWritable(workspace, isFolder ? join(path, 'file') : path, label)
  if (!isFolder && kind && !extensions[kind].includes(extname(path).toLowerCase()))
    throw invalid(
      `${label} must end in one of ${extensions[kind].join(', ')}, or in / for a folder.`,
    )
  if (!isFolder && stats && !overwrite)
    throw invalid(`${label} exists already. Choose another name, or set overwrite to true.`)
  if (!isFolder && stats && !stats.isFile()) throw invalid(`${label} is not a regular file.`)
  return { workspace, path: await shownPath(workspace, path), isFolder, overwrite }
}

async function sha256Of(path: string): Promise<string> {
  const hash = createHash('sha256')
  await pipeline(createReadStream(path), hash)
  return hash.digest('hex')
}

async function hasSameContent(path: string, draft: string): Promise<boolean> {
  const [stats, own] = await Promise.all([statIfThere(path), statIfThere(draft)])
  if (!stats?.isFile() || stats.size !== own?.size) return false
  return (await sha256Of(path)) === (await sha256Of(draft))
}

/** Gives false if another file has the name. The same content there means that it was saved before. */
async function claimName(draft: string, path: string): Promise<boolean> {
  try {
    // A link appears at once and replaces nothing, but not every file system has links.
    await link(draft, path).catch(() => copyFile(draft, path, constants.COPYFILE_EXCL))
    return true
  } catch (error) {
    if (systemCode(error) !== 'EEXIST') throw error
    return hasSameContent(path, draft)
  }
}

function numbered(path: string, number: number): string {
  const { dir, name, ext } = parse(path)
  return number === 1 ? path : join(dir, `${name}-${number}${ext}`)
}

/** An extension must not lie about a picture or a video: it is converted, or else the extension changes. */
async function inFormatOf(
  path: string,
  { content_type }: ArtifactInfo,
  body: Readable,
): Promise<{ path: string; body: Readable }> {
  const wanted = lookup(path) || ''
  const isMedia = (type: string): boolean => /^(image|video)\//.test(type)
  if (wanted === content_type || !isMedia(wanted) || !isMedia(content_type)) return { path, body }
  const { dir, name, ext } = parse(path)
  const renamed = join(dir, `${name}.${extension(content_type) || ext.slice(1)}`)
  if (!isRasterType(wanted) || !isRasterType(content_type)) return { path: renamed, body }
  const bytes = await buffer(body)
  const converted = await convertImage(bytes, wanted)
  return { path: converted ? path : renamed, body: Readable.from([converted ?? bytes]) }
}

/**
 * Gives the path that was written. The second of several files is `name-2`, and so is a file whose
 * name has been taken since it was checked.
 */
export async function writeArtifact(
  core: Core,
  artifact: ArtifactInfo,
  { workspace, path: given, isFolder, overwrite }: Destination,
  index = 0,
): Promise<string> {
  const label = labelOf('output_path', given)
  // Links may have changed since the call, so the path is resolved again.
  const named = isFolder ? join(given, fileNameOf(artifact.name)) : given
  const wanted = await resolveInside(workspace, resolve(workspace, named), label)
  await checkWritable(workspace, wanted, label)
  await mkdir(dirname(wanted), { recursive: true })
  const draft = join(dirname(wanted), `.apflow-${randomUUID()}.tmp`)
  try {
    const opened = await core.openArtifact(artifact.id)
    const { path, body } = await inFormatOf(wanted, artifact, opened.body)
    await pipeline(body, createWriteStream(draft, { flags: 'wx', flush: true }))
    let number = isFolder ? 1 : index + 1
    if (overwrite && number === 1 && path === wanted) await rename(draft, path)
    else while (!(await claimName(draft, numbered(path, number)))) number++
    return await shownPath(workspace, numbered(path, number))
  } finally {
    await rm(draft, { force: true })
  }
}
