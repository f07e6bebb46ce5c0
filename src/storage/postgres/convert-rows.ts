import { heapLimits } from '../../core/heap-limits.js'
import { parseOwn } from '../../core/json.js'
import type { StepRecord } from '../../core/model/stored.js'
import { isWorthConverting, UNCONVERTED } from '../values/convert-rows.js'
import type { Part } from '../values/large-values.js'
import type { Database, Sql } from './database.js'
import { SharedValues } from './shared-values.js'

/** The columns that hold one part each. A step's body is its name and its record. */
const COLUMNS = [
  ['runs', 'header'],
  ['tasks', 'def'],
  ['tasks', 'state'],
  ['steps', 'body'],
] as const

async function convertColumn(
  sql: Sql,
  values: SharedValues,
  [table, column]: (typeof COLUMNS)[number],
): Promise<void> {
  const found = await sql<{ ctid: string }>(
    `SELECT ctid FROM ${table} WHERE ${isWorthConverting(`octet_length(${column})`)} FOR UPDATE`,
  )
  for (const { ctid } of found) {
    const [row] = await sql<{ text: string }>(
      `SELECT ${column} AS text FROM ${table} WHERE ctid = $1`,
      [ctid],
    )
    const content = parseOwn<Part | [string, StepRecord]>(row?.text ?? '')
    const text = values.local.encode(content, [Array.isArray(content) ? content[1] : content])
    await values.upload(sql, [text])
    await sql(`UPDATE ${table} SET ${column} = $2 WHERE ctid = $1`, [ctid, text])
  }
}

async function isUnconverted(sql: Sql, schema: string): Promise<boolean> {
  const mark = 'SELECT FROM pg_tables WHERE schemaname = $1 AND tablename = $2'
  return (await sql(mark, [schema, UNCONVERTED])).length > 0
}

/** Moves the large values of format 1 out of their rows. Nodes that start meanwhile wait for it. */
export async function convertRows(database: Database): Promise<void> {
  const { schema } = database
  if (!(await isUnconverted(database.sql, schema))) return
  const values = new SharedValues(heapLimits())
  const convert = async (sql: Sql): Promise<void> => {
    await sql('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`${schema} migration`])
    if (!(await isUnconverted(sql, schema))) return
    for (const column of COLUMNS) await convertColumn(sql, values, column)
    await sql(`DROP TABLE ${UNCONVERTED}`)
  }
  await database.transaction(convert).finally(() => values.close())
}
