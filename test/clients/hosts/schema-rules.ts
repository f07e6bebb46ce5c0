// The JSON Schema keywords for which a model API refuses a whole request.

type Schema = Record<string, unknown>

/** Returns the keywords of one schema that an API refuses, without looking at its subschemas. */
export type SchemaRule = (schema: Schema) => string[]

const LOOKAROUND = /\(\?<?[=!]/

export const openAiRule: SchemaRule = ({ pattern }) =>
  typeof pattern === 'string' && LOOKAROUND.test(pattern) ? ['pattern with lookaround'] : []

export const geminiRule: SchemaRule = (schema) => {
  const unknown = ['const', 'exclusiveMinimum', 'exclusiveMaximum', 'oneOf']
  const refused = unknown.filter((keyword) => keyword in schema)
  // Only Vertex AI refuses this, but Gemini CLI sends it the same schemas.
  if ('anyOf' in schema && Object.keys(schema).length > 1) refused.push('anyOf with sibling keys')
  return refused
}

/** The keys of these are names that the author chose, and so are never keywords. */
const SCHEMAS_BY_NAME = new Set(['properties', 'patternProperties', '$defs', 'definitions'])
const PLAIN_VALUES = new Set(['const', 'default', 'enum', 'examples'])

/** Lists each refused keyword at any depth, with the path to it. */
export function findRefused(schema: unknown, rule: SchemaRule, path: string): string[] {
  if (typeof schema !== 'object' || schema === null) return []
  const own = rule({ ...schema }).map((keyword) => `${path}: ${keyword}`)
  const nested = Object.entries(schema).flatMap(([key, value]) => {
    if (PLAIN_VALUES.has(key)) return []
    const children = SCHEMAS_BY_NAME.has(key) ? Object.entries(value) : [[key, value]]
    return children.flatMap(([name, child]) => findRefused(child, rule, `${path}.${name}`))
  })
  return [...own, ...nested]
}
