// Which input of a skill plain text stands for.
import { isObject, type JsonObject } from '../../src/core/json.js'
import { compileSchema } from '../../src/core/schema.js'
import { typedValue } from '../../src/core/typed-text.js'
import { propertiesOf, requiredOf, VariantReader } from '../transport/variants.js'

/** The input that text stands for at either URL: the one required string, or else one called text or prompt. */
export function textInput(schema: JsonObject, given: JsonObject): string | undefined {
  const declared = propertiesOf(schema)
  const isFreeString = (name: string): boolean =>
    !(name in given) && isObject(declared[name]) && declared[name].type === 'string'
  const missing = requiredOf(schema).filter(isFreeString)
  return missing.length === 1 ? missing[0] : ['text', 'prompt'].find(isFreeString)
}

function soleStringInput(schema: JsonObject, given: JsonObject): string | undefined {
  const [sole, another] = Object.entries(propertiesOf(schema))
  if (!sole || another || sole[0] in given) return undefined
  const [name, input] = sole
  const variants = new VariantReader(schema).variantsOf(input)
  return variants.some(({ type }) => type === 'string') ? name : undefined
}

/** At a skill's URL, text may also stand for the one missing input, or for a skill's only input. */
export function plainTextTarget(schema: JsonObject, given: JsonObject): string | undefined {
  const missing = requiredOf(schema).filter((name) => !(name in given))
  const soleMissing = missing.length === 1 ? missing[0] : undefined
  return textInput(schema, given) ?? soleMissing ?? soleStringInput(schema, given)
}

/** Whether a value is valid for a schema. Most are plain strings, which need no validator. */
export function fits(value: unknown, schema: JsonObject): boolean {
  const isFreeText = schema.type === 'string' && !(schema.enum ?? schema.format ?? schema.pattern)
  if (isFreeText) return typeof value === 'string'
  const checked = compileSchema(schema, 'input').check(value)
  return checked instanceof Promise || !checked.issues
}

export function fitsInput(value: unknown, name: string, schema: JsonObject): boolean {
  const input = propertiesOf(schema)[name]
  const { $schema, $defs, definitions } = schema
  return isObject(input) && fits(value, { $schema, $defs, definitions, ...input })
}

/** The first of the texts that suits an input, as the value that the input takes. */
export function suitableValue(texts: readonly string[], name: string, schema: JsonObject): unknown {
  const input = propertiesOf(schema)[name]
  const readings = texts.flatMap((text) => [typedValue(text, input), text])
  return readings.find((value) => fitsInput(value, name, schema))
}
