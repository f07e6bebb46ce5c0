// Reads back what was moved, the way a node would, and compares it with the source.
import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import { ApflowError } from '../../core/errors.js'
import type { StoredTask } from '../../core/model/stored.js'
import type { RunState } from '../../core/run/run-state.js'
import { readTaskRow, restoreRun } from '../rows.js'
import type { Batch, RecordRow } from '../store.js'
import { exportItems, importItems, type Content } from '../transfer.js'
import { keyOf } from '../values/value-files.js'
import { postgresBlobs } from './blobs.js'
import type { Sql } from './database.js'
import { Queries } from './queries.js'
import { readDeltas } from './read-deltas.js'
import { Replica } from './replica.js'
import { selectValue } from './shared-values.js'

const RUNS_PER_READ = 500

export interface Moved {
  runs: number
  unfinished_runs: number
  tasks: number
  records: number
  files: number
}

function expectSame(what: string, found: unknown, wanted: unknown): void {
  if (isDeepStrictEqual(found, wanted)) return
  throw new ApflowError(
    'unavailable',
    `${what} in PostgreSQL differs from the source, which is unchanged and can be used as before.`,
  )
}

function textOfRun({ header, tasks, events, messages }: RunState): string {
  const parts = tasks.map(({ def, state, steps }) => [def, state, [...(steps ?? [])]])
  return JSON.stringify([header, parts, events, messages])
}

function textOfTask({ def, state, run_id }: StoredTask): string {
  return JSON.stringify([def, state, run_id])
}

async function hashOf(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

async function compareRuns(sql: Sql, runs: readonly RunState[]): Promise<void> {
  const deltas = await readDeltas(sql, new Map(runs.map(({ header }) => [header.id, 0])))
  for (const run of runs) {
    const delta = deltas.get(run.header.id)
    const stored = delta && Replica.from(delta)?.run
    expectSame(`Run ${run.header.id}`, stored && textOfRun(stored), textOfRun(run))
  }
}

async function compareTasks(queries: Queries, tasks: readonly StoredTask[]): Promise<void> {
  const found = await queries.findTasks({ ids: tasks.map(({ def }) => def.id) })
  const texts = new Map(found.map((task) => [task.def.id, textOfTask(task)]))
  for (const task of tasks)
    expectSame(`Task ${task.def.id}`, texts.get(task.def.id), textOfTask(task))
}

async function compareRecords(queries: Queries, records: readonly RecordRow[]): Promise<void> {
  for (const collection of new Set(records.map((row) => row.collection))) {
    const wanted = records.filter((row) => row.collection === collection)
    const found = await queries.findRecords({ collection, ids: wanted.map(({ id }) => id) })
    const bodiesOf = (rows: readonly RecordRow[]): string[] =>
      rows.map(({ body }) => body).toSorted()
    expectSame(`One of the ${collection}`, bodiesOf(found), bodiesOf(wanted))
  }
}

function sum(counts: Record<string, number>): number {
  return Object.values(counts).reduce((total, count) => total + count, 0)
}

/** `recent` are the runs of the source's journal. */
export async function verifyMove(
  source: Content,
  recent: readonly RunState[],
  sql: Sql,
): Promise<Moved> {
  const queries = new Queries(sql)
  const blobs = postgresBlobs(sql)
  const commit = async ({ runs = [], tasks = [], records = [] }: Batch): Promise<void> => {
    await compareRuns(
      sql,
      runs.map((run) => restoreRun(run)),
    )
    await compareTasks(
      queries,
      tasks.map((row) => readTaskRow(row)),
    )
    await compareRecords(queries, records)
  }
  const write = async (key: string, chunks: AsyncIterable<Uint8Array>): Promise<void> =>
    expectSame(`File ${key}`, await hashOf(await blobs.read(key)), await hashOf(chunks))
  const compareValue = async (content: Buffer): Promise<void> =>
    expectSame('A large value', await selectValue(sql, keyOf(content)), content)
  const tally = await importItems(exportItems(source), {
    store: { commit },
    blobs: { write },
    values: { write: compareValue },
  })
  for (let start = 0; start < recent.length; start += RUNS_PER_READ)
    await compareRuns(sql, recent.slice(start, start + RUNS_PER_READ))

  const recentTasks = recent.reduce((total, run) => total + run.tasks.length, 0)
  const moved = {
    runs: tally.run + recent.length,
    unfinished_runs: recent.filter((run) => !run.ended).length,
    tasks: sum(await source.store.countTasks({})) + recentTasks,
    records: tally.record,
    files: tally.blob,
  }
  expectSame('The number of runs', await queries.countRuns({}), moved.runs)
  expectSame('The number of tasks', sum(await queries.countTasks({})), moved.tasks)
  expectSame('The number of records', await queries.countRecords({}), moved.records)
  return moved
}
