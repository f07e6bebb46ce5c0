// An error as plain data. JSON alone would drop its name, its message and its cause.

type Fields = Record<string, unknown>

/** Is told of each error within the data, and of the object that stands for it. */
export type ErrorListener = (fields: Fields, error: Error) => void

const DEEPEST = 16
const MOST_VALUES = 20_000
/** Own fields that are not enumerable, and fields that classes often have as getters. */
const HIDDEN_FIELDS = ['cause', 'errors', 'code', 'status']

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

function read(holder: object, key: string): unknown {
  try {
    return Reflect.get(holder, key)
  } catch {
    return undefined
  }
}

/**
 * Copies what was thrown. This never fails, since a failure must not hide the error: a field that
 * is no plain data, such as a socket, or that leads back to where it is, is left out.
 */
export function thrownToJson(thrown: unknown, onError?: ErrorListener): unknown {
  const enclosing = new Set<object>()
  let valuesLeft = MOST_VALUES

  function copyFields(holder: object, keys: readonly string[]): Fields {
    const entries = keys.map((key) => [key, copy(read(holder, key))] as const)
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
  }

  function copyError(error: Error): Fields {
    const keys = new Set(['name', 'message', ...Object.keys(error), ...HIDDEN_FIELDS])
    keys.delete('stack')
    const fields = copyFields(error, [...keys])
    onError?.(fields, error)
    return fields
  }

  function copyObject(value: object): unknown {
    if (value instanceof Error) return copyError(value)
    if (Array.isArray(value)) return Array.from(value, (item: unknown) => copy(item) ?? null)
    if (value instanceof Date || value instanceof URL) return value.toJSON()
    return isPlain(value) || value === thrown ? copyFields(value, Object.keys(value)) : undefined
  }

  function copy(value: unknown): unknown {
    if (typeof value === 'number') return Number.isFinite(value) ? value : null
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value
    if (typeof value !== 'object' || enclosing.has(value)) return undefined
    if (enclosing.size >= DEEPEST || --valuesLeft < 0) return undefined
    enclosing.add(value)
    const copied = copyObject(value)
    enclosing.delete(value)
    return copied
  }

  return copy(thrown)
}
