// Where large values are kept: how they are removed, copied, moved and converted.
import { readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { backUp } from '../../app/db/backup.js'
import { exportToFile, importFromFile } from '../../app/db/export-file.js'
import { dataPaths } from '../../src/core/engine-storage.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import { migrations } from '../../src/storage/duckdb/migrations.js'
import { removeUnusedValues } from '../../src/storage/postgres/shared-values.js'
import { exportItems, importItems } from '../../src/storage/transfer.js'
import { ValueFiles } from '../../src/storage/values/value-files.js'
import { memoryBlobs, memoryStore } from '../../src/testing/index.js'
import { executor, open, refusal } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { encryptionKey, newDatabase, query } from '../support/postgres.js'
import { command, start } from '../support/processes.js'

const large = (name: string) => name.padEnd(1_100_000, '.')

const executors = [
  executor('makes', async ({ name }, ctx) => {
    await ctx.step('draft', () => large(`draft of ${String(name)}`))
    return large(String(name))
  }),
  executor('waits', async (_inputs, ctx) => {
    const value = await ctx.step('make', () => large(`made at ${performance.now()}`))
    await ctx.ask('go', { prompt: value.slice(0, 40) })
    return value
  }),
]

/** Leaves a run that has ended and one that waits. Gives a function that checks both in another engine. */
async function fill(engine) {
  const ended = await engine.run({ executor: 'makes', inputs: { name: 'kept' } })
  const { run_id, run } = await engine.handleExecute({ executor: 'waits', wait: 60 })
  await engine.close()
  return async (other) => {
    expect((await other.handleStatus({ run_id: ended.id })).result).toBe(large('kept'))
    const answered = await other.call('tasks.input', { run_id, value: 'yes', wait: 60 })
    expect(answered.run.result).toBe(large(run.input_requests[0].prompt))
  }
}

const valuesIn = (dataDir: string) =>
  readdirSync(dataPaths(dataDir).values).map((name) => join(dataPaths(dataDir).values, name))

test('a start removes the old files that nothing refers to, and no others', async () => {
  const engine = await open({ executors })
  await engine.run({ executor: 'makes', inputs: { name: 'first' } })
  const check = await fill(await engine.reopen())
  for (const path of valuesIn(engine.dataDir)) utimesSync(path, 0, 0)
  const files = new ValueFiles(dataPaths(engine.dataDir).values)
  const [draft, fresh] = ['draft of first', 'fresh'].map((name) =>
    files.write(Buffer.from(JSON.stringify(large(name)))),
  )
  utimesSync(join(files.folder, draft), 0, 0)

  const swept = await (await engine.reopen()).reopen()

  expect([files.has(draft), files.has(fresh)]).toEqual([false, true])
  await check(swept)
})

test('a cluster removes the old values that nothing refers to, and no others', async () => {
  const cluster = newDatabase()
  const engine = await open({ cluster, encryptionKey, executors })
  const check = await fill(engine)
  await query(cluster, "UPDATE large_values SET used_at = now() - interval '1 day'")
  expect(await query(cluster, 'SELECT FROM large_values')).toHaveLength(3)

  await removeUnusedValues((text) => query(cluster, text))

  expect(await query(cluster, 'SELECT FROM large_values')).toHaveLength(2)
  await check(await engine.reopen())
})

test.each([
  ['changed', (path) => writeFileSync(path, '"other"')],
  ['missing', (path) => rmSync(path)],
])('a file that is %s fails the reads that need it, and nothing else', async (_name, spoil) => {
  const first = await open({ executors })
  const { id } = await first.run({ executor: 'makes', inputs: { name: 'lost' } })
  await first.close()
  valuesIn(first.dataDir).forEach(spoil)
  const engine = await first.reopen()

  await expect(engine.handleStatus({ run_id: id })).rejects.toMatchObject(
    refusal('unavailable', 'Restore it from a backup'),
  )
  expect((await engine.run({ executor: 'echo' })).status).toBe('completed')
})

test('a backup has them, and an export has those that are in use', async () => {
  const engine = await open({ executors })
  const check = await fill(engine)
  const [backup, imported, file] = [tempFolder(), tempFolder(), join(tempFolder(), 'all.jsonl')]
  new ValueFiles(dataPaths(engine.dataDir).values).write(Buffer.from('"unused"'))

  await backUp(engine.dataDir, backup)
  await exportToFile(engine.dataDir, file)
  await importFromFile(imported, file)

  expect([backup, imported].map((folder) => valuesIn(folder).length)).toEqual([4, 3])
  await check(await open({ dataDir: backup, executors }))
  await check(await open({ dataDir: imported, executors }))
})

test('db migrate takes them to PostgreSQL', async () => {
  const engine = await open({ executors })
  const check = await fill(engine)
  const cluster = newDatabase()
  const args = [command, 'db', 'migrate', '--to', cluster.url, '--data-dir', engine.dataDir]

  const moved = await start(process.execPath, args, {
    env: { APFLOW_DATABASE_SCHEMA: cluster.schema, APFLOW_ENCRYPTION_KEY: encryptionKey },
  }).exited

  expect(moved).toMatchObject({ code: 0 })
  await check(await open({ cluster, encryptionKey, executors }))
})

test('those in the rows and the journal of format 1 move to files at the first start', async () => {
  // A store without a folder for large values writes them as format 1 did.
  const inline = memoryStore()
  const check = await fill(await open({ store: inline, executors }))
  const dataDir = tempFolder()
  const { database, values: folder } = dataPaths(dataDir)
  const rest = { blobs: memoryBlobs(), values: new ValueFiles(folder) }
  const old = await DuckDbStore.open(database, migrations.slice(0, 1))
  await importItems(exportItems({ store: inline, ...rest }), { store: old, ...rest })
  await old.close()

  const engine = await open({ dataDir, executors, limits: { run_bytes: 100_000 } })

  await check(engine)
  await engine.close()
  const store = await DuckDbStore.open(database)
  const rows = await store.findTasks({}).finally(() => store.close())
  expect(rows.map(({ body }) => body.length < 10_000)).toEqual([true, true])
})
