import { setTimeout as delay } from 'node:timers/promises'
import { quotedIdentifier, quotedString, type DuckDBConnection } from '@duckdb/node-api'
import { Locks } from '../locks.js'
import type { Batch } from '../store.js'
import type { ValueFiles } from '../values/value-files.js'
import { checkJournal } from './check-journal.js'
import { convertRows } from './convert-rows.js'
import { openDatabase, shrinkCache, type Database } from './database.js'
import { JournalFiles } from './journal-files.js'
import { Lapse } from './lapse.js'
import { makePrivate } from './log-file.js'

const SHRINK_AFTER_MS = 2000

/** Moves the rows of the files into the table. After a crash in between, some are in both. */
async function fold(files: JournalFiles, database: Database): Promise<void> {
  for await (const { rows } of files.read()) {
    const range = `seq BETWEEN ${rows[0]?.seq ?? 0} AND ${rows.at(-1)?.seq ?? -1}`
    const found = await database.writer.runAndReadAll(`SELECT seq FROM journal WHERE ${range}`)
    const present = new Set(found.getRows().map(([seq]) => Number(seq)))
    await database.write({ journal: rows.filter(({ seq }) => !present.has(seq)) })
  }
  await files.removeBefore(Infinity)
}

async function takeOverFiles(path: string, database: Database): Promise<void> {
  const files = new JournalFiles(path)
  // All are checked first, so that a refusal has changed nothing.
  await checkJournal(database.writer, files)
  await fold(files, database)
}

/**
 * An open database with its journal files. A batch that is only a journal row goes to a file, and
 * any other to DuckDB, whole. Once it is closed, everything is in the database.
 */
export class Session {
  private readonly locks = new Locks()
  private isClosed = false
  private lapse: Lapse | undefined
  private readonly copying = new Set<DuckDBConnection>()
  private shrinkTimer: NodeJS.Timeout | undefined

  static async open(path: string, steps: readonly string[]): Promise<Session> {
    const database = await openDatabase(path, steps, (opened) => takeOverFiles(path, opened))
    return new Session(database, await database.connect(), new JournalFiles(path))
  }

  private constructor(
    private readonly database: Database,
    private readonly reader: DuckDBConnection,
    private readonly files: JournalFiles,
  ) {}

  commit(batch: Batch): Promise<void> {
    const { journal = [], ...tables } = batch
    const [only] = journal
    if (only && journal.length === 1 && !Object.values(tables).some(Boolean))
      return this.inTurn('files', () => this.files.append(only))
    this.shrinkSoon()
    return this.inTurn('writer', async () => {
      const { trim_before: wanted } = batch
      // The files first, and the table no further, so that what is left of the journal has no holes.
      const trim_before =
        wanted && (await this.inTurn('files', () => this.files.removeBefore(wanted)))
      await this.database.write({ ...batch, trim_before })
    })
  }

  /** Queries take turns, which leaves Node's thread pool free for commits. */
  read<T>(query: (reader: DuckDBConnection) => Promise<T>): Promise<T> {
    this.shrinkSoon()
    return this.inTurn('reader', () => query(this.reader))
  }

  /** Runs `work` while the database alone holds everything. */
  whileWhole(work?: () => Promise<unknown>): Promise<void> {
    return this.inTurn('writer', () =>
      this.inTurn('files', async () => {
        await fold(this.files, this.database)
        await work?.()
      }),
    )
  }

  convertRows(values: ValueFiles): Promise<void> {
    return this.inTurn('writer', () => convertRows(this.database, values))
  }

  /** After some failures DuckDB refuses everything until the file is opened again. */
  isUsable(): Promise<boolean> {
    return this.inTurn('writer', () => this.database.writer.run('FROM apflow_format')).then(
      () => true,
      () => false,
    )
  }

  async copyTo(path: string): Promise<void> {
    // In a turn, so that a close either refuses it or knows of it.
    const connection = await this.inTurn('writer', async () => {
      const own = await this.database.connect()
      this.copying.add(own)
      return own
    })
    try {
      const [[name] = []] = (await connection.runAndReadAll('SELECT current_database()')).getRows()
      const copy = `COPY FROM DATABASE ${quotedIdentifier(String(name))} TO duplicate`
      await connection.run(`ATTACH ${quotedString(path)} AS duplicate`)
      makePrivate(path)
      // A transaction sees the database as it was at its first read.
      await this.whileWhole(() => connection.run('BEGIN; FROM apflow_format'))
        .then(() => connection.run(`${copy}; COMMIT; CHECKPOINT duplicate`))
        .finally(() => connection.run('ROLLBACK').catch(() => undefined))
        .finally(() => connection.run('DETACH duplicate'))
    } finally {
      this.copying.delete(connection)
      connection.closeSync()
    }
  }

  async close(): Promise<void> {
    // Files that stay are durable as they are, and the next start takes them over.
    await this.whileWhole().catch(() => undefined)
    await this.closeDatabase()
    await this.files.close()
  }

  /** Opens the database anew, and hands the files on. It writes nothing, since the disk may be full. */
  async successor(path: string, steps: readonly string[]): Promise<Session> {
    await this.closeDatabase()
    this.lapse ??= new Lapse(path)
    const database = await this.lapse.end(() => openDatabase(path, steps))
    return new Session(database, await database.connect(), this.files)
  }

  private async closeDatabase(): Promise<void> {
    if (this.isClosed) return
    this.isClosed = true
    clearTimeout(this.shrinkTimer)
    await this.locks.hold('writer', () => this.locks.hold('files', async () => undefined))
    // Under a query that still runs, the instance would never go, and so could not be opened again.
    while (this.copying.size > 0) {
      for (const connection of this.copying) connection.interrupt()
      await delay(10)
    }
    await this.locks.hold('reader', async () => this.database.close())
  }

  private shrinkSoon(): void {
    const shrink = async (): Promise<void> => {
      this.shrinkTimer = undefined
      if (this.copying.size === 0) await shrinkCache(this.database.writer)
    }
    // The reader first, so that a long query holds up no commit.
    const alone = (): Promise<void> => this.inTurn('reader', () => this.inTurn('writer', shrink))
    this.shrinkTimer ??= setTimeout(
      () => void alone().catch(() => undefined),
      SHRINK_AFTER_MS,
    ).unref()
  }

  private inTurn<T>(lane: 'files' | 'writer' | 'reader', work: () => Promise<T>): Promise<T> {
    return this.locks.hold(lane, () =>
      this.isClosed ? Promise.reject(new Error('The database is not open.')) : work(),
    )
  }
}
