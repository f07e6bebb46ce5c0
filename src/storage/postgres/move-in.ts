// Fills an empty schema with all that an embedded store holds.
import { ApflowError } from '../../core/errors.js'
import type { Limits } from '../../core/limits.js'
import type { Logger } from '../../core/logger.js'
import { recoverRun } from '../../core/run/attempts.js'
import type { RunState } from '../../core/run/run-state.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { replayJournal } from '../local/journal.js'
import { readTaskRow, restoreRun } from '../rows.js'
import type { Batch } from '../store.js'
import { exportItems, importItems, type Content } from '../transfer.js'
import { LargeValues } from '../values/large-values.js'
import { keyOf } from '../values/value-files.js'
import { postgresBlobs } from './blobs.js'
import { LEASE_SECONDS, type Database, type Sql } from './database.js'
import type { JobQueue } from './job-queue.js'
import { checkKey, FILLING, openDatabase, type Address } from './open.js'
import { Replica } from './replica.js'
import { insertValue } from './shared-values.js'
import { Tickets } from './tickets.js'
import { placeOf } from '../../core/database-url.js'
import { verifyMove, type Moved } from './verify-move.js'
import { writeEdits } from './write-edits.js'
import { RunWriter } from './write-runs.js'

const RUNS_PER_COMMIT = 500

export interface MoveOptions {
  /** What the source's credentials are encrypted with, if it has any. */
  key: string | undefined
  limits: Limits
  logger: Logger
  /** Called once the copy is proved, and before any node can start on it. */
  retireSource(): Promise<void>
}

/** What an earlier try has left is cleared away. */
async function reserve(sql: Sql, queue: JobQueue, place: string): Promise<void> {
  const [found] = await sql<{ has_data: boolean; has_nodes: boolean; is_filling: boolean }>(
    `SELECT EXISTS (TABLE runs) OR EXISTS (TABLE tasks) OR EXISTS (TABLE records) AS has_data,
       EXISTS (SELECT FROM nodes WHERE state <> 'stopped' AND heartbeat_at > now() - interval '${LEASE_SECONDS} s') AS has_nodes,
       EXISTS (SELECT FROM facts WHERE name = $1) AS is_filling`,
    [FILLING],
  )
  if (found?.has_data && !found.is_filling)
    throw new ApflowError(
      'conflict',
      `${place} holds data already. Name another database, or another APFLOW_DATABASE_SCHEMA.`,
    )
  if (found?.has_nodes)
    throw new ApflowError('conflict', `Nodes are running on ${place}. Stop them first.`)
  await sql(`TRUNCATE runs, tasks, steps, history, records, blobs, blob_parts, large_values, facts;
    INSERT INTO facts VALUES ('${FILLING}', '')`)
  await queue.clear()
}

async function writeRuns(
  sql: Sql,
  queue: JobQueue,
  runs: readonly { run: RunState; isCurrent?: (task: TaskNode) => boolean }[],
): Promise<void> {
  const tickets = new Tickets(queue, Date.now)
  const writer = new RunWriter()
  for (const { run, isCurrent } of runs) {
    const replica = new Replica(run)
    run.touched = [...run.tasks]
    tickets.review(replica)
    writer.add(replica, isCurrent)
  }
  await tickets.addJobs(sql)
  await writer.write(
    { sql, send: sql },
    { writer: FILLING, seq: 0, channel: FILLING, messages: [] },
  )
}

async function copy(
  source: Content,
  recent: RunState[],
  database: Database,
  queue: JobQueue,
): Promise<void> {
  const commit = ({ runs = [], tasks = [], records }: Batch): Promise<void> =>
    database.transaction(async (sql) => {
      const archived = runs.map((run) => ({
        run: restoreRun(run),
        isCurrent: ({ index }: TaskNode) => !run.tasks[index]?.retired,
      }))
      await writeRuns(sql, queue, archived)
      await writeEdits(sql, { tasks: tasks.map((row) => readTaskRow(row)), records, are_new: true })
    })
  await importItems(exportItems(source), {
    store: { commit },
    blobs: postgresBlobs(database.sql),
    values: { write: (content) => insertValue(database.sql, keyOf(content), content) },
  })
  for (let start = 0; start < recent.length; start += RUNS_PER_COMMIT) {
    const part = recent.slice(start, start + RUNS_PER_COMMIT).map((run) => ({ run }))
    await database.transaction((sql) => writeRuns(sql, queue, part))
  }
  await database.sql('ANALYZE runs, tasks, steps, history, records')
}

/** Nothing may write to the source meanwhile. After a failure it can be done again. */
export async function moveIn(
  source: Content,
  address: Address,
  options: MoveOptions,
): Promise<Moved> {
  const { database, queue } = await openDatabase(address, 'migrate', options.logger)
  try {
    await reserve(database.sql, queue, placeOf(address.url))
    await checkKey(database.sql, options.key)
    const values = new LargeValues(source.values, options.limits)
    const recent = (await replayJournal(source.store.readJournal(), values)).runs.map(
      ({ run }) => run,
    )
    for (const run of recent) recoverRun(run, options.limits.recoveries, Date.now())
    await copy(source, recent, database, queue)
    const moved = await verifyMove(source, recent, database.sql)
    await options.retireSource()
    await database.sql('DELETE FROM facts WHERE name = $1', [FILLING])
    return moved
  } finally {
    await queue.close()
    await database.close()
  }
}
