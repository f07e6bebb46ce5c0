import type { Tool } from '@modelcontextprotocol/server'
import { parseOwn, type JsonObject } from '../../src/core/json.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { operations, type ResultOf } from '../../src/core/operations/table.js'
import { pathMatcher } from '../../src/secrets/masking.js'
import {
  builtInExecutorIds,
  ESSENTIALS,
  essentialSchema,
  essentialTools,
  usesEssentials,
} from './essentials.js'
import { listedMediaSchema } from './media-tools.js'
import { operationTools, type OperationTool } from './operation-tools.js'
import type { Client } from './options.js'
import { portableSchema } from './schemas/portable-schema.js'

/** Hosts drop tools from about 40 on, and the list is paid for in every prompt. */
const MOST_TOOLS = 39
/** At a little over four characters of JSON a token, this is below 10,000 tokens. */
const MOST_CHARACTERS = 40_000

/** This tool displaces no other: it is outside the limits above, and an executor may have its name. */
export const SAVE_ARTIFACT = 'save_artifact'

/** A handle names these, so they are there however the list is narrowed. */
const ALWAYS = ['wait_task', 'answer_task', 'cancel_task', 'read_result']

export function toolFilter(patterns: readonly string[] | undefined): (name: string) => boolean {
  if (!patterns) return () => true
  const matches = pathMatcher([...patterns.filter((pattern) => pattern !== ESSENTIALS), ...ALWAYS])
  if (!usesEssentials(patterns)) return (name) => matches([name])
  const isOperators = (name: string): boolean =>
    !builtInExecutorIds.has(name) && !operationTools.has(name)
  return (name) => essentialTools.has(name) || isOperators(name) || matches([name])
}

/** Bounds that zod adds by itself, and that say nothing. */
function withoutNoise(key: string, value: unknown): unknown {
  const isBound =
    (key === 'maximum' || key === 'minimum') && Math.abs(Number(value)) === Number.MAX_SAFE_INTEGER
  const isKeyType = key === 'propertyNames' && JSON.stringify(value) === '{"type":"string"}'
  return isBound || isKeyType ? undefined : value
}

/** The result is there only once the run has completed, so its schema is nested and optional. */
function runSchema(result: ExecutorInfo['output_schema']): Tool['outputSchema'] {
  // A reference would point at the wrong root once nested.
  const isNestable = result !== null && !JSON.stringify(result).includes('"$ref"')
  const { $schema: _dialect, $id: _id, ...nested } = isNestable ? result : {}
  const properties = {
    run_id: { type: 'string' },
    status: { type: 'string' },
    result: nested,
    next: { type: 'string' },
  }
  const schema = { type: 'object', properties, required: ['run_id', 'status'] }
  return parseOwn<Tool['outputSchema']>(JSON.stringify(schema, withoutNoise))
}

type SchemaLister = (name: string, schema: JsonObject) => Tool['inputSchema']

function executorTool(info: ExecutorInfo, listed: SchemaLister, client: Client): Tool {
  const { id, name, description, hints, input_schema, output_schema } = info
  return {
    name: id,
    title: name === id ? undefined : name,
    description,
    inputSchema: listed(id, listedMediaSchema(id, input_schema, client.workspace !== undefined)),
    // An output schema promises `structuredContent`, which such a host does not get beside an image.
    outputSchema: client.hidesContent ? undefined : runSchema(output_schema),
    annotations: {
      readOnlyHint: hints.read_only ?? false,
      destructiveHint: hints.destructive,
      idempotentHint: hints.idempotent,
      openWorldHint: hints.open_world,
    },
  }
}

function operationTool(
  { name, description, annotations, params, required }: OperationTool,
  listed: SchemaLister,
): Tool {
  return {
    name,
    description,
    inputSchema: listed(name, { properties: params, required }),
    annotations,
  }
}

/** The operator's own executors come last in the registry, and are the first to get a place. */
function withinBudget(fixed: readonly Tool[], optional: readonly Tool[]): Tool[] {
  let characters = JSON.stringify(fixed).length
  const kept: Tool[] = []
  for (const tool of optional.toReversed()) {
    const size = JSON.stringify(tool).length
    if (fixed.length + kept.length >= MOST_TOOLS || characters + size > MOST_CHARACTERS) continue
    characters += size
    kept.unshift(tool)
  }
  return kept
}

export function listTools(
  offer: ResultOf<'system.executors'>,
  patterns: readonly string[] | undefined,
  client: Client,
): Tool[] {
  const isWanted = toolFilter(patterns)
  const listed: SchemaLister = (name, schema) =>
    portableSchema(usesEssentials(patterns) ? essentialSchema(name, schema) : schema)
  const listedWhole: SchemaLister = (_name, schema) => portableSchema(schema)
  const canGenerate = offer.executors.some(({ id }) => id === GENERATE_EXECUTOR)
  const executors = offer.executors
    .filter(({ id, available }) => available && isWanted(id))
    .filter(({ id }) => id === SAVE_ARTIFACT || !operationTools.has(id))
    .map((info) =>
      executorTool(info, builtInExecutorIds.has(info.id) ? listed : listedWhole, client),
    )
  const canSave =
    client.workspace !== undefined && !executors.some(({ name }) => name === SAVE_ARTIFACT)
  const fixed = [...operationTools.values()]
    .filter(({ operation }) => !offer.read_only || operations.get(operation)?.effect !== 'defines')
    .filter(({ operation }) => canGenerate || operation !== 'tasks.generate')
    .filter(({ name }) => isWanted(name) && (canSave || name !== SAVE_ARTIFACT))
    .map((tool) => operationTool(tool, listed))
  const counted = fixed.filter(({ name }) => name !== SAVE_ARTIFACT)
  return [...(patterns ? executors : withinBudget(counted, executors)), ...fixed]
}
