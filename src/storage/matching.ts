// The queries of a store, for rows that are in memory.
import { type StoredTask } from '../core/model/stored.js'
import type { Page, RecordQuery, RecordRow, RunQuery, RunRow, TaskQuery, TaskRow } from './store.js'

function among<T>(list: readonly T[] | undefined): (value: T | null) => boolean {
  const allowed = list && new Set<T | null>(list)
  return (value) => !allowed || allowed.has(value)
}

function isIfGiven(wanted: string | undefined, value: string | null): boolean {
  return wanted === undefined || wanted === value
}

function falling(a: string, b: string): number {
  return a < b ? 1 : -Number(a > b)
}

export function taskFilter(query: TaskQuery): (row: Omit<TaskRow, 'body'>) => boolean {
  const hasId = among(query.ids)
  const inTree = among(query.tree_ids)
  const hasStatus = among(query.statuses)
  const hasExecutor = query.executor_not_in && among(query.executor_not_in)
  return (row) =>
    hasId(row.id) &&
    inTree(row.tree_id) &&
    hasStatus(row.status) &&
    isIfGiven(query.parent_id, row.parent_id) &&
    isIfGiven(query.user_id, row.user_id) &&
    (!query.root_only || row.parent_id === null) &&
    (!hasExecutor || (row.executor !== null && !hasExecutor(row.executor))) &&
    !query.without_attributes?.some((token) => row.attributes.includes(token)) &&
    (query.attributes ?? []).every((token) => row.attributes.includes(token))
}

export type RunColumns = Omit<RunRow, 'body'> & { asking?: boolean }

export function runFilter(query: RunQuery): (row: RunColumns) => boolean {
  const { order = 'created_at', before, updated_since = 0, ended_before = Infinity } = query
  const hasKey = among(query.idempotency_keys)
  const inTree = among(query.tree_ids)
  const hasStatus = among(query.statuses)
  return (row) =>
    hasKey(row.idempotency_key) &&
    hasStatus(row.status) &&
    inTree(row.tree_id) &&
    isIfGiven(query.user_id, row.user_id) &&
    isIfGiven(query.context_id, row.context_id) &&
    isIfGiven(query.error_type, row.error_type) &&
    query.error_type_not !== row.error_type &&
    (query.asking === undefined || query.asking === (row.asking ?? false)) &&
    row.updated_at >= updated_since &&
    row.updated_at < ended_before &&
    (!before || row[order] < before.at || (row[order] === before.at && row.id < before.id))
}

export function recordFilter(query: RecordQuery): (row: RecordRow) => boolean {
  const hasId = among(query.ids)
  const hasParent = among(query.parent_ids)
  const inRun = among(query.run_ids)
  return (row) =>
    isIfGiven(query.collection, row.collection) &&
    hasId(row.id) &&
    hasParent(row.parent_id) &&
    inRun(row.run_id) &&
    isIfGiven(query.task_id, row.task_id) &&
    isIfGiven(query.user_id, row.user_id)
}

type TaskPlace = Pick<TaskRow, 'created_at' | 'tree_id' | 'position'>

export function compareTasks(a: TaskPlace, b: TaskPlace): number {
  return b.created_at - a.created_at || falling(a.tree_id, b.tree_id) || a.position - b.position
}

export function newestFirst(
  a: Pick<RunRow, 'created_at' | 'id'>,
  b: Pick<RunRow, 'created_at' | 'id'>,
): number {
  return b.created_at - a.created_at || falling(a.id, b.id)
}

export function runOrder({
  order = 'created_at',
}: RunQuery): (a: RunColumns, b: RunColumns) => number {
  return (a, b) => b[order] - a[order] || falling(a.id, b.id)
}

export function pageOf<T>(sorted: readonly T[], { limit = Infinity, offset = 0 }: Page): T[] {
  return sorted.slice(offset, offset + limit)
}

export function oldestFirst(tasks: readonly StoredTask[]): StoredTask[] {
  return tasks.toSorted((a, b) => a.def.created_at - b.def.created_at)
}
