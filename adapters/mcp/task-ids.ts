// Models write the same ids again and again, and only the first tree to use an id keeps it. So an id
// in a tool call may stand for several tasks, and must never be taken silently for the first.
import { ApflowError, invalid } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import type { Task } from '../../src/core/model/task.js'
import { someOf } from '../../src/core/nearest.js'
import type { OperationName } from '../../src/core/operations/table.js'
import { orIfUnknownParam } from './older-server.js'
import type { Client } from './options.js'

/** Names the task that has exactly this id, whatever others were written with it. */
const EXACT = /^task:\/\/(.+)$/
const MINTED = /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[\da-f]{4}-[\da-f]{12}$/
const MOST_CANDIDATES = 10

export function taskUri(id: string): string {
  return `task://${encodeURIComponent(id)}`
}

function exactId(written: string): string | undefined {
  const encoded = EXACT.exec(written)?.[1]
  if (encoded === undefined) return undefined
  try {
    return decodeURIComponent(encoded)
  } catch {
    return encoded
  }
}

function ambiguous(written: string, candidates: readonly Task[]): ApflowError {
  const lines = candidates.slice(0, MOST_CANDIDATES).map(({ id, run_id, status, created_at }) => {
    const run = run_id === null ? 'stored, with no run' : `run_id "${run_id}"`
    return `- task_id "${id === written ? taskUri(id) : id}": ${run}, ${status}, created ${created_at}`
  })
  return invalid(
    [
      `Several tasks were written as "${written}", so nothing was done. Add the run_id, or use one of these ids. Newest first:`,
      ...lines,
      ...(candidates.length > MOST_CANDIDATES ? ['- and older ones'] : []),
    ].join('\n'),
  )
}

async function idInAnyRun(written: string, { core, caller }: Client): Promise<string> {
  const exact = MINTED.test(written) ? written : exactId(written)
  if (exact !== undefined) return exact
  const query = { written_id: written, root_only: false, limit: MOST_CANDIDATES + 1 }
  const [same, renamed] = await Promise.all([
    core.call('tasks.get', { task_id: written }, caller),
    orIfUnknownParam(core.call('tasks.list', query, caller), () => []),
  ])
  const candidates = [...renamed, ...(same ? [same] : [])].toSorted((a, b) =>
    b.created_at.localeCompare(a.created_at),
  )
  if (candidates.length > 1) throw ambiguous(written, candidates)
  return candidates[0]?.id ?? written
}

/** The task of a run with this id or key. Spawned tasks may share keys with those that were written. */
function taskInRun(written: string, tasks: readonly Task[], run_id: string): Task {
  const id = exactId(written) ?? written
  const withKey = tasks.filter(({ key }) => key === written)
  const task = tasks.find((one) => one.id === id) ?? (withKey.length === 1 ? withKey[0] : undefined)
  if (task) return task
  if (withKey.length > 1) {
    const ids = someOf(
      withKey.map((one) => `"${one.id}"`),
      MOST_CANDIDATES,
    )
    throw invalid(
      `Several tasks of run ${run_id} have the key "${written}". Use one of their ids: ${ids}.`,
    )
  }
  const keys = someOf(tasks.map(({ key }) => `"${key}"`))
  throw new ApflowError('not_found', `Run ${run_id} has no task "${written}". It has ${keys}.`)
}

/** A stored tree keeps its ids from run to run, and operations by id reach its latest run. */
async function refuseRunAgain(
  { id, key }: Task,
  run_id: string,
  { core, caller }: Client,
): Promise<void> {
  const latest = (await core.call('tasks.get', { task_id: id }, caller))?.run_id
  if (latest == null || latest === run_id) return
  const message = `Task "${key}" has run again since run ${run_id}, in run ${latest}, so nothing was done. Use that run_id, or read run://${run_id}.`
  throw new ApflowError('conflict', message)
}

/** What apflow's clients call `task_id` in these operations. In others, these names mean other things. */
const OLDER_NAMES: Partial<Record<OperationName, string>> = {
  'tasks.get': 'id',
  'tasks.detail': 'id',
  'tasks.tree': 'root_id',
  'tasks.children': 'parent_id',
}

/** The arguments, with `task_id` in place of the operation's older name for it. */
export function withTaskId(given: JsonObject, operation: OperationName): JsonObject {
  const olderName = OLDER_NAMES[operation]
  if (olderName === undefined || given[olderName] === undefined) return given
  const { [olderName]: task_id, ...others } = given
  return { task_id, ...others }
}

const ID_FIELDS = ['task_id', 'task_ids', 'context_ids', 'link_task_ids']

/**
 * Replaces each task id or key in the arguments by the id of the one task that it means.
 * `actsOnRun` says that the tool goes by the `run_id`, and so cannot reach a later run.
 */
export async function resolveTaskIds(
  given: JsonObject,
  client: Client,
  actsOnRun: boolean,
): Promise<JsonObject> {
  const fields = ID_FIELDS.filter((field) => given[field] != null)
  if (fields.length === 0) return given
  const { run_id } = given
  if (run_id != null && typeof run_id !== 'string') throw invalid('run_id must be text.')
  const run = run_id ? await client.core.handleStatus({ run_id }, client.caller) : undefined
  async function resolve(written: unknown): Promise<unknown> {
    if (typeof written !== 'string' || written === '') return written
    if (!run) return idInAnyRun(written, client)
    const task = taskInRun(written, run.tasks, run.id)
    if (!actsOnRun) await refuseRunAgain(task, run.id, client)
    return task.id
  }
  const resolved = { ...given }
  for (const field of fields) {
    const written = given[field]
    resolved[field] = await (Array.isArray(written)
      ? Promise.all(written.map(resolve))
      : resolve(written))
  }
  return resolved
}
