// A model API refuses a whole request for one keyword that it does not know in one tool's schema.
// So tools are listed with only what the OpenAI, Gemini and Anthropic APIs all accept, and what
// that cannot express is said in the description.
import type { Tool } from '@modelcontextprotocol/server'
import { isObject, parseOwn, type JsonObject } from '../../../src/core/json.js'
import { groupBy } from '../../../src/core/group-by.js'
import { propertiesOf, requiredOf, VariantReader, type Variant } from '../../transport/variants.js'

export type ToolSchema = Tool['inputSchema']

const SIZE_KEYWORDS = ['minLength', 'maxLength', 'minItems', 'maxItems']
/** Lookaround, backreferences, named groups and Unicode classes, which some APIs cannot compile. */
const UNUSUAL_PATTERN = /\(\?[=!<]|\\[1-9kpPu]/
/** The names that Anthropic's API allows for a tool's own parameters. */
const PARAMETER_NAME = /^[\w.-]{1,64}$/
/** References can unfold into a schema of any size. Beyond this, objects are not spelled out. */
const MOST_NODES = 500

/** Gemini wants a type on every schema, so "any value" is a list of types. */
const SCALARS: Variant[] = [{ type: 'string' }, { type: 'number' }, { type: 'boolean' }]
const ANY_ITEM = { anyOf: [...SCALARS, { type: 'object' }] }
const ANY_VALUE: Variant[] = [...ANY_ITEM.anyOf, { type: 'array', items: ANY_ITEM }]

/** Keywords to list, and sentences for what they leave out. */
interface Shown {
  keywords: JsonObject
  remarks: string[]
}

function bound(value: unknown): number | undefined {
  // Zod gives every integer these bounds, which tell a model nothing.
  return typeof value === 'number' && Math.abs(value) < Number.MAX_SAFE_INTEGER ? value : undefined
}

function showNumber(variant: Variant): Shown {
  const keywords = { minimum: bound(variant.minimum), maximum: bound(variant.maximum) }
  const [above, below] = [bound(variant.exclusiveMinimum), bound(variant.exclusiveMaximum)]
  const remarks = []
  if (variant.type === 'integer') {
    if (above !== undefined) keywords.minimum = Math.floor(above) + 1
    if (below !== undefined) keywords.maximum = Math.ceil(below) - 1
  } else {
    if (above !== undefined) remarks.push(`Above ${above}.`)
    if (below !== undefined) remarks.push(`Below ${below}.`)
  }
  if (typeof variant.multipleOf === 'number') remarks.push(`A multiple of ${variant.multipleOf}.`)
  return { keywords, remarks }
}

function showString({ format, pattern }: Variant): Shown {
  if (typeof format === 'string') return { keywords: {}, remarks: [`Format: ${format}.`] }
  if (typeof pattern !== 'string') return { keywords: {}, remarks: [] }
  if (UNUSUAL_PATTERN.test(pattern)) return { keywords: {}, remarks: [`Must match /${pattern}/.`] }
  return { keywords: { pattern }, remarks: [] }
}

function showChoices(choices: readonly unknown[]): Shown {
  // Gemini takes only enums of strings that are not empty.
  if (choices.every((choice) => typeof choice === 'string' && choice !== ''))
    return { keywords: { enum: choices }, remarks: [] }
  const listed = choices.map((choice) => JSON.stringify(choice)).join(', ')
  return { keywords: {}, remarks: [`One of: ${listed}.`] }
}

/** Several alternatives of one simple type are listed as that type, without their limits. */
function showScalars(variants: readonly Variant[]): Shown {
  if (variants.every((variant) => variant.enum))
    return showChoices([...new Set(variants.flatMap((variant) => variant.enum))])
  const [only, ...others] = variants
  if (!only || others.length > 0) return { keywords: {}, remarks: [] }
  return only.type === 'string' ? showString(only) : showNumber(only)
}

function sentences(texts: readonly unknown[]): string | undefined {
  const parts = new Set(texts.filter((text) => typeof text === 'string').filter(Boolean))
  const ended = [...parts].map((text, index) =>
    index === parts.size - 1 || /[.!?]$/.test(text) ? text : `${text}.`,
  )
  return ended.join(' ') || undefined
}

class SchemaWriter {
  private readonly reader: VariantReader
  /** The schemas that are being written. One that contains itself is spelled out once. */
  private readonly enclosing = new Set<unknown>()
  private nodes = 0

  constructor(root: JsonObject) {
    this.reader = new VariantReader(root)
  }

  /** Some hosts hide every tool of a server if one schema's root is not a plain object. */
  writeRoot(root: JsonObject): JsonObject {
    const objects = this.reader.variantsOf(root).filter(({ type = 'object' }) => type === 'object')
    const { keywords, remarks } = this.showObjects(objects)
    const all = Object.entries(propertiesOf(keywords))
    const unlisted = all.map(([name]) => name).filter((name) => !PARAMETER_NAME.test(name))
    if (unlisted.length > 0) remarks.push(`It also takes ${JSON.stringify(unlisted)}.`)
    const required = requiredOf(keywords).filter((name) => !unlisted.includes(name))
    return {
      type: 'object',
      description: sentences([root.description, ...remarks]),
      properties: Object.fromEntries(all.filter(([name]) => !unlisted.includes(name))),
      required: required.length > 0 ? required : undefined,
    }
  }

  /** `schemas` are alternatives. A value that may be left out has no need of `null`. */
  private write(schemas: readonly unknown[], mayBeLeftOut: boolean): JsonObject {
    const all = schemas.flatMap((schema) => this.reader.variantsOf(schema))
    const isAny = all.some(({ type }) => type === undefined)
    const typed = all.filter(({ type }) => type !== 'null')
    const variants = isAny || typed.length === 0 ? ANY_VALUE : typed
    const isRepeat = schemas.some((schema) => schema !== ANY_ITEM && this.enclosing.has(schema))
    const isSpelledOut = !isRepeat && ++this.nodes <= MOST_NODES
    const entered = schemas.filter((schema) => !this.enclosing.has(schema))
    for (const schema of entered) this.enclosing.add(schema)
    const groups = [...groupBy(variants, ({ type }) => type)]
    // "Any value" has no room for a list of lists, so a list that is declared beside it stays.
    const declaredLists = isAny ? typed.filter(({ type }) => type === 'array') : []
    if (declaredLists.length > 0) groups.push(['array', declaredLists])
    const branches = groups.map(([type, alike]) => {
      const { keywords, remarks } = this.show(type, alike, isSpelledOut)
      const described = isAny ? all : alike
      return {
        type,
        description: sentences([...described.map(({ description }) => description), ...remarks]),
        ...keywords,
        default: alike.find((variant) => variant.default != null)?.default,
        nullable: (!mayBeLeftOut && typed.length < all.length) || undefined,
      }
    })
    for (const schema of entered) this.enclosing.delete(schema)
    const [first, ...others] = branches
    if (first && others.length === 0) return first
    // Vertex AI refuses anyOf beside any other keyword, so the description stands inside, once.
    const unrepeated = others.map((branch) =>
      branch.description === first?.description ? { ...branch, description: undefined } : branch,
    )
    return { anyOf: [first, ...unrepeated] }
  }

  private show(type: string | undefined, variants: Variant[], isSpelledOut: boolean): Shown {
    if (type === 'object')
      return isSpelledOut ? this.showObjects(variants) : { keywords: {}, remarks: [] }
    const shown = type === 'array' ? this.showArrays(variants, isSpelledOut) : showScalars(variants)
    const [only] = variants.length === 1 ? variants : []
    for (const keyword of SIZE_KEYWORDS) shown.keywords[keyword] = bound(only?.[keyword])
    return shown
  }

  /** OpenAI and Gemini refuse an array without `items`. */
  private showArrays(variants: readonly Variant[], isSpelledOut: boolean): Shown {
    const items = variants
      .flatMap((variant) => [variant.prefixItems ?? [], variant.items ?? []].flat())
      .filter((item) => item !== false)
    const takesAny = (item: unknown): boolean =>
      this.reader.variantsOf(item).some(({ type }) => type === undefined)
    if (!isSpelledOut || items.length === 0 || items.some(takesAny))
      return { keywords: { items: ANY_ITEM }, remarks: [] }
    return { keywords: { items: this.write(items, false) }, remarks: [] }
  }

  /** Alternatives become one object with the fields of all, and the description tells them apart. */
  private showObjects(variants: readonly Variant[]): Shown {
    const fields = groupBy(
      variants.flatMap((variant) => Object.entries(propertiesOf(variant))),
      ([name]) => name,
    )
    const required = [...fields.keys()].filter((name) =>
      variants.every((variant) => requiredOf(variant).includes(name)),
    )
    const properties = Array.from(fields, ([name, declared]) => {
      const schemas = declared.map(([, schema]) => schema)
      return [name, this.write(schemas, !required.includes(name))] as const
    })
    return {
      keywords: {
        properties: properties.length > 0 ? Object.fromEntries(properties) : undefined,
        required: required.length > 0 ? required : undefined,
      },
      remarks: variants.length > 1 ? this.describeForms(variants) : this.describeValues(variants),
    }
  }

  private describeForms(variants: readonly Variant[]): string[] {
    const forms = variants.map((variant) => {
      const fields = Object.entries(propertiesOf(variant)).map(([name, schema]) => {
        const choices = this.reader.variantsOf(schema).flatMap((one) => one.enum ?? [undefined])
        if (choices.length === 1 && choices[0] !== undefined)
          return `${name}: ${JSON.stringify(choices[0])}`
        return requiredOf(variant).includes(name) ? name : `${name}?`
      })
      return `{${fields.join(', ')}}`
    })
    const distinct = new Set(forms)
    return distinct.size > 1 ? [`One of: ${[...distinct].join(', ')}.`] : []
  }

  /** Gemini does not know `additionalProperties`, which gives the values of a map their type. */
  private describeValues([variant]: readonly Variant[]): string[] {
    if (!isObject(variant?.additionalProperties)) return []
    const values = this.reader.variantsOf(variant.additionalProperties)
    if (values.some(({ type }) => type === undefined)) return []
    const names = values.map((value) => {
      const fields = Object.keys(propertiesOf(value))
      return fields.length > 0 ? `{${fields.join(', ')}}` : value.type
    })
    return [`Values: ${[...new Set(names)].join(' or ')}.`]
  }
}

/** The schema as a tool lists it. Inputs are still checked against the full one. */
export function portableSchema(schema: JsonObject): ToolSchema {
  // Writing it out drops the keywords that are undefined.
  return parseOwn<ToolSchema>(JSON.stringify(new SchemaWriter(schema).writeRoot(schema)))
}
