// All that the tools for operations accept, which is more than they list. Arguments are repaired by these.
import type { z } from 'zod'
import type { JsonObject } from '../../../src/core/json.js'
import { scheduleSpecSchema } from '../../../src/core/model/schedule.js'
import { taskSpecSchema } from '../../../src/core/model/task-spec.js'
import { taskSchema } from '../../../src/core/model/task.js'
import { operations, type OperationName } from '../../../src/core/operations/table.js'
import { compileSchema } from '../../../src/core/schema.js'
import type { OperationTool } from '../operation-tools.js'
import { propertiesOf } from '../../transport/variants.js'

/** These tools call a second operation when they are given single tasks. */
const forSingleTasks: Record<string, OperationName> = {
  cancel_task: 'tasks.cancel',
  get_task_status: 'tasks.running.status',
}

const known = new WeakMap<z.ZodType, JsonObject>()

function fieldsOf(schema: z.ZodType | undefined): JsonObject {
  if (!schema) return {}
  const fields = known.get(schema) ?? propertiesOf(compileSchema(schema, 'input').json)
  known.set(schema, fields)
  return fields
}

function closed(properties: JsonObject): JsonObject {
  return { type: 'object', properties, additionalProperties: false }
}

/** A task that was read can be sent back, so the fields that the engine fills in are no extra keys. */
function taskFields(custom: readonly string[]): JsonObject {
  const anyValue = [...Object.keys(taskSchema.shape), ...custom].map((name) => [name, {}] as const)
  // One id is as good as a list of one, but a list in a string must not pass for an id.
  const dependencies = { type: ['array', 'null'] }
  return {
    ...Object.fromEntries(anyValue),
    ...fieldsOf(taskSpecSchema),
    ...fieldsOf(scheduleSpecSchema),
    dependencies,
    depends_on: dependencies,
  }
}

/** Whether the tool takes the fields of tasks, so that its schema depends on the custom ones. */
export function takesTasks({ name }: OperationTool, given: JsonObject): boolean {
  return name === 'create_task' || name === 'update_task' || given.tasks !== undefined
}

export function acceptedSchema(
  tool: OperationTool,
  given: JsonObject,
  customFields: readonly string[],
): JsonObject {
  const { name, operation, params } = tool
  const own = fieldsOf(operations.get(operation)?.params)
  const further = fieldsOf(operations.get(forSingleTasks[name] ?? '')?.params)
  // Empty text means nothing in any parameter that the tool adds to those of its operation.
  const added = Object.entries(params).map(
    ([key, schema]) => [key, { allOf: [schema], minLength: 1 }] as const,
  )
  const fields: JsonObject = { ...Object.fromEntries(added), ...further, ...own }
  // An empty list names no task, and must not hide the run_id beside it.
  if (params.task_ids) fields.task_ids = params.task_ids
  if (name === 'execute_task') fields.run_id = { type: 'string', minLength: 1 }
  if (!takesTasks(tool, given)) return closed(fields)
  const task = taskFields(customFields)
  if (name === 'update_task') return closed({ ...fields, ...task })
  // apflow's clients may give create_task the fields of one task.
  if (name === 'create_task' && given.tasks === undefined) return closed(task)
  return closed({
    ...fields,
    ...(params.tasks !== undefined && {
      tasks: { type: 'array', minItems: 1, items: closed(task) },
    }),
  })
}
