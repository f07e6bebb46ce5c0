// The tools that answer at once, and follow no run.
import type { CallToolResult } from '@modelcontextprotocol/server'
import { invalid } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import { didYouMean } from '../../src/core/nearest.js'
import type { Arguments } from './arguments.js'
import { jsonResult, MOST_CHARACTERS, textBlock } from './blocks.js'
import { savedKind } from './media-tools.js'
import type { OperationTool } from './operation-tools.js'
import type { Client } from './options.js'
import { runResult } from './results.js'
import { readRun } from './start-run.js'
import { taskUri } from './task-ids.js'
import { listTasks } from './task-lists.js'
import { resolveFiles } from './workspace/file-arguments.js'
import { saveArtifact } from './workspace/save-artifact.js'

async function readResult(
  { offset = 0, ...given }: JsonObject,
  client: Client,
): Promise<CallToolResult> {
  if (typeof offset !== 'number' || !Number.isInteger(offset) || offset < 0)
    throw invalid('offset must be a whole number from 0.')
  const run = await readRun(given, client)
  if (run.completed_at === null) return runResult(run, client)
  const text = JSON.stringify(run.result)
  const end = offset + MOST_CHARACTERS
  const more =
    end < text.length
      ? [textBlock(`${text.length - end} characters follow. Call read_result with offset ${end}.`)]
      : []
  return { content: [textBlock(text.slice(offset, end)), ...more] }
}

async function listExecutors(
  { id }: JsonObject,
  { core, caller }: Client,
): Promise<CallToolResult> {
  const available = (await core.call('system.executors', {}, caller)).executors.filter(
    (executor) => executor.available,
  )
  if (typeof id !== 'string')
    return jsonResult({
      executors: available.map((found) => ({ id: found.id, description: found.description })),
    })
  const found = available.find((executor) => executor.id === id)
  if (!found)
    throw invalid(
      `There is no executor "${id}".${didYouMean(
        id,
        available.map((executor) => executor.id),
      )}`,
    )
  return jsonResult(found)
}

function namesSeveralTasks({ task_ids, context_ids }: JsonObject): boolean {
  return task_ids !== undefined || context_ids !== undefined
}

async function taskStatus(
  { run_id, ...given }: JsonObject,
  client: Client,
): Promise<CallToolResult> {
  const { core, caller } = client
  const { task_id } = given
  if (namesSeveralTasks(given))
    return jsonResult(await core.call('tasks.running.status', given, caller))
  const task = typeof task_id === 'string' && (await core.call('tasks.get', { task_id }, caller))
  if (task && task.run_id === null)
    return jsonResult({
      task_id,
      status: task.status,
      next: 'It has no run. execute_task starts one.',
    })
  return runResult(await readRun({ run_id, ...given }, client), client)
}

async function cancel({ run_id, ...given }: JsonObject, client: Client): Promise<CallToolResult> {
  const { core, caller } = client
  if (namesSeveralTasks(given) || given.task_id !== undefined)
    return jsonResult(await core.call('tasks.cancel', given, caller))
  if (typeof run_id !== 'string') throw invalid('Give run_id, or task_ids for single tasks.')
  return runResult(await core.call('runs.cancel', { ...given, run_id }, caller), client)
}

/** A stored task may run at any time and from anywhere, so it has no workspace to write to. */
async function createTasks(
  given: JsonObject,
  args: Arguments,
  client: Client,
): Promise<CallToolResult> {
  const { tasks, calls } = await args.forTasks([given.tasks ?? given].flat())
  if (calls.some(({ id, schema, inputs }) => savedKind(id, schema) && 'output_path' in inputs))
    throw invalid('A stored task cannot have an output_path. Use save_artifact after it has run.')
  await resolveFiles(calls, tasks, client)
  return jsonResult(await client.core.call<string>('tasks.create', tasks, client.caller))
}

/** `isShort` says that lists hold only what a model needs. */
export async function callOperation(
  { name, operation }: OperationTool,
  given: JsonObject,
  args: Arguments,
  client: Client,
  isShort: boolean,
): Promise<CallToolResult> {
  if (name === 'read_result') return readResult(given, client)
  if (name === 'list_executors') return listExecutors(given, client)
  if (name === 'get_task_status') return taskStatus(given, client)
  if (name === 'cancel_task') return cancel(given, client)
  if (name === 'save_artifact') return saveArtifact(given, client)
  if (name === 'create_task') return createTasks(given, args, client)
  if (name === 'list_tasks' || name === 'list_running_tasks')
    return listTasks(name, given, client, isShort)
  const { run_id: _whereTheKeyWasFound, ...params } = given
  const result = await client.core.call<string>(operation, params, client.caller)
  const isOneTask = operation === 'tasks.get' || operation === 'tasks.detail'
  return jsonResult(result, isOneTask ? taskUri(String(given.task_id)) : undefined)
}
