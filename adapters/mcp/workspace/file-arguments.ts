// The arguments of media tools that name files. All are checked before anything is stored or paid for.
import { invalid, type ApflowError } from '../../../src/core/errors.js'
import { isObject, type JsonObject } from '../../../src/core/json.js'
import { mediaTools, savedKind } from '../media-tools.js'
import type { Client } from '../options.js'
import { keyOf, WrittenOrder } from '../written-tree.js'
import { labelOf, resolveInside, shownPath } from './paths.js'
import { isFileReference, readImage, storeImage, type ImageFile } from './read-image.js'
import { destinationOf, type Destination } from './write-file.js'

/** One use of an executor in a tool call. */
export interface ExecutorCall {
  id: string
  schema: JsonObject
  /** A copy, which is changed in place. */
  inputs: JsonObject
  /** The task that it belongs to, if that was written out. */
  task?: JsonObject
}

export function noWorkspace(label: string, { isStdio }: Client, otherwise: string): ApflowError {
  const reason = isStdio
    ? 'this server has no workspace. The user can add --workspace FOLDER to "apflow mcp" in the host\'s configuration'
    : 'a server that is reached over HTTP has no workspace'
  return invalid(`${label} cannot be used, since ${reason}. ${otherwise}`)
}

/** Gives the path from the workspace, unless another run is still making that file. */
async function settledPath(
  workspace: string,
  given: string,
  label: string,
  { saves }: Client,
): Promise<string> {
  const path = await shownPath(workspace, await resolveInside(workspace, given, label))
  const making = await saves?.runMaking(workspace, path)
  if (!making) return path
  throw invalid(`${label} is being made by run ${making}. Call wait_task with that run_id.`)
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
  await settledPath(client.workspace, output_path, label, client)
  const destination = await destinationOf(client.workspace, output_path, overwrite, kind)
  // Other formats are converted when the file is written.
  if (/\.svg$/i.test(destination.path)) inputs.output_format ??= 'svg'
  return destination
}

async function takeDestinations(
  calls: readonly ExecutorCall[],
  client: Client,
): Promise<Map<ExecutorCall, Destination>> {
  const destinations = new Map<ExecutorCall, Destination>()
  const paths = new Set<string>()
  for (const call of calls) {
    const destination = await takeDestination(call, client)
    if (!destination) continue
    if (!destination.isFolder && paths.has(destination.path))
      throw invalid(`Two tasks have the output_path "${destination.path}". Give each its own.`)
    paths.add(destination.path)
    destinations.set(call, destination)
  }
  return destinations
}

/** A path among the image inputs of a call. */
interface PathInput {
  call: ExecutorCall
  field: string
  given: string
}

function pathInputsOf(call: ExecutorCall): PathInput[] {
  return Object.keys(mediaTools.get(call.id)?.reads ?? {}).flatMap((field) =>
    [call.inputs[field]]
      .flat()
      .filter((given) => typeof given === 'string')
      .filter(isFileReference)
      .map((given) => ({ call, field, given })),
  )
}

function replacePath({ call: { inputs }, field, given }: PathInput, reference: string): void {
  const replaced = (value: unknown): unknown => (value === given ? reference : value)
  const values = inputs[field]
  inputs[field] = Array.isArray(values) ? values.map(replaced) : replaced(values)
}

/** The tasks that save an image, by the path of that image. */
function imageMakers(
  destinations: ReadonlyMap<ExecutorCall, Destination>,
): Map<string, JsonObject> {
  const makers = new Map<string, JsonObject>()
  for (const [{ id, schema, task }, { path, isFolder }] of destinations) {
    const savesImage = savedKind(id, schema) === 'image' && !isFolder
    if (task && savesImage && task.enabled !== false) makers.set(path, task)
  }
  return makers
}

/** Whether a call reads or writes a file in the workspace. */
export function usesFiles(call: ExecutorCall): boolean {
  const isSaved = savedKind(call.id, call.schema) && call.inputs.output_path !== undefined
  return isSaved || pathInputsOf(call).length > 0
}

/**
 * Takes `output_path` out of the inputs, and gives the destination of each call that has one.
 * The path of an image becomes a template if another of the tasks saves that image and can run
 * first, and otherwise the id of an artifact with the file's present content.
 */
export async function resolveFiles(
  calls: readonly ExecutorCall[],
  tasks: readonly unknown[],
  client: Client,
): Promise<Map<ExecutorCall, Destination>> {
  const { workspace, core, caller, saves } = client
  const destinations = await takeDestinations(calls, client)
  const makers = imageMakers(destinations)
  const order = new WrittenOrder(makers.size > 0 ? tasks.filter(isObject) : [])
  const files = new Map<string, ImageFile>()
  const readers: [PathInput, path: string][] = []
  // Of two tasks that read each other's file, the one that is listed later waits.
  for (const input of calls.toReversed().flatMap(pathInputsOf)) {
    const { call, field, given } = input
    const label = labelOf(field, given)
    if (!workspace) throw noWorkspace(label, client, 'Give a URL or an artifact:// link.')
    const path = await settledPath(workspace, given, label, client)
    const maker = makers.get(path)
    if (maker && call.task && order.tryToAdd(call.task, maker)) {
      replacePath(input, `\${tasks["${keyOf(maker, tasks)}"].output.artifact_id}`)
      continue
    }
    if (!files.has(path)) files.set(path, await readImage(workspace, given, label))
    readers.push([input, path])
  }
  if (destinations.size > 0) await saves?.prepare()

  for (const [path, file] of files) {
    const id = await storeImage(file, core, caller)
    for (const [input, read] of readers) if (read === path) replacePath(input, id)
  }
  return destinations
}
