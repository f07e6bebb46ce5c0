// The built-in tools that read or make images and video, and so work with files.
import type { JsonObject } from '../../src/core/json.js'
import { propertiesOf, requiredOf } from '../transport/variants.js'

export type MediaKind = 'image' | 'video'

interface MediaTool {
  /** The inputs that name one image, or a list of them. */
  reads: Record<string, { isList?: boolean; purpose: string }>
  makes?: MediaKind
}

export const mediaTools: ReadonlyMap<string, MediaTool> = new Map<string, MediaTool>([
  [
    'image_executor',
    { makes: 'image', reads: { images: { isList: true, purpose: 'Images to edit or to follow' } } },
  ],
  [
    'video_executor',
    {
      makes: 'video',
      reads: {
        image_url: { purpose: 'A picture to animate, as the first frame' },
        last_image_url: { purpose: 'The last frame' },
        images: { isList: true, purpose: 'References for style or subject' },
      },
    },
  ],
  ['llm_executor', { reads: { images: { isList: true, purpose: 'Images to look at' } } }],
])

/** The arguments that say where a result is saved. The adapter takes them, and not the executor. */
export function outputProperties(example: string): JsonObject {
  return {
    output_path: {
      type: 'string',
      minLength: 1,
      description: `Save it in the project as this file, such as ${example}.`,
    },
    overwrite: { type: 'boolean', description: 'Replace the file if it exists.' },
  }
}

/** Whether the adapter saves this executor's files. One with an `output_path` of its own does that itself. */
export function savedKind(id: string, schema: JsonObject): MediaKind | undefined {
  return Object.hasOwn(propertiesOf(schema), 'output_path') ? undefined : mediaTools.get(id)?.makes
}

/** The schema with `output_path` and `overwrite`, if the executor makes files. */
export function withOutputPath(id: string, schema: JsonObject): JsonObject {
  const kind = savedKind(id, schema)
  if (!kind) return schema
  const added = outputProperties(kind === 'image' ? 'assets/logo.png' : 'assets/intro.mp4')
  return { ...schema, properties: { ...propertiesOf(schema), ...added } }
}

/** The schema that is listed for a media tool. Any other executor's is given back as it is. */
export function listedMediaSchema(
  id: string,
  schema: JsonObject,
  hasWorkspace: boolean,
): JsonObject {
  const tool = mediaTools.get(id)
  if (!tool) return schema
  const properties = { ...propertiesOf(hasWorkspace ? withOutputPath(id, schema) : schema) }
  const forms = `${hasWorkspace ? 'project path, ' : ''}artifact:// link or URL`
  for (const [name, { isList, purpose }] of Object.entries(tool.reads)) {
    if (!properties[name]) continue
    const type = isList ? { type: 'array', items: { type: 'string' } } : { type: 'string' }
    properties[name] = { ...type, description: `${purpose}: ${forms}.` }
  }
  // A task may name its model in `params`, but a tool call has only inputs.
  const needsModel = tool.makes !== undefined && properties.model !== undefined
  return {
    ...schema,
    properties,
    required: [...requiredOf(schema), ...(needsModel ? ['model'] : [])],
  }
}
