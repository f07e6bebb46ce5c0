import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { DuckDBInstance } from '@duckdb/node-api'
import { expect, onTestFinished, test } from 'vitest'
import { openEngine } from '../../src/index.js'
import { hashOf } from '../../src/storage/duckdb/conditions.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import { Lapse } from '../../src/storage/duckdb/lapse.js'
import { migrations } from '../../src/storage/duckdb/migrations.js'
import { Session } from '../../src/storage/duckdb/session.js'
import { collect, executor, open, refusal } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { serve } from '../support/processes.js'

const fileIn = (dataDir) => join(dataDir, 'apflow.duckdb')

async function query(path, sql) {
  const instance = await DuckDBInstance.create(path)
  const connection = await instance.connect()
  const rows = (await connection.runAndReadAll(sql)).getRowsJson()
  connection.closeSync()
  instance.closeSync()
  return rows
}

async function usedFolder() {
  const engine = await open()
  const run = await engine.run({ executor: 'echo', inputs: { kept: true } })
  await engine.close()
  return { run, dataDir: engine.dataDir, path: fileIn(engine.dataDir) }
}

test('migrations run at open, once, and keep the data', async () => {
  const { run, path } = await usedFolder()
  const steps = [...migrations, 'ALTER TABLE runs ADD COLUMN note VARCHAR']

  await (await DuckDbStore.open(path, steps)).close()
  const store = await DuckDbStore.open(path, steps)

  expect(await store.findRuns({})).toMatchObject([{ id: run.id }])
  await store.close()
  expect(await query(path, 'SELECT max(version) FROM apflow_format')).toEqual([[steps.length]])
})

test('a migration that fails leaves the file at its old format', async () => {
  const { run, dataDir, path } = await usedFolder()

  await expect(
    DuckDbStore.open(path, [...migrations, 'DROP TABLE runs; SELECT nonsense']),
  ).rejects.toMatchObject(refusal('unavailable'))

  expect(await (await open({ dataDir })).handleStatus({ run_id: run.id })).toEqual(run)
})

test.each([
  [
    'of a newer format',
    (path) => query(path, 'INSERT INTO apflow_format VALUES (99)'),
    'has format 99',
  ],
  ['of another program', (path) => query(path, 'DROP TABLE apflow_format'), 'not one of apflow-ts'],
  [
    'that is damaged',
    async (path) => writeFileSync(path, 'not a database'.repeat(5000)),
    'restore a backup',
  ],
])('a file %s is refused untouched', async (_name, spoil, message) => {
  const { dataDir, path } = await usedFolder()
  await spoil(path)
  const before = readFileSync(path)

  await expect(openEngine({ dataDir })).rejects.toMatchObject(refusal('unavailable', message))

  expect(readFileSync(path).equals(before)).toBe(true)
})

test('a second engine on a folder is refused, in this process or another, and the first works on', async () => {
  const first = await open()
  const dataDir = tempFolder()
  const server = await serve({ dataDir })

  await expect(openEngine({ dataDir: first.dataDir })).rejects.toMatchObject(
    refusal('unavailable', 'another engine in this process'),
  )
  await expect(openEngine({ dataDir })).rejects.toMatchObject(
    refusal('unavailable', `PID ${server.child.pid}`),
  )

  expect((await first.run({ executor: 'echo' })).status).toBe('completed')
})

test('the hash that is stored beside ids is FNV-1a', () => {
  expect(
    [hashOf(''), hashOf('a'), hashOf('foobar')].map((hash) => (hash >>> 0).toString(16)),
  ).toEqual(['811c9dc5', 'e40c292c', 'bf9cf968'])
})

test('odd text comes back as it went in', async () => {
  const engine = await open()
  const id = `Robert'); DROP TABLE tasks;-- 💥 $1 ?`
  const inputs = { nul: 'a\0b', half: '\ud83d', lines: 'a\nb\u2028c' }
  await engine.run({ tasks: [{ id, executor: 'echo', inputs, user_id: id }] })

  const reopened = await engine.reopen()

  expect(await reopened.call('tasks.list', { user_id: id })).toMatchObject([{ id, result: inputs }])
})

