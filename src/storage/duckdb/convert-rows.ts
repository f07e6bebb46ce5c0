import { heapLimits } from '../../core/heap-limits.js'
import { parseOwn } from '../../core/json.js'
import type { StoredTask } from '../../core/model/stored.js'
import { isWorthConverting, UNCONVERTED } from '../values/convert-rows.js'
import { LargeValues, partsOfTask } from '../values/large-values.js'
import type { ValueFiles } from '../values/value-files.js'
import type { Database } from './database.js'

const ROW = 'id_hash = $1 AND id = $2 AND run_id IS NOT DISTINCT FROM $3'

/** Moves the large values of format 1 out of the task rows. After a crash it goes on where it was. */
export async function convertRows(database: Database, files: ValueFiles): Promise<void> {
  const connection = database.writer
  const mark = await connection.runAndReadAll(
    `FROM duckdb_tables() WHERE table_name = '${UNCONVERTED}'`,
  )
  if (mark.currentRowCount === 0) return
  const values = new LargeValues(files, heapLimits())
  const found = await connection.runAndReadAll(
    `SELECT id_hash, id, run_id FROM tasks WHERE ${isWorthConverting('strlen(body)')}`,
  )
  for (const key of found.getRows()) {
    const row = await connection.runAndReadAll(`SELECT body FROM tasks WHERE ${ROW}`, key)
    const task = parseOwn<StoredTask>(String(row.getRows()[0]?.[0]))
    const body = values.encode(task, partsOfTask(task))
    await connection.run(`UPDATE tasks SET body = $4 WHERE ${ROW}`, [...key, body])
  }
  await connection.run(`DROP TABLE ${UNCONVERTED}; CHECKPOINT`)
}
