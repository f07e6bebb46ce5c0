import type { Context } from './execution/context.js'
import type { Executor } from './executor.js'
import { isObject, type JsonObject } from './json.js'
import type { TaskSpec } from './model/task-spec.js'
import { FLOW_STEP } from './run/outcome.js'
import type { Schema } from './schema.js'

export interface FlowDefinition<Input extends Schema = Schema> extends Pick<
  Executor<Input>,
  | 'input'
  | 'output'
  | 'tags'
  | 'hints'
  | 'override'
  | 'credentials'
  | 'extension'
  | 'timeout'
  | 'retry'
> {
  /** The id under which it is called. */
  name: string
  description?: string
  /** They read the flow's inputs as `${params.x}`. */
  tasks: readonly TaskSpec[]
}

export interface Flow<Input extends Schema = Schema> extends Executor<Input> {
  tasks: readonly TaskSpec[]
}

export function isFlow(executor: Executor): executor is Flow {
  return 'tasks' in executor && Array.isArray(executor.tasks)
}

/**
 * Names a tree, so that callers can use it like any executor.
 *
 * @example
 * export default defineFlow({
 *   name: 'check',
 *   input: z.object({ url: z.url() }),
 *   tasks: [{ id: 'get', executor: 'rest_executor', inputs: { url: '${params.url}' } }],
 * })
 */
export function defineFlow<Input extends Schema = JsonObject>(
  flow: FlowDefinition<Input>,
): Flow<Input> {
  const execute = async (inputs: unknown, ctx: Context): Promise<unknown> => {
    const params = isObject(inputs) ? inputs : {}
    const { result } = await ctx.spawn(FLOW_STEP, flow.tasks, { params })
    return result
  }
  const description = flow.description ?? `Runs the flow "${flow.name}".`
  // In demo mode a flow runs as always: it is its tasks that give samples.
  return { ...flow, id: flow.name, description, execute, demo: execute }
}
