// Lists of tasks that always fit in a result, and say how to get the rest.
import type { CallToolResult } from '@modelcontextprotocol/server'
import { z } from 'zod'
import { parseOrThrow } from '../../src/core/issues.js'
import type { JsonObject } from '../../src/core/json.js'
import type { RunSummary } from '../../src/core/model/run.js'
import type { Task } from '../../src/core/model/task.js'
import { pageParams } from '../../src/core/operations/operation.js'
import { jsonResult, MOST_CHARACTERS, preview, withRemark } from './blocks.js'
import type { Client } from './options.js'
import { taskUri } from './task-ids.js'

const SHORT_PAGE = 20
/** No page of rows holds more than this many, so no more are read. */
const MOST_ROWS = 200
const LONGEST_NAME = 40
const LONGEST_ERROR = 60
/** When a task alone is too large, its fields are cut to this. */
const LONGEST_FIELD = 400

const pageSchema = z.object({
  limit: pageParams.limit.unwrap().optional(),
  offset: pageParams.offset,
})

function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}…` : text
}

/** A root stands for its run. Its own name and status say less, since other tasks may still go on. */
function shortRow(task: Task, run: RunSummary | undefined): JsonObject {
  const { name, status, error, created_at } = run ?? task
  const needsId = run === undefined || task.schedule_enabled
  return {
    run_id: task.run_id ?? undefined,
    task_id: needsId ? task.id : undefined,
    name: cut(name, LONGEST_NAME),
    status,
    error:
      error === null ? undefined : cut(error.replace(/^Task "[^"]*" failed: /, ''), LONGEST_ERROR),
    // A row with an error is long enough without its time.
    created: error === null ? `${created_at.slice(0, 16)}Z` : undefined,
  }
}

async function shortRows(tasks: readonly Task[], { core, caller }: Client): Promise<JsonObject[]> {
  const roots = tasks.filter(({ parent_id, run_id }) => parent_id === null && run_id !== null)
  const query = { root_task_ids: roots.map(({ id }) => id), limit: 1000 }
  const runs = roots.length > 0 ? await core.call('runs.list', query, caller) : []
  const byId = new Map<string | null, RunSummary>(runs.map((run) => [run.id, run]))
  return tasks.map((task) =>
    shortRow(task, task.parent_id === null ? byId.get(task.run_id) : undefined),
  )
}

function wholeRow(task: Task): JsonObject {
  if (JSON.stringify(task).length < MOST_CHARACTERS - 2) return task
  const fields = Object.entries(task).map(([name, value]) => {
    const text = JSON.stringify(value) ?? ''
    return [
      name,
      text.length > LONGEST_FIELD && !name.endsWith('id') ? preview(text, LONGEST_FIELD) : value,
    ] as const
  })
  return {
    ...Object.fromEntries(fields),
    shortened: `All of it is in the resource ${taskUri(task.id)}.`,
  }
}

function fitting(rows: readonly JsonObject[]): JsonObject[] {
  let characters = 1
  const end = rows.findIndex(
    (row) => (characters += JSON.stringify(row).length + 1) > MOST_CHARACTERS,
  )
  return rows.slice(0, end < 0 ? undefined : Math.max(end, 1))
}

/** The tools `list_tasks` and `list_running_tasks`. `isShort` gives only what a model needs of each task. */
export async function listTasks(
  tool: 'list_tasks' | 'list_running_tasks',
  given: JsonObject,
  client: Client,
  isShort: boolean,
): Promise<CallToolResult> {
  const { limit: asked, offset } = parseOrThrow(pageSchema, given, tool)
  const limit = Math.min(asked ?? (isShort ? SHORT_PAGE : MOST_ROWS), MOST_ROWS)
  const operation = tool === 'list_tasks' ? 'tasks.list' : 'tasks.running.list'
  const found = await client.core.call(operation, { ...given, limit: limit + 1 }, client.caller)
  const tasks = found.slice(0, limit)
  const rows = fitting(isShort ? await shortRows(tasks, client) : tasks.map(wholeRow))
  const result = jsonResult(rows)
  if (rows.length === found.length) return result
  const next = `There are more. Call ${tool} with the same filters and offset ${offset + rows.length}.`
  return withRemark(result, 'next', next)
}
