// The short tool list: what an assistant needs for everyday work, beside the operator's own tools.
import type { JsonObject } from '../../src/core/json.js'
import { propertiesOf } from '../transport/variants.js'

/** Stands for the short list among the names of tools to offer. */
export const ESSENTIALS = 'essentials'

const OUTPUT = ['output_path', 'overwrite']

/** The parameters that the short list shows of each tool. The others are still accepted. */
export const essentialTools: ReadonlyMap<string, readonly string[]> = new Map([
  [
    'image_executor',
    ['prompt', 'model', 'images', 'n', 'aspect_ratio', 'image_size', 'background', ...OUTPUT],
  ],
  [
    'video_executor',
    ['prompt', 'model', 'image_url', 'duration_seconds', 'resolution', 'aspect_ratio', ...OUTPUT],
  ],
  ['llm_executor', ['prompt', 'model', 'system', 'images', 'json_schema']],
  ['save_artifact', ['artifact_id', ...OUTPUT]],
  ['execute_task', ['executor', 'inputs', 'tasks', 'task_id', 'params', 'budget', 'wait']],
  ['wait_task', ['run_id', 'wait', 'elapsed']],
  ['answer_task', ['run_id', 'task_id', 'name', 'value']],
  ['cancel_task', ['run_id', 'task_ids']],
  ['resume_task', ['run_id']],
  ['read_result', ['run_id', 'offset']],
  ['list_tasks', ['status', 'limit', 'offset']],
  ['list_executors', ['id']],
])

/** Any other executor is the operator's own. A test keeps this list complete. */
export const builtInExecutorIds: ReadonlySet<string> = new Set(
  `a2a agent aggregate_results apflow_api command crewai docker generate grpc image kubernetes llm mcp
   mlproject python rest scrape send_email spark sql ssh system_info table video websocket`
    .split(/\s+/)
    .map((name) => `${name}_executor`),
)

export function usesEssentials(patterns: readonly string[] | undefined): boolean {
  return patterns?.some((pattern) => pattern.toLowerCase() === ESSENTIALS) ?? false
}

/** The schema with only the parameters that the short list shows. */
export function essentialSchema(name: string, schema: JsonObject): JsonObject {
  const shown = essentialTools.get(name)
  if (!shown) return schema
  const declared = Object.entries(propertiesOf(schema))
  const properties = Object.fromEntries(declared.filter(([key]) => shown.includes(key)))
  // The other way to give a prompt, `messages`, is not shown.
  return { ...schema, properties, ...(name === 'llm_executor' && { required: ['prompt'] }) }
}
