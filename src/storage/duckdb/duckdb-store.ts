import { VARCHAR, type DuckDBResultReader, type DuckDBValue } from '@duckdb/node-api'
import { ApflowError, messageOf } from '../../core/errors.js'
import { statusSchema } from '../../core/model/task.js'
import type {
  Batch,
  JournalRow,
  LargeValueSupport,
  RecordQuery,
  RecordRow,
  RunBodies,
  RunQuery,
  RunRow,
  StatusCounts,
  Store,
  TaskQuery,
  TaskRow,
} from '../store.js'
import { ValueFiles, valuesFolderOf } from '../values/value-files.js'
import {
  Conditions,
  orderColumn,
  pageSql,
  recordConditions,
  runConditions,
  taskConditions,
} from './conditions.js'
import { IF_DAMAGED } from './database.js'
import { KeyFilter } from './key-filter.js'
import { migrations } from './migrations.js'
import { Session } from './session.js'

type Row = Record<string, DuckDBValue>

const RUN_COLUMNS =
  'id, tree_id, user_id, context_id, idempotency_key, status, created_at, updated_at, error_type, body'
const TASK_COLUMNS =
  'id, tree_id, parent_id, user_id, executor, status, created_at, position, attributes, body, run_id'

function text(value: DuckDBValue | undefined): string {
  return typeof value === 'string' ? value : ''
}

function textOrNull(value: DuckDBValue | undefined): string | null {
  return typeof value === 'string' ? value : null
}

function sharedColumns(row: Row): Pick<RunRow, 'id' | 'user_id' | 'created_at' | 'body'> {
  return {
    id: text(row.id),
    user_id: textOrNull(row.user_id),
    created_at: Number(row.created_at),
    body: text(row.body),
  }
}

function toRunRow(row: Row): RunRow {
  return {
    ...sharedColumns(row),
    tree_id: text(row.tree_id),
    context_id: textOrNull(row.context_id),
    idempotency_key: textOrNull(row.idempotency_key),
    status: statusSchema.parse(row.status),
    updated_at: Number(row.updated_at),
    error_type: textOrNull(row.error_type),
  }
}

function toTaskRow(row: Row): TaskRow & { run_id: string | null } {
  return {
    ...sharedColumns(row),
    tree_id: text(row.tree_id),
    parent_id: textOrNull(row.parent_id),
    executor: textOrNull(row.executor),
    status: statusSchema.parse(row.status),
    position: Number(row.position),
    attributes: text(row.attributes).split('\n').filter(Boolean),
    run_id: textOrNull(row.run_id),
  }
}

function toRecordRow(row: Row): RecordRow {
  return {
    ...sharedColumns(row),
    collection: text(row.collection),
    parent_id: textOrNull(row.parent_id),
    run_id: textOrNull(row.run_id),
    task_id: textOrNull(row.task_id),
  }
}

const SEARCH = `
  SELECT DISTINCT unnest(regexp_extract_all(text, $1)) AS found FROM (
    SELECT text FROM journal UNION ALL SELECT body FROM tasks
    UNION ALL SELECT body FROM runs UNION ALL SELECT history FROM runs)`

export class DuckDbStore implements Store {
  readonly largeValues: LargeValueSupport
  /** The session has failed, and has no successor yet. */
  private isDown = false
  private isClosed = false
  private reopening: Promise<Session> | undefined
  private readonly keys = new KeyFilter(async () => {
    const result = await this.query('SELECT key_hash FROM runs WHERE key_hash IS NOT NULL')
    return (result.getColumns()[0] ?? []).map(Number)
  })

  static async open(path: string, steps = migrations): Promise<DuckDbStore> {
    const session = await Session.open(path, steps)
    try {
      await session.convertRows(new ValueFiles(valuesFolderOf(path)))
    } catch (error) {
      await session.close()
      const message = `Cannot bring ${path} to the present format: ${messageOf(error)}`
      throw new ApflowError('unavailable', message, { cause: error })
    }
    return new DuckDbStore(path, steps, session)
  }

  private constructor(
    private readonly path: string,
    private readonly steps: readonly string[],
    private session: Session,
  ) {
    this.largeValues = { folder: valuesFolderOf(path), search: (pattern) => this.search(pattern) }
  }

  async commit(batch: Batch): Promise<void> {
    const session = await this.usable()
    for (const { run } of batch.runs ?? [])
      if (run.idempotency_key !== null) this.keys.add(run.idempotency_key)
    try {
      await session.commit(batch)
    } catch (error) {
      if (!(await session.isUsable()) && session === this.session && !this.isClosed)
        await this.reopen().catch(() => undefined)
      // What failed was the checkpoint that followed it.
      if (!messageOf(error).includes('COMMIT succeeded and is durable')) throw error
    }
  }

  async *readJournal(): AsyncGenerator<JournalRow> {
    await this.session.whileWhole()
    // A few rows at a time: each can be megabytes.
    const listed = await this.read('SELECT seq, strlen(text) AS bytes FROM journal ORDER BY seq')
    let from = 0
    let bytes = 0
    for (const [index, row] of listed.entries()) {
      bytes += Number(row.bytes)
      if (bytes < 32 * 1024 * 1024 && index < listed.length - 1) continue
      const upTo = Number(row.seq)
      const rows = await this.read(
        `SELECT seq, text FROM journal WHERE seq > ${from} AND seq <= ${upTo}`,
      )
      yield* rows
        .map((found) => ({ seq: Number(found.seq), text: text(found.text) }))
        .toSorted((a, b) => a.seq - b.seq)
      from = upTo
      bytes = 0
    }
  }

