// Between the engine's shapes and a store's rows.
import { parseOwn, type JsonObject } from '../core/json.js'
import type { RunSummary } from '../core/model/run.js'
import type {
  RunHeader,
  StepRecord,
  StoredEvent,
  StoredMessage,
  StoredTask,
  TaskDefinition,
} from '../core/model/stored.js'
import { RunState } from '../core/run/run-state.js'
import type { TaskNode } from '../core/run/task-node.js'
import { totalsOf, viewSummary, type RunTotals } from '../core/run/views.js'
import type { ArchivedRun, RunBodies, RunRow, TaskRow } from './store.js'
import { partsOfTask, type LargeValues } from './values/large-values.js'

interface RunBody {
  header: RunHeader
  totals: RunTotals
}

/** Tokens that are equal exactly when a label or a custom field has the same name and value. */
export function attributesOf({
  labels,
  fields,
}: {
  labels?: JsonObject
  fields?: JsonObject
}): string[] {
  if (!labels && !fields) return []
  const tokens = (kind: string, values: JsonObject = {}): string[] =>
    Object.entries(values).map(([name, value]) => JSON.stringify([kind, name, value]))
  return [...tokens('label', labels), ...tokens('field', fields)]
}

/** The tokens of a task whose schedule is like this. */
export function scheduleAttributes({
  type,
  enabled,
}: {
  type?: string
  enabled?: boolean
}): string[] {
  return ['schedule', ...(type ? [`schedule ${type}`] : []), ...(enabled ? ['schedule on'] : [])]
}

/** The tokens of those marks that are set to `value`. */
export function markAttributes(
  marks: { disabled?: boolean; kept?: boolean },
  value: boolean,
): string[] {
  return (['disabled', 'kept'] as const).filter((name) => marks[name] === value)
}

/** The token of a task that was written with this id and was given another. */
export function writtenIdAttribute(id: string): string {
  return `written as ${id}`
}

function attributesOfTask(def: TaskDefinition): string[] {
  const tokens = attributesOf(def)
  if (def.written_id !== undefined) tokens.push(writtenIdAttribute(def.written_id))
  if (def.disabled || def.kept) tokens.push(...markAttributes(def, true))
  if (!def.schedule) return tokens
  const { type, next_run_at } = def.schedule
  return [...tokens, ...scheduleAttributes({ type, enabled: next_run_at !== undefined })]
}

export function columnsOf(def: TaskDefinition): Omit<TaskRow, 'status' | 'body'> {
  return {
    id: def.id,
    tree_id: def.tree_id,
    parent_id: def.parent_id ?? null,
    user_id: def.user_id ?? null,
    executor: def.executor ?? null,
    created_at: def.created_at,
    position: def.position,
    attributes: attributesOfTask(def),
  }
}

export function taskRow(task: StoredTask, body = JSON.stringify(task)): TaskRow {
  return Object.assign(columnsOf(task.def), {
    status: task.state.status,
    body,
  })
}

/** Without `values`, large values stay references, which will do for storing the task again. */
export function readTaskRow(
  row: Pick<TaskRow, 'body'> & { run_id?: string | null },
  values?: LargeValues,
): StoredTask {
  const task = parseOwn<StoredTask>(row.body)
  values?.attach(partsOfTask(task))
  task.run_id = row.run_id ?? task.run_id
  return task
}

export function runColumns(run: RunState): Omit<RunRow, 'body'> {
  const { header } = run
  return {
    id: header.id,
    tree_id: header.tree_id,
    user_id: header.user_id ?? null,
    context_id: header.context_id ?? header.id,
    idempotency_key: header.idempotency_key ?? null,
    status: header.status,
    created_at: header.created_at,
    updated_at: run.updatedAt,
    error_type: header.error_type?.slice(0, 512) ?? null,
  }
}

/** The step as if it had started and not finished. A resume repeats it, unless it is a `once` step. */
function withoutValue(record: StepRecord): StepRecord {
  if (record.kind !== 'step' || record.status !== 'done') return record
  return { ...record, status: 'open', value: undefined, sealed: undefined }
}

/**
 * In a store that keeps large values in its rows, a task's steps can be longer than the longest
 * string. The run must leave the journal all the same, so it then loses the values of those steps.
 */
function archiveTask({ def, state, steps }: TaskNode): TaskRow {
  try {
    return taskRow({ def, state, steps: steps && [...steps] })
  } catch (error) {
    if (!(error instanceof RangeError) || !steps) throw error
    return taskRow({
      def,
      state,
      steps: [...steps].map(([name, record]) => [name, withoutValue(record)]),
    })
  }
}

export function archiveRun(run: RunState): ArchivedRun {
  const body: RunBody = { header: run.header, totals: totalsOf(run) }
  return {
    run: Object.assign(runColumns(run), { body: JSON.stringify(body) }),
    history: JSON.stringify([run.events, run.messages]),
    tasks: run.tasks.map(archiveTask),
  }
}

export function withColumns(run: RunRow, { history, tasks }: RunBodies): ArchivedRun {
  const rows = tasks.map(({ body, retired }) => {
    const { def, state } = parseOwn<StoredTask>(body)
    return { ...columnsOf(def), status: state.status, body, retired }
  })
  return { run, history, tasks: rows }
}

export function restoreRun({ run, history, tasks }: RunBodies, values?: LargeValues): RunState {
  const { header } = parseOwn<RunBody>(run.body)
  const [events, messages] = parseOwn<[StoredEvent[], StoredMessage[]]>(history)
  values?.attach([header, ...messages])
  return new RunState(
    header,
    tasks.map((row) => readTaskRow(row, values)),
    events,
    messages,
  )
}

export function readRunRow(row: RunRow): RunSummary {
  const { header, totals } = parseOwn<RunBody>(row.body)
  return viewSummary(header, totals)
}
