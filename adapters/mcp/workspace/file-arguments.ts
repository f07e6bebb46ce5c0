// The arguments of media tools that name files. All are checked before anything is stored or paid for.
import { invalid, type ApflowError } from '../../../src/core/errors.js'
import type { JsonObject } from '../../../src/core/json.js'
import { mediaTools, savedKind } from '../media-tools.js'
import type { Client } from '../options.js'
import { labelOf } from './paths.js'
import { isFileReference, readImage, storeImage, type ImageFile } from './read-image.js'
import { destinationOf, type Destination } from './write-file.js'

/** One use of an executor in a tool call. */
export interface ExecutorCall {
  id: string
  schema: JsonObject
  /** A copy, which is changed in place. */
  inputs: JsonObject
}

export function noWorkspace(label: string, { isStdio }: Client, otherwise: string): ApflowError {
  const reason = isStdio
    ? 'this server has no workspace. The user can add --workspace FOLDER to "apflow mcp" in the host\'s configuration'
    : 'a server that is reached over HTTP has no workspace'
  return invalid(`${label} cannot be used, since ${reason}. ${otherwise}`)
}

async function takeDestination(
  { id, schema, inputs }: ExecutorCall,
  client: Client,
): Promise<Destination | undefined> {
  const kind = savedKind(id, schema)
  if (!kind) return undefined
  const { output_path, overwrite = false } = inputs
  delete inputs.output_path
  delete inputs.overwrite
  if (output_path === undefined) return undefined
  if (typeof output_path !== 'string') throw invalid('output_path must be text.')
  if (typeof overwrite !== 'boolean') throw invalid('overwrite must be true or false.')
  const label = labelOf('output_path', output_path)
  if (!client.workspace) throw noWorkspace(label, client, 'Leave it out: the result has a link.')
  if (output_path.includes('${')) throw invalid(`${label} cannot hold a template.`)
  const destination = await destinationOf(client.workspace, output_path, overwrite, kind)
  const making = await client.saves?.runMaking(destination)
  if (making)
    throw invalid(`${label} is being made by run ${making}. Call wait_task with that run_id.`)
  // Other formats are converted when the file is written.
  if (/\.svg$/i.test(destination.path)) inputs.output_format ??= 'svg'
  return destination
}

/** Gives the files that the inputs name, by what was written. */
async function readImages(
  { id, inputs }: ExecutorCall,
  client: Client,
): Promise<[string, ImageFile][]> {
  const files: [string, ImageFile][] = []
  for (const field of Object.keys(mediaTools.get(id)?.reads ?? {})) {
    for (const given of [inputs[field]].flat()) {
      if (typeof given !== 'string' || !isFileReference(given)) continue
      const label = labelOf(field, given)
      if (!client.workspace) throw noWorkspace(label, client, 'Give a URL or an artifact:// link.')
      files.push([given, await readImage(client.workspace, given, label)])
    }
  }
  return files
}

/**
 * Replaces the paths of images by artifact ids, and takes `output_path` out of the inputs.
 * Gives the destination of each call that has one.
 */
export async function resolveFiles(
  calls: readonly ExecutorCall[],
  client: Client,
): Promise<Map<ExecutorCall, Destination>> {
  const destinations = new Map<ExecutorCall, Destination>()
  const paths = new Set<string>()
  const files = new Map<string, ImageFile>()
  const mediaCalls = calls.filter(({ id }) => mediaTools.has(id))
  for (const call of mediaCalls) {
    for (const [given, file] of await readImages(call, client)) files.set(given, file)
    const destination = await takeDestination(call, client)
    if (!destination) continue
    if (!destination.isFolder && paths.has(destination.path))
      throw invalid(`Two tasks have the output_path "${destination.path}". Give each its own.`)
    paths.add(destination.path)
    destinations.set(call, destination)
  }
  if (destinations.size > 0) await client.saves?.prepare()

  const ids = new Map<unknown, string>()
  for (const [given, file] of files)
    ids.set(given, await storeImage(file, client.core, client.caller))
  const stored = (given: unknown): unknown => ids.get(given) ?? given
  for (const { id, inputs } of mediaCalls) {
    for (const field of Object.keys(mediaTools.get(id)?.reads ?? {})) {
      const given = inputs[field]
      if (given !== undefined)
        inputs[field] = Array.isArray(given) ? given.map(stored) : stored(given)
    }
  }
  return destinations
}
