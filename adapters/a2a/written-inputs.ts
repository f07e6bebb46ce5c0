// Inputs that are written as JSON text. Language models write these, so they are repaired as MCP arguments are.
import { invalid } from '../../src/core/errors.js'
import { unknownFields } from '../../src/core/issues.js'
import type { JsonObject } from '../../src/core/json.js'
import type { Message } from '../../src/core/model/message.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { roundedNumberIn } from '../transport/exact-numbers.js'
import { describeMisspelt, repairArguments, type Repaired } from '../transport/repair.js'
import { propertiesOf, requiredOf } from '../transport/variants.js'
import { jsonObjectIn, textsOf } from './parts.js'
import { fitsInput, plainTextTarget } from './text-inputs.js'

export interface Written extends Repaired<JsonObject> {
  text: string
}

/** The JSON object in the message's text, or else in its last text part, repaired for a schema. */
export function repairedJson(message: Message, schema: JsonObject): Written | undefined {
  for (const text of textsOf(message)) {
    const object = jsonObjectIn(text)
    if (object) return { ...repairArguments(object, schema), text }
  }
  return undefined
}

export function writtenFor(message: Message, skill: ExecutorInfo): Written | undefined {
  return repairedJson(message, skill.accepted_schema ?? skill.input_schema)
}

/** Says what the skill would not get if the repaired object were taken as its inputs. */
export function lossIn(written: Written, schema: JsonObject): string | undefined {
  const { misspelt, ignored, text } = written
  if (misspelt.length > 0) return describeMisspelt(misspelt)
  const paths = ignored.map(({ path }) => path)
  if (paths.length > 0) return unknownFields(paths, Object.keys(propertiesOf(schema)))
  const rounded = roundedNumberIn(text)
  return rounded && `The number ${rounded.slice(0, 100)} would be rounded. Write it as a string.`
}

/** Whether the object is meant as the inputs, and not as a document for the input that takes text. */
function isMeantAsInputs(written: Written, schema: JsonObject, isLossless: boolean): boolean {
  const { value, misspelt } = written
  const declared = Object.keys(propertiesOf(schema))
  const keys = Object.keys(value)
  const known = declared.length === 0 ? keys : keys.filter((key) => declared.includes(key))
  const required = requiredOf(schema)
  const target = plainTextTarget(schema, {})
  const setsOthers = misspelt.length > 0 || known.some((key) => key !== target)
  if (!isLossless) {
    const setsMainInput = known.some((key) => key === target || required.includes(key))
    return setsOthers && (setsMainInput || target === undefined)
  }
  // The schema allows further keys, so it takes the required ones to tell inputs from a document.
  if (known.length < keys.length) return known.length > 0 && required.every((name) => name in value)
  const [only] = known
  return setsOthers || only === undefined || fitsInput(value[only], only, schema)
}

/** The message's JSON text as inputs. Text that is meant as inputs is refused if a part would be lost. */
export function inputsInText(message: Message, skill: ExecutorInfo): JsonObject | undefined {
  const written = writtenFor(message, skill)
  if (!written) return undefined
  const loss = lossIn(written, skill.input_schema)
  if (!isMeantAsInputs(written, skill.input_schema, loss === undefined)) return undefined
  if (loss !== undefined) throw invalid(`The inputs of ${skill.id}: ${loss}`)
  return written.value
}
