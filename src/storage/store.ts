// What an engine needs from durable storage. Bodies are opaque text; the columns are for queries.
import type { Status } from '../core/model/task.js'

export interface JournalRow {
  seq: number
  text: string
}

export interface TaskRow {
  id: string
  tree_id: string
  parent_id: string | null
  user_id: string | null
  executor: string | null
  status: Status
  created_at: number
  position: number
  /** Labels, custom fields, marks and the kind of its schedule, as tokens without line breaks. */
  attributes: string[]
  body: string
  /** In an archived run: this is not the current row of its task. */
  retired?: boolean
}

export interface RunRow {
  id: string
  tree_id: string
  user_id: string | null
  context_id: string | null
  idempotency_key: string | null
  status: Status
  created_at: number
  /** When it ended. */
  updated_at: number
  error_type: string | null
  body: string
}

/** An ended run, whole. It never changes. */
export interface ArchivedRun {
  run: RunRow
  /** Its events and messages. */
  history: string
  /** In the order of the run. */
  tasks: TaskRow[]
}

/** An archived run without the columns, each of which would slow its reading. */
export interface RunBodies {
  run: Pick<RunRow, 'id' | 'body'>
  history: string
  tasks: Pick<TaskRow, 'body' | 'retired'>[]
}

/** Anything else that is kept, such as the description of an artifact. */
export interface RecordRow {
  collection: string
  id: string
  user_id: string | null
  parent_id: string | null
  run_id: string | null
  task_id: string | null
  created_at: number
  body: string
}

/**
 * One atomic write, applied in the order of these fields. Each task id has at most one *current*
 * row, which is what task queries see; older rows stay as part of their runs.
 */
export interface Batch {
  journal?: JournalRow[]
  /** Journal rows with a lower `seq` are no longer needed. */
  trim_before?: number
  /** Removes these runs. Their current task rows stay, as rows outside any run. */
  remove_runs?: string[]
  /** These task ids lose their current row. If it belongs to no run, it is gone. */
  retire_tasks?: string[]
  /** Their task rows become current, unless marked `retired`. */
  runs?: ArchivedRun[]
  /** Current rows outside any run. */
  tasks?: TaskRow[]
  remove_records?: { collection: string; id: string }[]
  /** Each replaces the record with its collection and id. */
  records?: RecordRow[]
}

export interface Page {
  limit?: number
  offset?: number
}

/** All given conditions must hold. Order: `created_at` falling, then `tree_id` falling, then `position`. */
export interface TaskQuery extends Page {
  ids?: readonly string[]
  tree_ids?: readonly string[]
  parent_id?: string
  user_id?: string
  statuses?: readonly Status[]
  root_only?: boolean
  /** Has an executor, and none of these. */
  executor_not_in?: readonly string[]
  /** Has all of these. */
  attributes?: readonly string[]
  /** Has none of these. */
  without_attributes?: readonly string[]
}

/** Order: the time in `order` falling, then `id` falling. */
export interface RunQuery extends Page {
  /** Default `created_at`. */
  order?: 'created_at' | 'updated_at'
  /** Only what comes after this place in that order. */
  before?: { at: number; id: string }
  idempotency_keys?: readonly string[]
  tree_ids?: readonly string[]
  user_id?: string
  context_id?: string
  statuses?: readonly Status[]
  error_type?: string
  error_type_not?: string
  /** At or after. */
  updated_since?: number
  /** No stored run waits for input, so with `true` none matches. */
  asking?: boolean
  ended_before?: number
}

/** Order: `created_at` falling, then `id` falling. */
export interface RecordQuery extends Page {
  collection?: string
  ids?: readonly string[]
  parent_ids?: readonly string[]
  run_ids?: readonly string[]
  task_id?: string
  user_id?: string
}

export type StatusCounts = Partial<Record<Status, number>>

/** What a store needs so that the engine can keep large values out of its rows, and out of memory. */
export interface LargeValueSupport {
  /** The engine keeps the values here as files. They are part of the store, and of any backup of it. */
  folder: string
  /** Every match of a regular expression in the journal, in the bodies of runs and tasks, and in histories. */
  search(pattern: string): Promise<string[]>
}

/**
 * A storage backend for one engine. Commits come one at a time, except that one which archives or
 * trims may overlap the others, and land before or after them. Queries may come at any time and
 * must see whole commits only.
 */
export interface Store {
  /** Without it, all values stay in their rows, and count towards the limit `run_bytes`. */
  readonly largeValues?: LargeValueSupport
  /**
   * Resolves only when the batch would survive a power cut. After a rejection the batch may have
   * been applied or not, but never in part; the engine's next batches mend either case.
   */
  commit(batch: Batch): Promise<void>
  /** In the order of `seq`. */
  readJournal(): AsyncIterable<JournalRow>
  loadRuns(ids: readonly string[]): Promise<RunBodies[]>
  findRuns(query: RunQuery): Promise<RunRow[]>
  countRuns(query: RunQuery): Promise<number>
  /** `run_id` is that of the run which the row belongs to. */
  findTasks(query: TaskQuery): Promise<(TaskRow & { run_id: string | null })[]>
  countTasks(query: TaskQuery): Promise<StatusCounts>
  findRecords(query: RecordQuery): Promise<RecordRow[]>
  countRecords(query: RecordQuery): Promise<number>
  close(): Promise<void>
}
