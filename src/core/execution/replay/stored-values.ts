// What steps return and throw, as it is stored and as it comes back.
import { thrownToJson } from '../../error-json.js'
import { ApflowError } from '../../errors.js'
import { cloneJson, isObject, setKey, toJson, type JsonObject } from '../../json.js'
import type { StoredValue } from '../../model/stored.js'
import type { Limits } from '../../limits.js'
import type { Redactor } from '../../../secrets/redactor.js'
import type { Vault } from '../../../secrets/vault.js'
import { TaskError } from '../../task-error.js'

export interface ValueContext {
  limits: Limits
  vault: Vault
  redactor: Redactor
}

/** An error comes back as the first of these that it is an instance of, or else as an `Error`. */
const errorClasses = new Map<string, abstract new (...args: never[]) => Error>([
  ['TaskError', TaskError],
  ['ApflowError', ApflowError],
  ['DOMException', DOMException],
  ['AggregateError', AggregateError],
  ['EvalError', EvalError],
  ['RangeError', RangeError],
  ['ReferenceError', ReferenceError],
  ['SyntaxError', SyntaxError],
  ['TypeError', TypeError],
  ['URIError', URIError],
])

function classOf(error: Error): string {
  for (const [name, errorClass] of errorClasses) if (error instanceof errorClass) return name
  return 'Error'
}

/** Inner errors come first, so that they are whole by the time that the outer ones are made. */
function pathsOf(value: unknown, classes: Map<unknown, string>): StoredValue['errors'] {
  const found: [string[], string][] = []
  const visit = (item: unknown, path: string[]): void => {
    if (typeof item !== 'object' || item === null) return
    for (const [key, inner] of Object.entries(item)) visit(inner, [...path, key])
    const className = classes.get(item)
    if (className !== undefined) found.push([path, className])
  }
  visit(value, [])
  return found
}

function store(
  copy: (onError: (fields: JsonObject, error: Error) => void) => unknown,
  { vault, redactor }: ValueContext,
): StoredValue {
  const classes = new Map<unknown, string>()
  const value = copy((fields, error) => classes.set(fields, classOf(error)))
  const errors = classes.size > 0 ? pathsOf(value, classes) : undefined
  const isSecret = value !== undefined && !redactor.isEmpty && redactor.finds(JSON.stringify(value))
  return isSecret ? { sealed: vault.seal(value), errors } : { value, errors }
}

/** Throws if the value cannot be stored. `subject` names it in that error. */
export function storeValue(value: unknown, subject: string, context: ValueContext): StoredValue {
  return store(
    (onError) => toJson(value, subject, 'result_bytes', context.limits, onError),
    context,
  )
}

/** Gives nothing if it is too large, or holds a secret that there is no key to encrypt. */
export function storeThrown(thrown: unknown, context: ValueContext): StoredValue | undefined {
  try {
    const stored = store((onError) => thrownToJson(thrown, onError), context)
    return JSON.stringify(stored).length <= context.limits.result_bytes ? stored : undefined
  } catch {
    return undefined
  }
}

function makeError({ name, message, ...fields }: JsonObject, className: string): Error {
  const text = typeof message === 'string' ? message : ''
  // The classes' own constructors take other arguments, and would set fields that the error lacked.
  const error: Error =
    className === 'DOMException'
      ? new DOMException(text, String(name))
      : Reflect.construct(Error, [text], errorClasses.get(className) ?? Error)
  for (const [key, value] of Object.entries({ name, ...fields })) {
    if (Reflect.get(error, key) === value) continue
    const enumerable = !['name', 'cause', 'errors'].includes(key)
    Object.defineProperty(error, key, { value, enumerable, writable: true, configurable: true })
  }
  return error
}

/** A fresh copy each time, so that the executor can change it. */
export function loadValue({ value, sealed, errors }: StoredValue, vault: Vault): unknown {
  const root: JsonObject = { value: sealed === undefined ? cloneJson(value) : vault.open(sealed) }
  for (const [path, className] of errors ?? []) {
    let holder = root
    let key = 'value'
    for (const next of path) [holder, key] = [Object(holder[key]), next]
    const fields = holder[key]
    if (isObject(fields)) setKey(holder, key, makeError(fields, className))
  }
  return root.value
}
