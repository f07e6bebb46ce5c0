// Every path that a model writes is resolved here, so that nothing outside the workspace is reached.
import type { Stats } from 'node:fs'
import { access, constants, lstat, realpath } from 'node:fs/promises'
import { basename, dirname, isAbsolute, join, relative, resolve, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { invalid, messageOf, systemCode } from '../../../src/core/errors.js'

const LONGEST_NAME_BYTES = 240

export function statIfThere(path: string): Promise<Stats | undefined> {
  return lstat(path).catch((error: unknown) => {
    if (['ENOENT', 'ENOTDIR'].includes(systemCode(error) ?? '')) return undefined
    throw error
  })
}

/** The nearest of a path and the folders above it that exists. */
async function existingPart(path: string): Promise<string> {
  let found = path
  while (found !== dirname(found) && !(await statIfThere(found))) found = dirname(found)
  return found
}

function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path)
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way)
}

function pathOf(given: string, label: string): string {
  if (/^file:/i.test(given)) {
    try {
      return fileURLToPath(given)
    } catch (error) {
      throw invalid(`${label} is not the URL of a local file: ${messageOf(error)}.`)
    }
  }
  if (/^([a-z][\w+.-]+:\/\/|~([/\\]|$))|\p{Cc}/iu.test(given))
    throw invalid(`${label} is not a path in the workspace. Write it like assets/logo.png.`)
  return given
}

/** How messages name a path argument. */
export function labelOf(field: string, given: string): string {
  return `${field}: ${JSON.stringify(given.slice(0, 300))}`
}

/** The real path of a file in the workspace, with all links followed. The file need not exist. */
export async function resolveInside(
  workspace: string,
  given: string,
  label: string,
): Promise<string> {
  const root = await realpath(workspace)
  const path = resolve(root, pathOf(given, label))
  const follow = async (): Promise<string> => {
    const existing = await existingPart(path)
    return join(await realpath(existing), relative(existing, path))
  }
  const real = await follow().catch((error: unknown) => {
    // Why a path outside cannot be followed is none of the caller's business.
    if (!isInside(root, path)) return path
    const isBrokenLink = systemCode(error) === 'ENOENT'
    throw invalid(
      `${label} cannot be used: ${isBrokenLink ? 'it is a broken link' : messageOf(error)}.`,
    )
  })
  if (isInside(root, real)) return real
  throw invalid(`${label} is outside the workspace, which is ${root}.`)
}

/** Refuses a resolved path at which no file can be made. */
export async function checkWritable(workspace: string, path: string, label: string): Promise<void> {
  const names = relative(await realpath(workspace), path).split(sep)
  // Git runs programs that its own files name.
  if (names.some((name) => name.toLowerCase() === '.git'))
    throw invalid(`${label} is in Git's own folder, where nothing is written.`)
  if (names.some((name) => Buffer.byteLength(name) > LONGEST_NAME_BYTES))
    throw invalid(`${label} has a name that is too long.`)
  const folder = await existingPart(dirname(path))
  if (!(await lstat(folder)).isDirectory())
    throw invalid(`${label} cannot be written, since ${basename(folder)} is not a folder.`)
  await access(folder, constants.W_OK).catch((error: unknown) => {
    throw invalid(`${label} cannot be written: ${messageOf(error)}.`)
  })
}

/** A resolved path as the user would write it: from the workspace, with forward slashes. */
export async function shownPath(workspace: string, path: string): Promise<string> {
  return relative(await realpath(workspace), path).replaceAll(sep, '/')
}
