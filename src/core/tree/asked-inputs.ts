// Inputs that a caller has left out on purpose, so that the task asks for them before it works.
import { pathMatcher } from '../../secrets/masking.js'
import { isObject, type JsonObject } from '../json.js'
import type { RegisteredExecutor } from '../registry.js'

/** The reserved input that lists their names. It is also the name of the question. */
export const ASK_FOR = '$ask_for'

export interface AskedInputs {
  /** The inputs without the reserved one. */
  given: JsonObject
  names: string[]
  /** The schemas of the inputs that an answer may set. */
  properties: JsonObject
}

/** Credentials are never asked for, because answers are stored unencrypted. */
export function askedInputs(
  inputs: JsonObject,
  { executor, input }: RegisteredExecutor,
): AskedInputs | undefined {
  const declared = input?.json.properties
  if (!Array.isArray(inputs[ASK_FOR]) || !isObject(declared)) return undefined
  const { [ASK_FOR]: listed, ...given } = inputs
  const holdsCredential = pathMatcher(
    (executor.credentials ?? []).map((path) => path.replace(/\..*/, '')),
  )
  const properties = Object.fromEntries(
    Object.entries(declared).filter(([name]) => !holdsCredential([name])),
  )
  const names = [listed]
    .flat()
    .map(String)
    .filter((name) => Object.hasOwn(properties, name))
  return { given, names, properties }
}
