// A DuckDB of its own for SQL that a caller wrote. It reaches no network, and only the folders that it is given.
import { join } from 'node:path'
import {
  DuckDBDecimalValue,
  DuckDBInstance,
  JsonDuckDBValueConverter,
  listValue,
  ResultReturnType,
  type DuckDBConnection,
  type DuckDBValue,
  type DuckDBValueConverter,
  type Json,
} from '@duckdb/node-api'
import { parseOwn } from '../core/json.js'
import { withScratchFolder } from '../core/scratch-folder.js'
import { exactNumber } from './cells.js'
import { Locks } from '../storage/locks.js'
import { literal } from './sql-text.js'

const INTERRUPT_EVERY_MS = 20

export interface Rows {
  columns: string[]
  data: unknown[][]
  /** Rows given, or changed. */
  row_count: number
  truncated: boolean
}

export interface SandboxOptions {
  /** Default: in memory. */
  file?: string | undefined
  folders?: readonly string[]
  read_only?: boolean
  signal?: AbortSignal
}

const toJson: DuckDBValueConverter<Json> = (value, type, converter) => {
  if (typeof value === 'bigint' || value instanceof DuckDBDecimalValue)
    return exactNumber(value.toString())
  if (typeof value === 'number' && Number.isNaN(value)) return null
  return JsonDuckDBValueConverter(value, type, converter)
}

function toParameter(value: unknown): DuckDBValue {
  if (Array.isArray(value)) return listValue(value.map(toParameter))
  if (typeof value === 'number')
    return Number.isSafeInteger(value) && Math.abs(value) >= 2 ** 31 ? BigInt(value) : value
  if (typeof value === 'string' || typeof value === 'boolean') return value
  return value == null ? null : JSON.stringify(value)
}

export class Sandbox {
  private names = 0

  constructor(
    private readonly connection: DuckDBConnection,
    private readonly folder: string,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** A name that no table has yet. */
  newName(): string {
    return `apflow_${++this.names}`
  }

  /** A path in its scratch folder. */
  newFile(): string {
    return join(this.folder, this.newName())
  }

  async run(sql: string, values: readonly unknown[] = []): Promise<void> {
    this.signal?.throwIfAborted()
    await this.connection.run(sql, values.length > 0 ? values.map(toParameter) : undefined)
  }

  /** Rows beyond `most` are never made. */
  async rows(sql: string, values: readonly unknown[] = [], most = Infinity): Promise<Rows> {
    this.signal?.throwIfAborted()
    const reader = await this.connection.streamAndReadUntil(sql, most + 1, values.map(toParameter))
    if (reader.returnType !== ResultReturnType.QUERY_RESULT) {
      const row_count = Number(reader.currentRowCount > 0 ? reader.value(0, 0) : 0)
      return { columns: [], data: [], row_count, truncated: false }
    }
    const isJson = reader.columnTypes().map(({ alias }) => alias === 'JSON')
    const data = reader
      .convertRows(toJson)
      .slice(0, most)
      .map((row) =>
        row.map((value, index) =>
          isJson[index] && typeof value === 'string' ? parseOwn(value) : value,
        ),
      )
    return {
      columns: reader.deduplicatedColumnNames(),
      data,
      row_count: data.length,
      truncated: reader.currentRowCount > most,
    }
  }

  async row(sql: string, values?: readonly unknown[]): Promise<unknown[]> {
    return (await this.rows(sql, values, 1)).data[0] ?? []
  }

  /** Stores the outcome of a query, and gives the name of that table. Its `rowid` counts the rows in their order, which anything but a plain scan keeps only with ORDER BY. */
  async keep(query: string, values?: readonly unknown[]): Promise<string> {
    const name = this.newName()
    await this.run(`CREATE TABLE ${name} AS ${query}`, values)
    return name
  }
}

/** A file's lock belongs to the whole process, so it would not keep two of our instances apart. */
const openFiles = new Locks()

export function withSandbox<T>(
  options: SandboxOptions,
  use: (sandbox: Sandbox) => Promise<T>,
): Promise<T> {
  const { file } = options
  return file
    ? openFiles.hold(file, () => inNewInstance(options, use))
    : inNewInstance(options, use)
}

function inNewInstance<T>(
  { file, folders = [], read_only, signal }: SandboxOptions,
  use: (sandbox: Sandbox) => Promise<T>,
): Promise<T> {
  return withScratchFolder(async (scratch) => {
    signal?.throwIfAborted()
    const instance = await DuckDBInstance.create(file ?? ':memory:', {
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      allow_persistent_secrets: 'false',
      memory_limit: '1GB',
      temp_directory: join(scratch, 'spill'),
      max_temp_directory_size: '20GB',
      ...(file && read_only && { access_mode: 'READ_ONLY' }),
    })
    const connection = await instance.connect()
    // An interrupt that comes between two statements is lost, so it is repeated.
    const watch =
      signal && setInterval(() => signal.aborted && connection.interrupt(), INTERRUPT_EVERY_MS)
    try {
      const allowed = [scratch, ...folders].map(literal).join(', ')
      await connection.run(
        `SET TimeZone = 'UTC'; SET allowed_directories = [${allowed}]; SET enable_external_access = false; SET lock_configuration = true`,
      )
      return await use(new Sandbox(connection, scratch, signal))
    } finally {
      clearInterval(watch)
      connection.closeSync()
      instance.closeSync()
    }
  })
}
