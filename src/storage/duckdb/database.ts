import { existsSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import {
  DuckDBInstance,
  quotedIdentifier,
  quotedString,
  type DuckDBConnection,
} from '@duckdb/node-api'
import { ApflowError, DataInUseError, messageOf } from '../../core/errors.js'
import type { Batch } from '../store.js'
import { valuesFolderOf } from '../values/value-files.js'
import { findJournalFiles } from './journal-files.js'
import { LogFile, makePrivate } from './log-file.js'
import { migrate, readFormat } from './migrations.js'
import { writeBatch } from './write-batch.js'

const NAME = 'store'
/** For one query or commit. DuckDB would keep as much as a cache, were it not emptied. */
const MOST_MEMORY = '2GB'
const CACHE_MEMORY = '80MB'
/** Each checkpoint writes a table's last group anew, and deleted rows are freed a group at a time. */
const ROWS_PER_GROUP = 16_384

const SETTINGS = {
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  storage_compatibility_version: 'v1.5.0',
  memory_limit: MOST_MEMORY,
  // Handing a small commit to another thread takes longer than the commit.
  threads: '1',
}

export const IF_DAMAGED =
  'If the file is damaged, restore a backup, or move away all files and folders that start with its name.'
const HEADER_BYTES = 3 * 4096

export interface Database {
  writer: DuckDBConnection
  /** Resolves once the batch is durable. */
  write(batch: Batch): Promise<void>
  connect(): Promise<DuckDBConnection>
  close(): void
}

function inUse(path: string, holder: string): ApflowError {
  const message = `${path} is in use by ${holder}. Reach that one with connect(), or use another data folder.`
  return new DataInUseError(message)
}

function explain(error: unknown, path: string): ApflowError {
  if (error instanceof ApflowError) return error
  const reason = messageOf(error)
  if (/Could not set lock|used by another process/.test(reason)) {
    return inUse(path, `another process${/ \(PID \d+\)/.exec(reason)?.[0] ?? ''}`)
  }
  const advice = /Permission denied|Read-only file system|No space left|File too large/.test(reason)
    ? 'Make the folder writable and check its free space, or use another data folder.'
    : `${IF_DAMAGED} It was not changed.`
  return new ApflowError('unavailable', `Cannot open ${path}: ${reason}\n${advice}`, {
    cause: error,
  })
}

/**
 * The lock on the file belongs to the process, so it cannot keep out a second engine within it.
 * They share a cached instance though, in which only one can attach this name.
 */
async function attach(connection: DuckDBConnection, path: string): Promise<void> {
  const options = `TYPE duckdb, STORAGE_VERSION 'v1.5.0', ROW_GROUP_SIZE ${ROWS_PER_GROUP}`
  try {
    await connection.run(`ATTACH ${quotedString(path)} AS ${NAME} (${options}); USE ${NAME}`)
  } catch (error) {
    const isTaken = /already (exists|attached)/.test(messageOf(error))
    throw isTaken ? inUse(path, 'another engine in this process') : error
  }
}

async function attachAfterCrash(
  connection: DuckDBConnection,
  path: string,
  log: LogFile,
): Promise<void> {
  const cutTornEnd = log.check()
  try {
    await attach(connection, path)
  } catch (error) {
    // DuckDB reads the log only once it has the lock, so nobody else had the file.
    if (!cutTornEnd || !messageOf(error).includes('Corrupt WAL')) throw error
    cutTornEnd()
    await attach(connection, path)
  }
}

/** DuckDB reads a block only when it is needed, and would meanwhile write over the missing end. */
async function checkLength(connection: DuckDBConnection, path: string): Promise<void> {
  const claimed = await connection.runAndReadAll(
    'SELECT total_blocks * block_size FROM pragma_database_size() WHERE database_name = current_database()',
  )
  if (statSync(path).size >= HEADER_BYTES + Number(claimed.getRows()[0]?.[0])) return
  // What is missing may have been free space.
  const tables = await connection.runAndReadAll('SELECT table_name FROM duckdb_tables()')
  for (const [name] of tables.getRows())
    await connection.run(`SELECT max(hash(COLUMNS(*))) FROM ${quotedIdentifier(String(name))}`)
}

/** Nothing else may use the database meanwhile. */
export async function shrinkCache(connection: DuckDBConnection): Promise<void> {
  // It fails if that much is still needed.
  await connection.run(`SET memory_limit = '${CACHE_MEMORY}'`).catch(() => undefined)
  await connection.run(`SET memory_limit = '${MOST_MEMORY}'`)
}

/** Opens the file for this engine alone, and brings it to the current format. */
export async function openDatabase(
  path: string,
  steps: readonly string[],
  beforeMigrating?: (database: Database) => Promise<void>,
): Promise<Database> {
  const connections: DuckDBConnection[] = []
  let instance: DuckDBInstance | undefined
  const close = (): void => {
    for (const connection of connections.splice(0)) connection.closeSync()
    instance?.closeSync()
  }
  try {
    const isNew = !existsSync(path)
    const log = new LogFile(path)
    // They may be all that is left, and DuckDB would delete its log.
    if (isNew && (log.exists || findJournalFiles(path).length > 0))
      throw new Error('It is missing, and its .wal or .journal files are there.')
    if (isNew && existsSync(valuesFolderOf(path)))
      throw new Error('It is missing, and its .values folder is there.')
    const real = join(realpathSync(dirname(path)), basename(path))
    const settings = { ...SETTINGS, temp_directory: `${real}.tmp` }
    const opened = await DuckDBInstance.fromCache(`:memory:${real}`, settings)
    instance = opened
    const writer = await opened.connect()
    connections.push(writer)
    await attachAfterCrash(writer, real, log)
    const connect = async (): Promise<DuckDBConnection> => {
      const connection = await opened.connect()
      connections.push(connection)
      await connection.run(`USE ${NAME}`)
      return connection
    }
    const write = (batch: Batch): Promise<void> =>
      writeBatch(writer, batch).then(() => log.secure())
    const database = { writer, write, connect, close }
    // Closing would fold a write-ahead log into the file, and a file that is refused stays as it is.
    await writer.run('PRAGMA disable_checkpoint_on_shutdown')
    const format = isNew ? 0 : await readFormat(writer, path, steps.length)
    if (!isNew) await checkLength(writer, path)
    await beforeMigrating?.(database)
    makePrivate(path)
    await writer.run('PRAGMA enable_checkpoint_on_shutdown')
    await migrate(writer, format, steps)
    if (log.exists) log.secure()
    return database
  } catch (error) {
    close()
    throw explain(error, path)
  }
}
