// From the text, data and files of a message to the inputs of a skill.
import { lookup } from 'mime-types'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type Message, type MessagePart } from '../../src/core/model/message.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { ASK_FOR } from '../../src/core/tree/asked-inputs.js'
import { typedValue } from '../../src/core/typed-text.js'
import { propertiesOf, requiredOf } from '../transport/variants.js'
import { dataOf, jsonObjectIn, mergedData, textsOf } from './parts.js'
import { plainTextTarget, suitableValue } from './text-inputs.js'
import { lossIn, repairedJson } from './written-inputs.js'

/** An input that can also come from a task's params is optional in the schema, and says so in words. */
function describedAsRequired(schema: JsonObject): string[] {
  return Object.entries(propertiesOf(schema))
    .filter(([, input]) => isObject(input) && String(input.description).startsWith('Required.'))
    .map(([name]) => name)
}

function imageUrl(part: MessagePart): string[] {
  if (part.type !== 'file' && part.type !== 'url') return []
  const name = part.name ?? (part.type === 'url' ? part.url.replace(/[?#].*/s, '') : '')
  const type = part.content_type ?? lookup(name)
  if (!type || !type.startsWith('image/')) return []
  return [part.type === 'url' ? part.url : `data:${type};base64,${part.base64}`]
}

/** One image goes to `image_url` if the skill has that input. Otherwise images go to `images`. */
function imageInputs({ parts }: Message, schema: JsonObject, given: JsonObject): JsonObject {
  const declared = propertiesOf(schema)
  const takesImages = 'images' in declared || 'image_url' in declared
  if (!takesImages || 'images' in given || 'image_url' in given) return {}
  const urls = parts.flatMap(imageUrl)
  if (urls.length === 0) return {}
  const takesOne = 'image_url' in declared && (urls.length === 1 || !('images' in declared))
  return takesOne ? { image_url: urls[0] } : { images: urls }
}

/** Text that suits no input, such as a sentence where a URL is needed, is left to `ctx.message`. */
function plainTextInputs(message: Message, schema: JsonObject, given: JsonObject): JsonObject {
  const name = plainTextTarget(schema, given)
  if (name === undefined) return {}
  const value = suitableValue(textsOf(message), name, schema)
  return value === undefined ? {} : { [name]: value }
}

/**
 * The inputs for a message at the skill's own URL, given those that it has `written` as JSON text.
 * The task asks for required ones that are missing.
 */
export function readInputs(
  message: Message,
  skill: ExecutorInfo,
  written: JsonObject | undefined,
): JsonObject {
  const schema = skill.input_schema
  const text = textOf(message)
  const inputs = { ...written, ...mergedData(message) }
  if (!written) Object.assign(inputs, plainTextInputs(message, schema, inputs))
  // A language model reads the files beside its prompt from the message itself.
  const readsFiles = skill.tags.includes('llm') && inputs.prompt === text
  if (!readsFiles) Object.assign(inputs, imageInputs(message, schema, inputs))
  const required = new Set([...requiredOf(schema), ...describedAsRequired(schema)])
  const missing = [...required].filter((name) => !(name in inputs))
  return missing.length > 0 && isObject(schema.properties)
    ? { ...inputs, [ASK_FOR]: missing }
    : inputs
}

/** An object that would lose something is left as it was written, and the core says what is wrong with it. */
function objectInAnswer(message: Message, schema: JsonObject): JsonObject | undefined {
  // The question's alternatives only say that at least one input is needed.
  const { anyOf: _atLeastOne, ...inputsSchema } = schema
  const written = repairedJson(message, inputsSchema)
  if (!written) return undefined
  return lossIn(written, schema) === undefined ? written.value : jsonObjectIn(written.text)
}

/** The answer to a task that asks for inputs: some of them by name, or the value of the first. */
export function readMissingInputs(message: Message, schema: JsonObject): JsonObject {
  const declared = propertiesOf(schema)
  const [first = ''] = [schema.anyOf].flat().filter(isObject).flatMap(requiredOf)
  const [data] = dataOf(message)
  const text = textsOf(message).at(-1) ?? ''
  const images = imageInputs(message, schema, {})
  if (data === undefined && (!text || first in images)) return images
  const given = data === undefined ? objectInAnswer(message, schema) : data
  const keys = isObject(given) ? Object.keys(given) : []
  if (isObject(given) && keys.some((key) => Object.hasOwn(declared, key)))
    return { ...images, ...given }
  // In A2A 0.3, data is always an object.
  const value = isObject(given) && keys.join() === 'value' ? given.value : given
  return { ...images, [first]: value ?? typedValue(text, declared[first]) }
}
