// From the text, data and files of a message to the inputs of a skill.
import { lookup } from 'mime-types'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type Message, type MessagePart } from '../../src/core/model/message.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { compileSchema } from '../../src/core/schema.js'
import { ASK_FOR } from '../../src/core/tree/asked-inputs.js'
import { typedValue } from '../../src/core/typed-text.js'
import { dataOf, jsonObjectIn, mergedData } from './parts.js'

function propertiesOf({ properties }: JsonObject): JsonObject {
  return isObject(properties) ? properties : {}
}

function requiredOf({ required }: JsonObject): string[] {
  return Array.isArray(required) ? required.map(String) : []
}

/** An input that can also come from a task's params is optional in the schema, and says so in words. */
function describedAsRequired(schema: JsonObject): string[] {
  return Object.entries(propertiesOf(schema))
    .filter(([, input]) => isObject(input) && String(input.description).startsWith('Required.'))
    .map(([name]) => name)
}

/** The input that plain text stands for: the one required string, or else one called text or prompt. */
export function textInput(schema: JsonObject, given: JsonObject): string | undefined {
  const declared = propertiesOf(schema)
  const isFreeString = (name: string): boolean =>
    !(name in given) && isObject(declared[name]) && declared[name].type === 'string'
  const missing = requiredOf(schema).filter(isFreeString)
  return missing.length === 1 ? missing[0] : ['text', 'prompt'].find(isFreeString)
}

/** The message's text as inputs, if it is a JSON object with the keys of the schema. */
export function inputsInText(message: Message, schema: JsonObject): JsonObject | undefined {
  const written = jsonObjectIn(message)
  const declared = propertiesOf(schema)
  if (!written || Object.keys(declared).length === 0) return written
  const keys = Object.keys(written)
  const known = keys.filter((key) => Object.hasOwn(declared, key))
  if (known.length === keys.length) return written
  const isComplete = known.length > 0 && requiredOf(schema).every((name) => name in written)
  return isComplete && schema.additionalProperties !== false ? written : undefined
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

/** Whether a value is valid for an input. Most are plain strings, which need no validator. */
function fits(value: unknown, name: string, schema: JsonObject): boolean {
  const input = propertiesOf(schema)[name]
  if (!isObject(input)) return false
  const isFreeText = input.type === 'string' && !(input.enum ?? input.format ?? input.pattern)
  if (isFreeText) return true
  const { $schema, $defs, definitions } = schema
  const checked = compileSchema({ $schema, $defs, definitions, ...input }, 'input').check(value)
  return checked instanceof Promise || !checked.issues
}

/** Text that suits no input, such as a sentence where a URL is needed, is left to `ctx.message`. */
function plainTextInputs(text: string, schema: JsonObject, given: JsonObject): JsonObject {
  const missing = requiredOf(schema).filter((name) => !(name in given))
  const name = textInput(schema, given) ?? (missing.length === 1 ? missing[0] : undefined)
  if (!text || name === undefined) return {}
  const value = typedValue(text, propertiesOf(schema)[name])
  return fits(value, name, schema) ? { [name]: value } : {}
}

/** The inputs for a message at the skill's own URL. The task asks for required ones that are missing. */
export function readInputs(message: Message, skill: ExecutorInfo): JsonObject {
  const schema = skill.input_schema
  const text = textOf(message)
  const written = inputsInText(message, schema)
  const inputs = { ...written, ...mergedData(message) }
  if (!written) Object.assign(inputs, plainTextInputs(text, schema, inputs))
  // A language model reads the files beside its prompt from the message itself.
  const readsFiles = skill.tags.includes('llm') && inputs.prompt === text
  if (!readsFiles) Object.assign(inputs, imageInputs(message, schema, inputs))
  const required = new Set([...requiredOf(schema), ...describedAsRequired(schema)])
  const missing = [...required].filter((name) => !(name in inputs))
  return missing.length > 0 && isObject(schema.properties)
    ? { ...inputs, [ASK_FOR]: missing }
    : inputs
}

/** The answer to a task that asks for inputs: some of them by name, or the value of the first. */
export function readMissingInputs(message: Message, schema: JsonObject): JsonObject {
  const declared = propertiesOf(schema)
  const [first = ''] = [schema.anyOf].flat().filter(isObject).flatMap(requiredOf)
  const [data] = dataOf(message)
  const text = textOf(message)
  const images = imageInputs(message, schema, {})
  if (data === undefined && (!text || first in images)) return images
  const given = data === undefined ? jsonObjectIn(message) : data
  const keys = isObject(given) ? Object.keys(given) : []
  if (isObject(given) && keys.some((key) => Object.hasOwn(declared, key)))
    return { ...images, ...given }
  // In A2A 0.3, data is always an object.
  const value = isObject(given) && keys.join() === 'value' ? given.value : given
  return { ...images, [first]: value ?? typedValue(text, declared[first]) }
}
