import type { StoredTask } from '../../core/model/stored.js'
import { columnsOf } from '../rows.js'
import type { Part } from '../values/large-values.js'
import { digest, type Sql } from './database.js'

/** For a statement that inserts the rows in the JSON list of its parameter. */
export function insertTasksSql(parameter: string): string {
  return `INSERT INTO tasks
    SELECT run_id, slot, last_run_id, is_current, id, tree_id, parent_id, user_id, executor, status, created_at,
      position, attributes, version, def, version, state, ticket, wake_at, coalesce(is_orphan, false)
    FROM json_populate_recordset(null::tasks, ${parameter})`
}

export function attributeDigests({ attributes }: { attributes: string[] }): string[] | undefined {
  return attributes.length > 0 ? attributes.map(digest) : undefined
}

export function taskColumns(
  { def, state }: Pick<StoredTask, 'def' | 'state'>,
  version: number,
  encode: (part: Part) => string,
): object {
  const columns = columnsOf(def)
  const bodies = { def: encode(def), state: encode(state) }
  return Object.assign(columns, bodies, {
    attributes: attributeDigests(columns),
    status: state.status,
    version,
    is_current: true,
  })
}

/** These ids lose their current row. One that belongs to a run stays as part of it. */
export async function retireTasks(sql: Sql, ids: readonly string[]): Promise<void> {
  await sql(
    `WITH loose AS (DELETE FROM tasks WHERE is_current AND id = ANY($1) AND run_id IS NULL)
     UPDATE tasks SET is_current = false WHERE is_current AND id = ANY($1) AND run_id IS NOT NULL`,
    [ids],
  )
}
