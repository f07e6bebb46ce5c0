// A store's whole content as a stream of items, and back. It knows only the Store interface.
import type { StoredArtifact } from '../artifacts/artifact.js'
import { ARTIFACTS } from '../artifacts/artifacts.js'
import type { BlobStore } from '../artifacts/blobs.js'
import { invalid } from '../core/errors.js'
import { parseOwn } from '../core/json.js'
import { withColumns } from './rows.js'
import type { ArchivedRun, JournalRow, Page, RecordRow, Store, TaskRow } from './store.js'
import type { ValueFiles } from './values/value-files.js'

const EXPORT_FORMAT = 2

export type Item =
  | { type: 'apflow-export'; format: number }
  | { type: 'journal'; row: JournalRow }
  | { type: 'run'; row: ArchivedRun }
  | { type: 'task'; row: TaskRow }
  | { type: 'record'; row: RecordRow }
  /** The JSON of a large value, which rows refer to by its hash. */
  | { type: 'value'; json: string }
  /** Followed by its chunks, of which the last is empty. */
  | { type: 'blob'; key: string }
  | { type: 'chunk'; base64: string }
  | { type: 'end'; items: number }

export interface Content {
  store: Store
  blobs: BlobStore
  values: ValueFiles
}

export interface Destination {
  store: Pick<Store, 'commit'>
  blobs: Pick<BlobStore, 'write'>
  values: { write(content: Buffer): unknown }
}

export type Tally = Record<'run' | 'task' | 'record' | 'blob', number>

const ROWS_PER_PAGE = 50_000
const ROWS_PER_BATCH = 500
const BYTES_PER_BATCH = 32 * 1024 * 1024

async function* pages<Row>(find: (page: Page) => Promise<Row[]>): AsyncGenerator<Row[]> {
  for (let offset = 0; ; offset += ROWS_PER_PAGE) {
    const rows = await find({ limit: ROWS_PER_PAGE, offset })
    yield rows
    if (rows.length < ROWS_PER_PAGE) return
  }
}

async function* blobItems(blobs: BlobStore, key: string): AsyncGenerator<Item> {
  yield { type: 'blob', key }
  const body: AsyncIterable<Buffer> = await blobs.read(key)
  for await (const chunk of body)
    if (chunk.length > 0) yield { type: 'chunk', base64: chunk.toString('base64') }
  yield { type: 'chunk', base64: '' }
}

async function* contentItems({ store, blobs, values }: Content): AsyncGenerator<Item> {
  for (const key of values.keys()) yield { type: 'value', json: values.read(key).toString() }
  for await (const row of store.readJournal()) yield { type: 'journal', row }
  for await (const rows of pages((page) => store.findRuns(page))) {
    for (let start = 0; start < rows.length; start += ROWS_PER_BATCH) {
      const some = new Map(rows.slice(start, start + ROWS_PER_BATCH).map((run) => [run.id, run]))
      for (const bodies of await store.loadRuns([...some.keys()])) {
        const run = some.get(bodies.run.id)
        if (run) yield { type: 'run', row: withColumns(run, bodies) }
      }
    }
  }
  for await (const rows of pages((page) => store.findTasks(page))) {
    for (const { run_id, ...row } of rows) if (run_id === null) yield { type: 'task', row }
  }
  for await (const rows of pages((page) => store.findRecords(page))) {
    for (const row of rows) {
      const key = row.collection === ARTIFACTS ? parseOwn<StoredArtifact>(row.body).blob : undefined
      if (key !== undefined) yield* blobItems(blobs, key)
      yield { type: 'record', row }
    }
  }
}

/** Nothing may write to the store meanwhile. */
export async function* exportItems(content: Content): AsyncGenerator<Item> {
  yield { type: 'apflow-export', format: EXPORT_FORMAT }
  let items = 0
  for await (const item of contentItems(content)) {
    items++
    yield item
  }
  yield { type: 'end', items }
}

/** Roughly what the item adds to a batch. */
function bytesOf(item: Item): number {
  if (item.type === 'journal') return item.row.text.length
  if (item.type === 'task' || item.type === 'record') return item.row.body.length
  if (item.type !== 'run') return 0
  return item.row.tasks.reduce((sum, { body }) => sum + body.length, item.row.history.length)
}

/** Fills an empty store. Throws if the stream is not one whole export. */
export async function importItems(
  items: AsyncIterable<Item>,
  { store, blobs, values }: Destination,
): Promise<Tally> {
  const source = items[Symbol.asyncIterator]()
  let count = 0
  async function next(): Promise<Item> {
    const step = await source.next()
    if (step.done) throw invalid('The export is cut short.')
    count++
    return step.value
  }
  async function* chunks(): AsyncGenerator<Buffer> {
    for (let item = await next(); item.type === 'chunk' && item.base64; item = await next())
      yield Buffer.from(item.base64, 'base64')
  }

  const head = await next()
  if (head.type !== 'apflow-export') throw invalid('This is not a file from "apflow db export".')
  if (head.format > EXPORT_FORMAT)
    throw invalid(`The export has format ${head.format}. Upgrade apflow-ts to read it.`)
  const tally: Tally = { run: 0, task: 0, record: 0, blob: 0 }
  const emptyBatch = (): {
    journal: JournalRow[]
    runs: ArchivedRun[]
    tasks: TaskRow[]
    records: RecordRow[]
  } => ({ journal: [], runs: [], tasks: [], records: [] })
  let batch = emptyBatch()
  let bytes = 0
  for (let item = await next(); ; item = await next()) {
    if (item.type === 'blob') await blobs.write(item.key, chunks())
    if (item.type === 'value') await values.write(Buffer.from(item.json))
    if (item.type === 'journal') batch.journal.push(item.row)
    bytes += bytesOf(item)
    if (item.type === 'run') batch.runs.push(item.row)
    if (item.type === 'task') batch.tasks.push(item.row)
    if (item.type === 'record') batch.records.push(item.row)
    if (
      item.type === 'run' ||
      item.type === 'task' ||
      item.type === 'record' ||
      item.type === 'blob'
    )
      tally[item.type]++
    const isFull = bytes >= BYTES_PER_BATCH || Object.values(batch).flat().length >= ROWS_PER_BATCH
    if (item.type === 'end' || isFull) {
      await store.commit(batch)
      batch = emptyBatch()
      bytes = 0
    }
    if (item.type !== 'end') continue
    if (item.items !== count - 2)
      throw invalid(`The export should have ${item.items} items, but has ${count - 2}.`)
    return tally
  }
}
