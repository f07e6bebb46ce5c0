// Reads a JSON Schema as a list of simple alternatives, which is all that the rest has to know.
import { isObject, type JsonObject } from '../../src/core/json.js'

/** A schema with no `$ref`, `const` or combinator at its top. Without a `type`, it takes any value. */
export interface Variant extends JsonObject {
  type?: string | undefined
  enum?: unknown[] | undefined
}

/** Combinators multiply, so a schema with more alternatives than this is read as taking anything. */
const MOST_VARIANTS = 256
const ANYTHING: Variant[] = [{}]

export function typeOf(value: unknown): string {
  if (value === null) return 'null'
  return Array.isArray(value) ? 'array' : typeof value
}

export function hasType(value: unknown, type: string | undefined): boolean {
  if (type === 'integer') return Number.isInteger(value)
  return type === undefined || type === typeOf(value)
}

export function propertiesOf({ properties }: JsonObject): JsonObject {
  return isObject(properties) ? properties : {}
}

export function requiredOf({ required }: JsonObject): string[] {
  return Array.isArray(required) ? required.map(String) : []
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : []
}

/** The types that a schema names, or else those that its other keywords are about. */
function typesOf(schema: JsonObject, choices: unknown[] | undefined): (string | undefined)[] {
  if (schema.type !== undefined) return [schema.type].flat().map(String)
  if (choices) return [...new Set(choices.map(typeOf))]
  if (schema.properties || schema.required) return ['object']
  return schema.items || schema.prefixItems ? ['array'] : [undefined]
}

function commonType(a: string | undefined, b: string | undefined): string | undefined | false {
  if (a === undefined || b === undefined || a === b) return a ?? b
  return [a, b].toSorted().join() === 'integer,number' && 'integer'
}

/** What both demand. Where they set the same keyword, the outer one counts. */
function intersect(outer: Variant, inner: Variant): Variant[] {
  const type = commonType(outer.type, inner.type)
  if (type === false) return []
  const both: Variant = { ...inner, ...outer, type, enum: outer.enum ?? inner.enum }
  if (type !== 'object') return [both]
  const properties = new Map(Object.entries(propertiesOf(outer)))
  for (const [name, schema] of Object.entries(propertiesOf(inner)))
    properties.set(name, properties.has(name) ? { allOf: [properties.get(name), schema] } : schema)
  const required = [...new Set([...requiredOf(outer), ...requiredOf(inner)])]
  return [{ ...both, properties: Object.fromEntries(properties), required }]
}

/** Reads the parts of one schema. References are looked up in `root`. */
export class VariantReader {
  private readonly known = new Map<JsonObject, Variant[]>()

  constructor(private readonly root: JsonObject) {}

  variantsOf(schema: unknown): Variant[] {
    if (!isObject(schema)) return schema === false ? [] : ANYTHING
    const known = this.known.get(schema)
    if (known) return known
    // Set first, so that a schema which refers to nothing but itself comes to an end.
    this.known.set(schema, ANYTHING)
    const variants = this.read(schema)
    this.known.set(schema, variants)
    return variants
  }

  private read(schema: JsonObject): Variant[] {
    const { $ref, allOf, anyOf, oneOf, const: only, enum: listed, nullable, ...own } = schema
    const choices = only === undefined ? (Array.isArray(listed) ? listed : undefined) : [only]
    let variants: Variant[] = typesOf(own, choices).map((type) => ({
      ...own,
      type,
      enum: choices?.filter((choice) => hasType(choice, type)),
    }))
    const demands = [
      ...(typeof $ref === 'string' ? [[this.follow($ref)]] : []),
      ...listOf(allOf).map((part) => [part]),
      ...[anyOf, oneOf].filter((alternatives) => Array.isArray(alternatives)),
    ]
    for (const alternatives of demands) {
      const inner = alternatives.flatMap((alternative) => this.variantsOf(alternative))
      if (inner.length * variants.length > MOST_VARIANTS) return ANYTHING
      variants = variants.flatMap((outer) => inner.flatMap((one) => intersect(outer, one)))
    }
    return nullable === true ? [...variants, { type: 'null' }] : variants
  }

  /** A reference that is not a pointer into the root stands for any value. */
  private follow(reference: string): unknown {
    const [start, ...steps] = reference.split('/')
    let target: unknown = start === '#' ? this.root : undefined
    for (const step of steps) {
      const key = step.replaceAll('~1', '/').replaceAll('~0', '~')
      const fields = typeof target === 'object' && target !== null ? Object.entries(target) : []
      target = fields.find(([name]) => name === key || encodeURIComponent(name) === key)?.[1]
    }
    return target
  }
}
