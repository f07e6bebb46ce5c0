// Fields of stored objects whose values are on disk.
//
// Such a field is a getter, so it reads like any other, but each read may load the value. Spreading
// the object reads all of them; `copyWith` and `withFieldOf` copy a field and leave it on disk.
import { isObject, type JsonObject } from '../json.js'

export interface LargeValue {
  readonly key: string
  /** The size of its JSON. */
  readonly bytes: number
  /** The limit `read_bytes` of the engine that it belongs to. */
  readonly readLimit: number
  /** Callers must not change what it returns. */
  read(): unknown
}

/** What is stored as the field `large`, in place of the fields that are on disk. */
export type LargeReferences = Record<string, Pick<LargeValue, 'key' | 'bytes'>>

/** A value that is smaller than this always stays in its row. */
export const SMALLEST_LARGE_BYTES = 1024

const fieldsByOwner = new WeakMap<object, Map<string, LargeValue>>()

/** By name. An object that has none gives `undefined`. */
export function largeFieldsOf(owner: object): ReadonlyMap<string, LargeValue> | undefined {
  return fieldsByOwner.get(owner)
}

/** A copy that lacks the fields which are on disk. */
export function withoutLargeFields<Owner extends object>(owner: Owner): Owner
export function withoutLargeFields(owner: object): object {
  const large = fieldsByOwner.get(owner)
  const names = Object.keys(owner).filter((name) => !large?.has(name))
  return Object.fromEntries(names.map((name) => [name, Reflect.get(owner, name)]))
}

function toJSON(this: object): JsonObject {
  const large: LargeReferences = {}
  for (const [name, { key, bytes }] of fieldsByOwner.get(this) ?? []) large[name] = { key, bytes }
  return { ...withoutLargeFields(this), large }
}

/** Makes the field read from disk, and makes `JSON.stringify` write a reference in its place. */
export function setLargeField(owner: object, name: string, value: LargeValue): void {
  const large = fieldsByOwner.get(owner) ?? new Map<string, LargeValue>()
  fieldsByOwner.set(owner, large.set(name, value))
  Object.defineProperties(owner, {
    [name]: { get: () => value.read(), enumerable: true, configurable: true },
    toJSON: { value: toJSON, configurable: true },
  })
}

/** Removes the references from an object that was just parsed, and gives them. */
export function takeReferences(owner: object): LargeReferences | undefined
export function takeReferences(owner: { large?: unknown }): unknown {
  const { large } = owner
  if (!isObject(large)) return undefined
  delete owner.large
  return large
}

/** Like `{ ...owner, ...patch }`, without reading the fields that are on disk. */
export function copyWith<Owner extends object>(owner: Owner, patch: Partial<Owner>): Owner {
  const large = fieldsByOwner.get(owner)
  if (!large) return { ...owner, ...patch }
  const copy = { ...withoutLargeFields(owner), ...patch }
  for (const [name, value] of large) if (!(name in patch)) setLargeField(copy, name, value)
  return copy
}

/** Gives `target` the field of `source`, without reading it if it is on disk. A missing one is null. */
export function withFieldOf<Target extends object, Name extends string>(
  target: Target,
  source: Partial<Record<Name, unknown>>,
  name: Name,
): Target & Record<Name, unknown>
export function withFieldOf(target: JsonObject, source: JsonObject, name: string): JsonObject {
  const value = fieldsByOwner.get(source)?.get(name)
  if (value) setLargeField(target, name, value)
  else target[name] = source[name] ?? null
  return target
}
