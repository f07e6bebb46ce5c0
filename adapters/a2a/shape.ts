// The SDK decodes a request without checking it, and answers what it stumbles over as an internal error.
import { invalid } from '../../src/core/errors.js'
import { isObject } from '../../src/core/json.js'

type Shape = 'text' | 'object' | 'texts' | 'objects'

const fields: Record<Shape, string> = {
  text: `id name tenant parent task_id context_id message_id config_id push_notification_config_id role kind
    text raw url uri bytes filename media_type mime_type file_with_bytes file_with_uri token scheme credentials
    status status_timestamp_after page_token page_size history_length`,
  object: `message request configuration config file authentication
    task_push_notification_config push_notification_config push_notification`,
  texts: 'extensions reference_task_ids accepted_output_modes schemes',
  objects: 'parts content',
}

/** The fields of both versions, by their name without case or underscores. Others are left alone. */
const shapes = new Map(
  Object.entries(fields).flatMap(([shape, names]) =>
    names.split(/\s+/).map((name) => [name.replaceAll('_', ''), shape] as const),
  ),
)

/** Deeper than any field of the protocol. */
const DEEPEST = 6

function checkText(value: unknown, path: string): void {
  // The SDK turns other plain values into text itself, except where it wants base64.
  const isBytes = /(raw|bytes)$/i.test(path)
  if (isBytes ? typeof value !== 'string' : typeof value === 'object' && value !== null)
    throw invalid(`${path} must be ${isBytes ? 'text in base64' : 'text or a number'}.`)
}

function checkObject(value: unknown, path: string, depth: number): void {
  if (!isObject(value)) throw invalid(`${path} must be an object.`)
  if (depth > DEEPEST) return
  if (value.kind === 'file' && !value.file) throw invalid(`${path}.file must be an object.`)
  for (const [name, field] of Object.entries(value)) {
    const shape = shapes.get(name.replaceAll('_', '').toLowerCase())
    if (shape === undefined || field === null) continue
    // Only 0.3 over REST has its parts in `content`.
    if (name === 'content' && value.parts && !Array.isArray(field)) continue
    const place = `${path}.${name}`
    const check = shape.startsWith('text') ? checkText : checkObject
    if (!shape.endsWith('s')) check(field, place, depth + 1)
    else if (!Array.isArray(field)) throw invalid(`${place} must be a list.`)
    else field.forEach((item, index) => check(item, `${place}[${index}]`, depth + 1))
  }
}

/** `name` is what the caller knows the value by. */
export function checkShape(value: unknown, name: 'params' | 'body', method?: string): void {
  if (!isObject(value)) return
  checkObject(value, name, 0)
  if (method === 'tasks/pushNotificationConfig/set' && !value.pushNotificationConfig)
    throw invalid('params.pushNotificationConfig is required.')
}
