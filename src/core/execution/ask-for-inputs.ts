// Asks for the inputs that a caller has left open, with ordinary durable questions.
import { isObject, type JsonObject } from '../json.js'
import type { RegisteredExecutor } from '../registry.js'
import type { TaskNode } from '../run/task-node.js'
import { ASK_FOR, askedInputs } from '../tree/asked-inputs.js'
import type { Context } from './context.js'

function describeInput(name: string, schema: unknown): string {
  const { description, enum: choices, type } = isObject(schema) ? schema : {}
  const kind = Array.isArray(choices) ? `one of ${choices.join(', ')}` : type
  const label = typeof kind === 'string' ? `- ${name} (${kind})` : `- ${name}`
  return typeof description === 'string' ? `${label}: ${description}` : label
}

function promptFor(missing: readonly string[], properties: JsonObject): string {
  const lines = missing.map((name) => describeInput(name, properties[name]))
  if (missing.length === 1)
    return ['One more input is needed. Reply with its value.', ...lines].join('\n')
  const advice = `Reply with the value of ${missing[0]}, or with a JSON object that has several of them.`
  return [`These inputs are needed. ${advice}`, ...lines].join('\n')
}

/** Gives the inputs once none is missing. An answer is an object with at least one missing input. */
export async function askForInputs(
  inputs: JsonObject,
  registered: RegisteredExecutor,
  ctx: Context,
): Promise<JsonObject> {
  const asked = askedInputs(inputs, registered)
  if (!asked) return inputs
  const { given, names, properties } = asked
  const { $schema, $defs, definitions } = registered.input?.json ?? {}
  for (;;) {
    const missing = names.filter((name) => !Object.hasOwn(given, name))
    if (missing.length === 0) return given
    const schema = {
      $schema,
      $defs,
      definitions,
      type: 'object',
      properties,
      additionalProperties: false,
      anyOf: missing.map((name) => ({ required: [name] })),
    }
    Object.assign(given, await ctx.ask(ASK_FOR, { prompt: promptFor(missing, properties), schema }))
  }
}

/** The inputs that a task ended with, for the task that cleans up after it. */
export function answeredInputs(
  inputs: JsonObject,
  registered: RegisteredExecutor,
  task: TaskNode,
): JsonObject {
  const asked = askedInputs(inputs, registered)
  if (!asked) return inputs
  for (const [name, { value }] of task.steps ?? [])
    if (name.startsWith(ASK_FOR)) Object.assign(asked.given, value)
  return asked.given
}
