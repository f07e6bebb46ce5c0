import { thrownToJson, type ErrorListener } from './error-json.js'
import { invalid } from './errors.js'
import { limitExceeded, type Limits } from './limits.js'

export type JsonObject = Record<string, unknown>

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

/** Plain assignment would let a `__proto__` key replace the prototype. */
export function setKey(target: JsonObject, key: string, value: unknown): void {
  if (key !== '__proto__') target[key] = value
  else
    Object.defineProperty(target, key, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    })
}

const unchanged = (text: string): string => text

/** A deep copy in which `change` has replaced every string. Depth is bounded by `toJson`. */
export function mapStrings(
  value: unknown,
  change: (text: string, path: readonly string[]) => unknown,
  changeKey: (key: string) => string = unchanged,
  path: string[] = [],
): unknown {
  if (typeof value === 'string') return change(value, path)
  if (typeof value !== 'object' || value === null) return value
  const below = (key: string, item: unknown): unknown => {
    path.push(key)
    const changed = mapStrings(item, change, changeKey, path)
    path.pop()
    return changed
  }
  if (Array.isArray(value)) return value.map((item, index) => below(String(index), item))
  const copy: JsonObject = {}
  for (const [key, item] of Object.entries(value)) setKey(copy, changeKey(key), below(key, item))
  return copy
}

/** Values cross into and out of the engine as copies, so nobody can change its state by accident. */
export function cloneJson<T>(value: T): T
export function cloneJson(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map((item: unknown) => cloneJson(item))
  const copy: JsonObject = {}
  for (const [key, item] of Object.entries(value)) setKey(copy, key, cloneJson(item))
  return copy
}

/** Parses text that this program wrote itself, and whose shape is therefore known. */
// oxlint-disable-next-line typescript/no-unnecessary-type-parameters
export function parseOwn<T>(text: string): T
export function parseOwn(text: string): unknown {
  const value: unknown = JSON.parse(text)
  return value
}

function hasToJson(value: JsonObject): value is { toJSON(): unknown } {
  return typeof value.toJSON === 'function'
}

/** An object of a class that keeps its state where JSON cannot see it, as a RegExp or Headers does. */
function hiddenState(value: JsonObject): string | undefined {
  const prototype: unknown = Object.getPrototypeOf(value)
  const isOfClass =
    typeof value.constructor === 'function' &&
    prototype !== null &&
    Object.getPrototypeOf(prototype) !== null
  if (!isOfClass || hasToJson(value) || Object.keys(value).length > 0) return undefined
  return `an object of the class ${value.constructor.name}, which has no fields that JSON can carry; convert it to plain data`
}

function unrepresentable(value: unknown): string | undefined {
  if (typeof value === 'bigint') return 'a BigInt; convert it to a number or a string'
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) {
    return 'binary data; save it as an artifact'
  }
  if (value instanceof Map) return 'a Map; convert it with Object.fromEntries'
  if (value instanceof Set) return 'a Set; convert it to an array'
  if (value instanceof Promise) return 'a promise; await it first'
  if (value instanceof Response) return 'a Response; read its body first'
  return isObject(value) && !(value instanceof Error) ? hiddenState(value) : undefined
}

/**
 * Copies a value as JSON would carry it, within the size and depth limits.
 * An error keeps its name, message, fields and cause. What else JSON would turn into `{}` is refused.
 */
export function toJson(
  value: unknown,
  subject: string,
  sizeLimit: 'request_bytes' | 'result_bytes',
  limits: Limits,
  onError?: ErrorListener,
): unknown {
  let bytesLeft = limits[sizeLimit]

  function spend(bytes: number): void {
    bytesLeft -= bytes
    if (bytesLeft < 0) throw limitExceeded(`${subject} is too large`, sizeLimit, limits[sizeLimit])
  }

  function copy(item: unknown, depth: number): unknown {
    if (typeof item === 'string') {
      spend((item.length < 64 ? item.length : Buffer.byteLength(item)) + 2)
      return item
    }
    spend(2)
    if (typeof item === 'number') return Number.isFinite(item) ? item : null
    if (typeof item === 'boolean' || item === null) return item
    if (typeof item !== 'object' && typeof item !== 'bigint') return undefined
    if (depth >= limits.json_depth) {
      const what = `${subject} is nested too deeply, or contains itself`
      throw limitExceeded(what, 'json_depth', limits.json_depth)
    }
    if (Array.isArray(item)) return Array.from(item, (element) => copy(element, depth + 1) ?? null)
    const problem = item.constructor === Object ? undefined : unrepresentable(item)
    if (problem !== undefined || !isObject(item)) throw invalid(`${subject} holds ${problem}.`)
    if (item instanceof Error) return copyError(item, depth)
    if (hasToJson(item)) return copy(item.toJSON(), depth + 1)
    return copyFields(item, depth)
  }

  function copyError(error: Error & JsonObject, depth: number): unknown {
    const { name, message } = error
    const own = hasToJson(error) ? copy(error.toJSON(), depth + 1) : undefined
    if (own !== undefined) return isObject(own) ? { name, message, ...own } : own
    const fields = thrownToJson(error, onError)
    spend(JSON.stringify(fields).length)
    return fields
  }

  function copyFields(item: JsonObject, depth: number): JsonObject {
    const fields: JsonObject = {}
    for (const key of Object.keys(item)) {
      const field = copy(item[key], depth + 1)
      if (field === undefined) continue
      spend(key.length + 3)
      setKey(fields, key, field)
    }
    return fields
  }

  return copy(value, 0)
}