  async loadRuns(ids: readonly string[]): Promise<RunBodies[]> {
    const wanted = new Conditions().among('id', ids, 'id_hash')
    const rows = await this.read(
      `SELECT id, body, history, batch FROM runs WHERE ${wanted.sql}`,
      wanted,
    )
    if (rows.length === 0) return []
    const batches = [...new Set(rows.map((row) => Number(row.batch)))]
    const where = new Conditions()
      .holds(`batch IN (${batches.join()})`)
      .scannedFor('batch', batches)
      .among('run_id', ids)
    const taskRows = await this.read(
      `SELECT run_id, body, slot, is_current FROM tasks WHERE ${where.sql}`,
      where,
    )
    const runs = new Map<string, RunBodies>()
    for (const row of rows) {
      const run = { id: text(row.id), body: text(row.body) }
      runs.set(run.id, { run, history: text(row.history), tasks: [] })
    }
    for (const row of taskRows.toSorted((a, b) => Number(a.slot) - Number(b.slot)))
      runs
        .get(text(row.run_id))
        ?.tasks.push({ body: text(row.body), retired: row.is_current !== true })
    // A run that was removed between the two queries has no tasks.
    return [...runs.values()].filter(({ tasks }) => tasks.length > 0)
  }

  async findRuns(query: RunQuery): Promise<RunRow[]> {
    const idempotency_keys =
      query.idempotency_keys && (await this.keys.mayBeStored(query.idempotency_keys))
    if (idempotency_keys?.length === 0) return []
    const where = runConditions({ ...query, idempotency_keys })
    const sql = `SELECT ${RUN_COLUMNS} FROM runs WHERE ${where.sql} ORDER BY ${orderColumn(query)} DESC, id DESC ${pageSql(query)}`
    return (await this.read(sql, where)).map(toRunRow)
  }

  countRuns(query: RunQuery): Promise<number> {
    return this.count('runs', runConditions(query))
  }

  async findTasks(query: TaskQuery): Promise<(TaskRow & { run_id: string | null })[]> {
    const where = taskConditions(query)
    const order = 'ORDER BY created_at DESC, tree_id DESC, position'
    const sql = `SELECT ${TASK_COLUMNS} FROM tasks WHERE ${where.sql} ${order} ${pageSql(query)}`
    return (await this.read(sql, where)).map(toTaskRow)
  }

  async countTasks(query: TaskQuery): Promise<StatusCounts> {
    const where = taskConditions(query)
    const rows = await this.read(
      `SELECT status, count(*) AS n FROM tasks WHERE ${where.sql} GROUP BY status`,
      where,
    )
    return Object.fromEntries(rows.map((row) => [text(row.status), Number(row.n)]))
  }

  async findRecords(query: RecordQuery): Promise<RecordRow[]> {
    const where = recordConditions(query)
    const sql = `SELECT * FROM records WHERE ${where.sql} ORDER BY created_at DESC, id DESC ${pageSql(query)}`
    return (await this.read(sql, where)).map(toRecordRow)
  }

  countRecords(query: RecordQuery): Promise<number> {
    return this.count('records', recordConditions(query))
  }

  /** Writes a new database file with the state of this moment. Commits go on meanwhile. */
  async copyTo(path: string): Promise<void> {
    await (await this.usable()).copyTo(path)
  }

  async close(): Promise<void> {
    this.isClosed = true
    await this.reopening?.catch(() => undefined)
    await this.session.close()
  }

  private async search(pattern: string): Promise<string[]> {
    await (await this.usable()).whileWhole()
    const bound = new Conditions()
    bound.bind(pattern, VARCHAR)
    return (await this.read(SEARCH, bound)).map(({ found }) => text(found))
  }

  private async usable(): Promise<Session> {
    return this.isDown && !this.isClosed ? this.reopen() : this.session
  }

  private reopen(): Promise<Session> {
    this.isDown = true
    this.reopening ??= this.session
      .successor(this.path, this.steps)
      .then((next) => {
        this.isDown = false
        return (this.session = next)
      })
      .finally(() => (this.reopening = undefined))
    return this.reopening
  }

  private async count(table: string, where: Conditions): Promise<number> {
    const [row] = await this.read(`SELECT count(*) AS n FROM ${table} WHERE ${where.sql}`, where)
    return Number(row?.n)
  }

  private async read(sql: string, where?: Conditions): Promise<Row[]> {
    return (await this.query(sql, where)).getRowObjects()
  }

  private async query(sql: string, where?: Conditions): Promise<DuckDBResultReader> {
    const session = await this.usable()
    try {
      return await session.read((reader) => reader.runAndReadAll(sql, where?.values, where?.types))
    } catch (error) {
      const reason = messageOf(error)
      const advice = reason.startsWith('IO Error') ? `\n${IF_DAMAGED}` : ''
      throw new ApflowError('unavailable', `The database could not be read: ${reason}${advice}`, {
        cause: error,
      })
    }
  }
}
