// Hosts and models send arguments that are nearly right. Where the schema makes the meaning certain,
// they are repaired. A value that is valid is never changed, and neither is one whose meaning is in
// doubt: the core then refuses it, and names the field.
import { isDeepStrictEqual } from 'node:util'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { roundedNumberIn } from './exact-numbers.js'
import { sameName, similarName } from './field-names.js'
import { hasType, propertiesOf, requiredOf, VariantReader, type Variant } from './variants.js'

const DEEPEST = 64
const DECIMAL = /^-?(0|[1-9]\d*)(\.\d+)?$/
/** Such as `[urgent] fix`: words in brackets, and then more words. */
const STARTS_WITH_LABEL = /^\s*\[[^[\]{"']*\]\s*[^\s,\]]/

/** A key that the schema does not take. */
export interface ExtraKey {
  path: string
  key: string
  value: unknown
}

export interface Repaired<Value = unknown> {
  value: Value
  /** Whether it now has the types and the required fields that the schema asks for. */
  fits: boolean
  /** The extra keys, which were removed. */
  ignored: ExtraKey[]
  /** Keys that look like a real one which is missing. The call must be refused for these. */
  misspelt: { path: string; meant: string }[]
}

export interface RepairOptions {
  /** The path of the value, for messages. */
  path?: string
  /** Text with `${…}` gets its type later, so it is left alone. */
  hasTemplates?: boolean
}

function outcome(value: unknown, fits: boolean, parts: readonly Repaired[] = []): Repaired {
  return {
    value,
    fits: fits && parts.every((part) => part.fits),
    ignored: parts.flatMap((part) => part.ignored),
    misspelt: parts.flatMap((part) => part.misspelt),
  }
}

function isEmpty(value: unknown): boolean {
  return value === null || value === '' || (Array.isArray(value) && value.length === 0)
}

function matchesEmptyText({ minLength, format, pattern }: Variant): boolean {
  if (Number(minLength) > 0 || format !== undefined) return false
  return typeof pattern !== 'string' || new RegExp(pattern).test('')
}

/** Looks at the value itself, and not at what it contains. Other limits are left to the core. */
function admits(variant: Variant, value: unknown): boolean {
  if (!hasType(value, variant.type)) return false
  if (variant.enum) return variant.enum.some((choice) => isDeepStrictEqual(choice, value))
  if (value === '') return matchesEmptyText(variant)
  return !(Array.isArray(value) && value.length === 0 && Number(variant.minItems) > 0)
}

function parsedJson(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text)
    return roundedNumberIn(text) === undefined ? value : undefined
  } catch {
    return undefined
  }
}

/** Text that is nearly a JSON list is a broken list, and not one item. */
function mayBeItem(value: unknown): boolean {
  if (isEmpty(value) || Array.isArray(value)) return false
  if (typeof value !== 'string') return true
  return !/^\s*(\[|null\s*$)/.test(value) || STARTS_WITH_LABEL.test(value)
}

/** What a value of the wrong type may stand for. */
function readingsOf(value: unknown, variants: readonly Variant[]): unknown[] {
  if (Number.isSafeInteger(value)) return [String(value)]
  if (typeof value !== 'string') return []
  const text = value.trim()
  const choices = variants.flatMap((variant) => variant.enum ?? [])
  const alike = choices.filter(
    (choice) => typeof choice === 'string' && choice.toLowerCase() === text.toLowerCase(),
  )
  if (new Set(alike).size === 1) return alike
  if (/^(true|false)$/i.test(text)) return [/^t/i.test(text)]
  const isJson = DECIMAL.test(text) || /^([[{]|null$)/.test(text)
  const parsed = isJson ? parsedJson(text) : undefined
  return parsed === undefined ? [] : [parsed]
}

class Repairer {
  private readonly reader: VariantReader
  /** Nested alternatives would otherwise repair the same part once for each way to it. */
  private readonly known = new WeakMap<object, Map<unknown, Repaired>>()

  constructor(
    root: JsonObject,
    private readonly hasTemplates: boolean,
  ) {
    this.reader = new VariantReader(root)
  }

  repair(value: unknown, schema: unknown, path: string, depth: number): Repaired {
    if (depth > DEEPEST) return outcome(value, true)
    if (typeof value !== 'object' || value === null) return this.convert(value, schema, path, depth)
    const bySchema = this.known.get(value) ?? new Map<unknown, Repaired>()
    const repaired = bySchema.get(schema) ?? this.convert(value, schema, path, depth)
    this.known.set(value, bySchema.set(schema, repaired))
    return repaired
  }

  private convert(value: unknown, schema: unknown, path: string, depth: number): Repaired {
    const variants = this.reader.variantsOf(schema)
    const isAdmitted = (one: unknown): boolean => variants.some((variant) => admits(variant, one))
    if (isAdmitted(value)) return this.choose(value, variants, path, depth)
    const readings = readingsOf(value, variants)
    const reading = readings.find(isAdmitted)
    if (reading !== undefined) return this.choose(reading, variants, path, depth)
    const isText = typeof value === 'string'
    if (this.hasTemplates && isText && value.includes('${')) return outcome(value, true)
    const list =
      mayBeItem(value) && isAdmitted([value]) && this.choose([value], variants, path, depth)
    return list && list.fits ? list : outcome(value, false)
  }

  /** Takes the alternative that fits with the least loss, unless another fits as well in another way. */
  private choose(value: unknown, variants: Variant[], path: string, depth: number): Repaired {
    const tried = variants
      .filter((variant) => admits(variant, value))
      .map((variant) => {
        if (Array.isArray(value)) return this.repairItems(value, variant, path, depth)
        return isObject(value)
          ? this.repairFields(value, variant, path, depth)
          : outcome(value, true)
      })
    if (tried.length === 1 && tried[0]) return tried[0]
    const fitting = tried.filter(({ fits }) => fits)
    const valid = fitting.find((one) => one.value === value)
    const [best, next] = fitting.toSorted((a, b) => a.ignored.length - b.ignored.length)
    const isInDoubt =
      next?.ignored.length === best?.ignored.length && !isDeepStrictEqual(next?.value, best?.value)
    return valid ?? (best && !isInDoubt ? best : outcome(value, false))
  }

  private repairItems(items: unknown[], variant: Variant, path: string, depth: number): Repaired {
    const tuple = [variant.prefixItems, variant.items].find((schemas) => Array.isArray(schemas))
    const parts = items.map((item, index) =>
      this.repair(item, tuple?.[index] ?? variant.items, `${path}[${index}]`, depth + 1),
    )
    const isSame = parts.every(({ value }, index) => value === items[index])
    return outcome(isSame ? items : parts.map(({ value }) => value), true, parts)
  }

  private repairFields(given: JsonObject, variant: Variant, path: string, depth: number): Repaired {
    const properties = propertiesOf(variant)
    const required = requiredOf(variant)
    const isClosed = variant.additionalProperties === false && !variant.patternProperties
    const others = variant.patternProperties ? true : variant.additionalProperties
    // Where any key is valid, only one that the call cannot do without may be another's spelling.
    const missing = (isClosed ? Object.keys(properties) : required).filter(
      (name) => !Object.hasOwn(given, name),
    )
    const fields = new Map<string, unknown>()
    const parts: Repaired[] = []
    const extra: string[] = []
    const pathOf = (key: string): string => (path ? `${path}.${key}` : key)
    for (const [key, value] of Object.entries(given)) {
      const respelled = Object.hasOwn(properties, key) ? key : sameName(key, missing)
      const name = respelled === undefined || fields.has(respelled) ? key : respelled
      const isDeclared = Object.hasOwn(properties, name)
      if (!isDeclared && isClosed) {
        extra.push(key)
        continue
      }
      const schema = isDeclared ? properties[name] : others
      const part = this.repair(value, schema, pathOf(name), depth + 1)
      const isBlank = isEmpty(value) || value === 'null' || value === '[]'
      if (!part.fits && isBlank && !required.includes(name)) continue
      fields.set(name, part.value)
      parts.push(part)
    }
    const isSame =
      fields.size === Object.keys(given).length &&
      [...fields].every(([name, value]) => given[name] === value)
    const hasRequired = required.every((name) => fields.has(name))
    const repaired = outcome(isSame ? given : Object.fromEntries(fields), hasRequired, parts)
    const unused = Object.keys(properties).filter((name) => !fields.has(name))
    for (const key of extra) {
      const meant = isEmpty(given[key]) ? undefined : similarName(key, unused)
      if (meant === undefined) repaired.ignored.push({ path: pathOf(key), key, value: given[key] })
      else repaired.misspelt.push({ path: pathOf(key), meant })
    }
    return repaired
  }
}

export function describeMisspelt(misspelt: Repaired['misspelt']): string {
  return misspelt
    .slice(0, 5)
    .map(({ path, meant }) => `Unknown field "${path}". Did you mean "${meant}"?`)
    .join(' ')
}

/** Repairs the arguments of a call. An object whose schema forbids other keys loses its extra ones. */
export function repairArguments(
  given: JsonObject,
  schema: JsonObject,
  { path = '', hasTemplates = false }: RepairOptions = {},
): Repaired<JsonObject> {
  const repaired = new Repairer(schema, hasTemplates).repair(given, schema, path, 0)
  return { ...repaired, value: isObject(repaired.value) ? repaired.value : given }
}
