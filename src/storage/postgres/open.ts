import { randomBytes, scryptSync } from 'node:crypto'
import { ApflowError, invalid, messageOf } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import { convertRows } from './convert-rows.js'
import { Database, type Sql } from './database.js'
import { JobQueue } from './job-queue.js'
import { migrate } from './migrations.js'
import { PostgresBackend, type PostgresParts } from './postgres-backend.js'
import { Session } from './session.js'
import { placeOf } from '../../core/database-url.js'

export interface Address {
  url: string
  /** Default `apflow`. pg-boss gets one of the same name with `_queue`. */
  schema?: string | undefined
}

/** Set while `apflow db migrate` fills the schema. */
export const FILLING = 'filling'

/** A node with another key would fail the tasks of others, or write what they cannot read. */
export async function checkKey(sql: Sql, key: string | undefined): Promise<void> {
  const markOf = (salt: string): string =>
    `${salt}.${scryptSync(key ?? '', salt, 16, { N: 4096 }).toString('base64url')}`
  const read = async (): Promise<string | undefined> =>
    (await sql<{ value: string }>("SELECT value FROM facts WHERE name = 'key'"))[0]?.value
  let mark = await read()
  if (mark === undefined && key !== undefined) {
    await sql("INSERT INTO facts VALUES ('key', $1) ON CONFLICT DO NOTHING", [
      markOf(randomBytes(12).toString('base64url')),
    ])
    mark = await read()
  }
  if (mark === undefined || mark === markOf(mark.split('.')[0] ?? '')) return
  throw invalid(
    `This cluster's credentials are encrypted with ${key ? 'another' : 'a'} key. Give every node the same APFLOW_ENCRYPTION_KEY.`,
  )
}

/** The tables and the queue, at the present format. */
export async function openDatabase(
  { url, schema = 'apflow' }: Address,
  name: string,
  logger: Logger,
): Promise<{ database: Database; queue: JobQueue }> {
  const database = new Database(url, schema, name)
  try {
    await migrate(database)
    await convertRows(database)
    // pg-boss locks its own migrations, but not the making of its schema and its queue.
    const queue = await database.transaction(async (sql) => {
      await sql('SET LOCAL idle_in_transaction_session_timeout = 60000')
      await sql('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`${schema} queue`])
      return JobQueue.open(database, logger)
    })
    return { database, queue }
  } catch (error) {
    await database.close()
    throw new ApflowError('unavailable', `Cannot use ${placeOf(url)}. ${messageOf(error)}`, {
      cause: error,
    })
  }
}

export async function openPostgres(
  address: Address,
  encryptionKey: string | undefined,
  parts: Omit<PostgresParts, 'database' | 'queue' | 'session'>,
): Promise<PostgresBackend> {
  const { database, queue } = await openDatabase(address, parts.identity.id, parts.logger)
  const session = new Session(database)
  const backend = new PostgresBackend({ ...parts, database, queue, session })
  try {
    if ((await database.sql('SELECT FROM facts WHERE name = $1', [FILLING])).length > 0)
      throw new ApflowError(
        'unavailable',
        `"apflow db migrate" has not finished filling ${placeOf(address.url)}. Let it end, or run it again.`,
      )
    await checkKey(database.sql, encryptionKey)
    await session.open()
    await backend.start()
    return backend
  } catch (error) {
    await backend.close()
    throw error
  }
}