test('the journal stays small beside a run that lives long, and that run survives', async () => {
  const sleeper = executor('sleeper', async (_inputs, ctx) => {
    const early = await ctx.step('early', () => Math.random())
    await ctx.sleep('long', 86_400)
    return early
  })
  const engine = await open({ executors: [sleeper, executor('sink', () => null)] })
  const { run_id } = await engine.handleExecute({ executor: 'sleeper' })
  for (let i = 0; i < 60; i++) {
    await engine.handleExecute({
      executor: 'sink',
      inputs: { text: 'x'.repeat(500_000) },
      wait: 60,
    })
    // Reading a tree in order to change it has its ended run archived now, not in a second.
    if (i % 4 === 0)
      await engine.call('tasks.clone', {
        task_id: (await engine.call('tasks.list', { limit: 1 }))[0].id,
        save: false,
      })
  }
  await engine.close()

  const store = await DuckDbStore.open(fileIn(engine.dataDir))
  const journalBytes = (await collect(store.readJournal())).reduce(
    (sum, { text }) => sum + text.length,
    0,
  )
  await store.close()

  expect(journalBytes).toBeLessThan(12_000_000)
  expect(await (await engine.reopen()).finish(run_id)).toMatchObject({
    status: 'completed',
    result: expect.any(Number),
  })
})

test('a trim leaves the journal without holes, whether its rows are in files or in the table', async () => {
  const folder = tempFolder()
  const store = await DuckDbStore.open(fileIn(folder))
  const text = 'x'.repeat(500_000)
  for (let seq = 1; seq <= 20; seq++)
    await store.commit({ journal: [{ seq, text }], ...(seq % 3 === 0 && { records: [] }) })

  await store.commit({ trim_before: 12 })

  const left = (await collect(store.readJournal())).map(({ seq }) => seq)
  await store.close()
  expect(left).toEqual([8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20])
})

test.runIf(process.platform === 'linux')(
  'when the disk is too full for a checkpoint, the store stays locked and readable, and says what it took',
  async () => {
    const path = fileIn(tempFolder())
    const store = await DuckDbStore.open(path)
    const limitFiles = (bytes) =>
      execFileSync('prlimit', ['--pid', String(process.pid), `--fsize=${bytes}:`])
    onTestFinished(() => (limitFiles('unlimited'), store.close()))
    let taken = 0
    const put = async () => {
      const links = { user_id: null, parent_id: null, run_id: null, task_id: null }
      const body = randomBytes(1_000_000).toString('base64')
      await store.commit({
        records: [{ collection: 'c', id: `${taken}`, created_at: 0, body, ...links }],
      })
      taken++
    }
    // A log of 16 MiB is followed by a checkpoint.
    const fillLog = async () => {
      do await put()
      while (statSync(`${path}.wal`, { throwIfNoEntry: false })?.size)
    }
    await fillLog()
    await store.commit({ journal: [{ seq: 1, text: 'x'.repeat(1_000_000) }] })

    limitFiles(statSync(path).size + 4_000_000)
    await expect(fillLog().then(fillLog)).rejects.toThrow('File too large')

    expect(await store.countRecords({})).toBe(taken)
    await expect(DuckDbStore.open(path)).rejects.toThrow('is in use')
    limitFiles('unlimited')
    await put()
    expect([await store.countRecords({}), await collect(store.readJournal())]).toMatchObject([
      taken,
      [{ seq: 1 }],
    ])
  },
)

test('a store that another process opened during a lapse is not taken up again', async () => {
  const { path, dataDir } = await usedFolder()
  writeFileSync(`${path}.bak`, 'A copy that the operator removes to make room')
  const lapse = new Lapse(path)
  rmSync(`${path}.bak`)
  await expect(lapse.end(() => Promise.reject(new Error('Still full')))).rejects.toThrow(
    'Still full',
  )
  expect(await lapse.end(async () => 'opened')).toBe('opened')

  const other = await open({ dataDir })
  await other.run({ executor: 'echo' })
  await other.close()

  await expect(lapse.end(async () => 'opened')).rejects.toThrow('Another process opened')
})

test('a backup that is starting, or under way, does not hold up a reopening', async () => {
  const { path } = await usedFolder()
  let session = await Session.open(path, migrations)

  for (const ms of [0, 0, 0, 0, 20]) {
    const copying = session.copyTo(fileIn(tempFolder())).catch(() => undefined)
    if (ms > 0) await delay(ms)
    session = await session.successor(path, migrations)
    await copying
  }

  expect(await session.isUsable()).toBe(true)
  await session.close()
})
