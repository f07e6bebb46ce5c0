// Changes outside any live run.
import type { Edits } from '../backend.js'
import type { RecordRow } from '../store.js'
import type { Part } from '../values/large-values.js'
import { digest, storable, type Sql } from './database.js'
import type { SharedValues } from './shared-values.js'
import { insertTasksSql, retireTasks, taskColumns } from './task-rows.js'

async function removeRuns(sql: Sql, ids: readonly string[]): Promise<void> {
  await sql(
    `WITH run AS (DELETE FROM runs WHERE id = ANY($1)),
       step AS (DELETE FROM steps WHERE run_id = ANY($1)),
       event AS (DELETE FROM history WHERE run_id = ANY($1)),
       past AS (DELETE FROM tasks WHERE run_id = ANY($1) AND NOT is_current)
     UPDATE tasks SET run_id = NULL, slot = NULL WHERE run_id = ANY($1) AND is_current`,
    [ids],
  )
}

/** Of two with the same key, the later counts. In one order, so that two writers cannot wait for each other. */
function recordRows(records: readonly RecordRow[]): object[] {
  const byKey = new Map(records.map((row) => [`${row.collection} ${row.id}`, row]))
  const sorted = [...byKey].toSorted(([a], [b]) => (a < b ? -1 : 1))
  return sorted.map(([, row]) => ({ ...row, id: storable(row.id), id_digest: digest(row.id) }))
}

/** Without `values`, each value is written as it is: in its row, or as a reference. */
export async function writeEdits(sql: Sql, edits: Edits, values?: SharedValues): Promise<void> {
  const {
    remove_runs = [],
    retire_tasks = [],
    tasks = [],
    remove_records = [],
    records = [],
  } = edits
  if (remove_runs.length > 0) await removeRuns(sql, remove_runs)
  const retired = edits.are_new
    ? retire_tasks
    : [...retire_tasks, ...tasks.map(({ def }) => def.id)]
  if (retired.length > 0) await retireTasks(sql, retired)
  if (tasks.length > 0) {
    const encode = (part: Part): string =>
      values?.local.encode(part, [part]) ?? JSON.stringify(part)
    const rows = tasks.map((task) => ({
      ...taskColumns(task, 0, encode),
      last_run_id: task.run_id,
    }))
    const text = JSON.stringify(rows)
    await values?.upload(sql, [text])
    await sql(insertTasksSql('$1'), [text])
  }
  if (remove_records.length > 0) {
    await sql(
      'DELETE FROM records WHERE (collection, id_digest) IN (SELECT * FROM unnest($1::text[], $2::text[]))',
      [
        remove_records.map(({ collection }) => collection),
        remove_records.map(({ id }) => digest(id)),
      ],
    )
  }
  if (records.length === 0) return
  await sql(
    `INSERT INTO records SELECT * FROM json_populate_recordset(null::records, $1)
     ON CONFLICT (collection, id_digest) DO UPDATE SET (user_id, parent_id, run_id, task_id, created_at, body) =
       (excluded.user_id, excluded.parent_id, excluded.run_id, excluded.task_id, excluded.created_at, excluded.body)`,
    [JSON.stringify(recordRows(records))],
  )
}
