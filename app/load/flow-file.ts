import { parse } from 'node:path'
import { z } from 'zod'
import { invalid } from '../../src/core/errors.js'
import { defineFlow, type Flow } from '../../src/core/flow.js'
import { parseOrThrow } from '../../src/core/issues.js'
import { isObject } from '../../src/core/json.js'
import type { TaskSpec } from '../../src/core/model/task-spec.js'
import { jsonObject, retrySchema, seconds } from '../../src/core/model/task.js'
import { readDataFile } from './data-file.js'
import { fromDeerFlow } from './deer-flow.js'

export const flowFileSchema = z.strictObject({
  $schema: z.string().optional(),
  name: z.string().optional(),
  description: z.string().optional(),
  input: jsonObject.optional(),
  output: jsonObject.optional(),
  tags: z.array(z.string()).optional(),
  credentials: z.array(z.string()).optional(),
  timeout: seconds.optional(),
  retry: retrySchema.optional(),
  override: z.boolean().optional(),
  // The engine checks each task, and says more about it than a schema could.
  tasks: z.array(z.custom<TaskSpec>()),
})

export type FlowFile = z.output<typeof flowFileSchema>

/** A bare list of tasks, or an object with `tasks`. */
export function flowFrom(data: unknown, path: string): FlowFile {
  if (Array.isArray(data)) return flowFrom({ tasks: data }, path)
  if (!isObject(data))
    throw invalid(`${path} must hold a list of tasks, or an object with "tasks".`)
  // Keys that start with "x-" are a place for YAML anchors.
  const fields = Object.entries(data).filter(([key]) => !key.startsWith('x-'))
  const tasks = Array.isArray(data.tasks) ? data.tasks.map(fromDeerFlow) : data.tasks
  return parseOrThrow(flowFileSchema, { ...Object.fromEntries(fields), tasks }, path)
}

export async function readFlowFile(path: string): Promise<FlowFile> {
  return flowFrom(await readDataFile(path), path)
}

/** For a command that takes only a file's tasks: what to tell the user of the fields that it leaves out. */
export function leftOutOf(flow: FlowFile): string | undefined {
  const names = (['output', 'timeout', 'retry', 'credentials'] as const).filter(
    (name) => flow[name] !== undefined,
  )
  if (names.length === 0) return undefined
  return `These fields of the file apply only to a flow that is offered with --load: ${names.join(', ')}.`
}

/** Without a `name`, the flow is called after its file. */
export async function loadFlow(path: string): Promise<Flow> {
  const {
    $schema: _schema,
    name = parse(path).name.replaceAll(/[^\w-]+/g, '_'),
    ...flow
  } = await readFlowFile(path)
  return defineFlow({ ...flow, name })
}
