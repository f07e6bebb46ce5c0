// A lost journal row is refused when a later row proves it, and other gaps are not.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { openEngine } from '../../src/index.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import type { Batch, JournalRow } from '../../src/storage/store.js'
import { memoryStore } from '../../src/testing/index.js'
import { collect, executor, open, quiet, refusal } from '../support/engines.js'
import { filesIn, tempFolder } from '../support/folders.js'

const [FILE, JOURNAL] = ['apflow.duckdb', 'apflow.duckdb.journal-1']

const asks = executor('asks', async (_inputs, ctx) => {
  await ctx.step('pay', () => 'paid', { once: true })
  return ctx.ask('go', { prompt: 'Go on?' })
})

/** A batch that also touches a table goes to the database, and any other to a journal file. */
const TO_DATABASE = { runs: [] }

/** The files that a crash leaves after these commits. */
async function crashedWith(...batches: Batch[]) {
  const [dataDir, copy] = [tempFolder(), tempFolder()]
  const store = await DuckDbStore.open(join(dataDir, FILE))
  for (const batch of batches) await store.commit(batch)
  cpSync(dataDir, copy, { recursive: true })
  await store.close()
  return copy
}

function flipBit(path: string) {
  const bytes = readFileSync(path)
  bytes[bytes.length - 3] ^= 1
  writeFileSync(path, bytes)
}

const contentsOf = (folder: string) => filesIn(folder).map((path) => readFileSync(path, 'base64'))
const openAndClose = (options) => openEngine(options).then((engine) => engine.close())

test.each([
  ['a flipped bit in the last frame', flipBit],
  [
    'a last frame that is cut short',
    (path) => writeFileSync(path, readFileSync(path).subarray(0, -5)),
  ],
  ['a missing file', (path) => rmSync(path)],
])('%s is refused untouched when the database holds a later row', async (_name, spoil) => {
  const dataDir = await crashedWith(
    { journal: [{ seq: 1, text: '["after",0,0]\n' }] },
    { journal: [{ seq: 2, text: '["after",1,0]\n' }] },
    { journal: [{ seq: 3, text: '["after",2,0]\n' }], ...TO_DATABASE },
  )
  spoil(join(dataDir, JOURNAL))
  const before = contentsOf(dataDir)

  await expect(openAndClose({ dataDir })).rejects.toMatchObject(
    refusal('unavailable', /journal is damaged: row \d+.*restore a backup/s),
  )

  expect(contentsOf(dataDir)).toEqual(before)
})

test('a torn frame opens when the later row was written beside it', async () => {
  const dataDir = await crashedWith(
    { journal: [{ seq: 1, text: '["after",0,0]\n' }] },
    { journal: [{ seq: 2, text: '["after",1,0]\n' }] },
    { journal: [{ seq: 3, text: '["after",1,0]\n["gone",["old"]]\n' }], ...TO_DATABASE },
  )
  flipBit(join(dataDir, JOURNAL))

  await expect(openAndClose({ dataDir })).resolves.toBeUndefined()
})

test.each([
  ['refused after a later commit of a run', '["run","a"]\n', /journal is damaged: row 2/],
  ['opened after a later row of the archiver', '["gone",["b"]]\n', /^opened$/],
])('in rows of format 1, a garbled last frame is %s', async (_name, text, outcome) => {
  const dataDir = await crashedWith(
    { journal: [{ seq: 1, text: '["run","a"]\n' }] },
    { journal: [{ seq: 2, text: '["run","a"]\n' }] },
    { journal: [{ seq: 3, text }], ...TO_DATABASE },
  )
  flipBit(join(dataDir, JOURNAL))

  const said = await openAndClose({ dataDir }).then(
    () => 'opened',
    (error) => error.message,
  )

  expect(said).toMatch(outcome)
})

test('a store that loses any row of a run but the last is refused', async () => {
  const store = memoryStore()
  const engine = await open({ store, executors: [asks] })
  await engine.handleExecute({ executor: 'asks', wait: 60 })
  await engine.close()
  const rows = await collect(store.readJournal())
  expect(rows.length).toBeGreaterThan(2)

  for (const lost of rows.slice(0, -1)) {
    const damaged = memoryStore()
    await damaged.commit({ journal: rows.filter((row) => row !== lost) })
    await expect(openAndClose({ store: damaged })).rejects.toMatchObject(
      refusal('unavailable', `row ${lost.seq} is missing`),
    )
  }
})

test('the gap that a failed write leaves is no damage', async () => {
  const store = memoryStore()
  const engine = await open({ store, executors: [asks], logger: quiet })
  const { run_id } = await engine.handleExecute({ executor: 'asks', wait: 60 })
  vi.spyOn(store, 'commit').mockRejectedValueOnce(new Error('No space left on device'))
  await expect(engine.handleExecute({ executor: 'echo' })).rejects.toThrow('No space left')

  const reopened = await engine.reopen()

  const seqs = (await collect(store.readJournal())).map(({ seq }) => seq)
  expect(seqs.at(-1)).toBeGreaterThan(seqs.length)
  expect((await reopened.handleStatus({ run_id })).input_requests).toHaveLength(1)
})

test('a trim that a crash has cut short is no damage', async () => {
  const store = memoryStore()
  const commit = store.commit.bind(store)
  let beforeTrim: JournalRow[] = []
  store.commit = async (batch) => {
    if (batch.trim_before) beforeTrim = await collect(store.readJournal())
    return commit(batch)
  }
  const engine = await open({ store })
  await engine.run({ executor: 'echo' })
  await engine.close()
  expect(beforeTrim.length).toBeGreaterThan(2)

  await commit({ journal: beforeTrim.slice(1) })

  expect(await (await open({ store })).call('runs.list')).toHaveLength(1)
})
