// What a node makes of its settings and of the database that it finds.
import { expect, test } from 'vitest'
import { settingsFrom } from '../../app/settings.js'
import { givenLayers } from '../../app/config/layers.js'
import { asNode } from '../../app/node-settings.js'
import { Database } from '../../src/storage/postgres/database.js'
import { migrate, migrations } from '../../src/storage/postgres/migrations.js'
import { afterUse } from '../support/clean-up.js'
import { executor, open, refusal } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { dump, newDatabase, query } from '../support/postgres.js'
import { cli, serve } from '../support/processes.js'
import { freePort } from '../support/servers.js'

const URL = 'postgresql://db.example/tasks'
const nodeWith = (env, flags = {}) => asNode(settingsFrom(givenLayers(flags, env), flags))

test("the roadmap's flags and SQLAlchemy's spelling start a node", async () => {
  const { url, schema } = newDatabase()
  const args = [
    '--distributed-mode',
    'coordinator',
    '--node-id',
    'main',
    '--database-url',
    url.replace('postgresql', 'postgresql+asyncpg'),
  ]

  const { core } = await serve({ args, env: { APFLOW_DATABASE_SCHEMA: schema } })

  expect(await core.call('nodes.list')).toMatchObject([{ id: 'main', role: 'worker' }])
  expect((await core.handleExecute({ executor: 'system_info_executor', wait: 60 })).status).toBe(
    'completed',
  )
})

test.each([
  [{ DATABASE_URL: URL }, { url: URL, role: 'worker' }],
  [{ DATABASE_URL: 'mysql://other', APFLOW_DATABASE_URL: URL }, { url: URL }],
  [
    { DATABASE_URL: URL, APFLOW_NODE_ROLE: 'observer', APFLOW_NODE_ID: 'n' },
    { role: 'api', nodeId: 'n' },
  ],
  [
    { DATABASE_URL: URL, APFLOW_NODE_LABELS: 'gpu, gb=32,zone=007' },
    { labels: { gpu: true, gb: 32, zone: '007' } },
  ],
])('%j makes a node', (env, cluster) => {
  expect(nodeWith(env).engine.cluster).toMatchObject(cluster)
})

test.each([
  [{ DATABASE_URL: URL, APFLOW_DATABASE_URL: 'none' }, []],
  [{ DATABASE_URL: 'sqlite:///app.db' }, [expect.stringContaining('not for PostgreSQL')]],
])('%j keeps to the data folder', (env, warnings) => {
  const { engine, config } = nodeWith(env)

  expect([engine.cluster, config.warnings]).toEqual([undefined, warnings])
})

test.each([
  [
    { DATABASE_URL: 'postgress://me:hush@host' },
    {},
    /^DATABASE_URL must be a URL that starts with postgresql:\/\/, or none\.$/,
  ],
  [{ APFLOW_CLUSTER_ENABLED: 'true' }, {}, /needs a cluster/],
  [{}, { nodeRole: 'api' }, /needs a cluster/],
  [{}, { coordinatorUrl: 'http://main' }, /give --database-url/],
  [{ DATABASE_URL: URL }, { labels: '=1' }, /--labels must be a list like/],
])('%j with %j is refused', (env, flags, message) => {
  expect(() => nodeWith(env, flags)).toThrow(message)
})

test('a worker needs a cluster, and a backup a folder', async () => {
  const [worker, backup] = await Promise.all([
    cli(['worker']),
    cli(['db', 'backup', tempFolder()], { env: { DATABASE_URL: URL } }),
  ])

  expect(worker).toMatchObject({ code: 2, stderr: expect.stringContaining('Set DATABASE_URL') })
  expect(backup).toMatchObject({ code: 2, stderr: expect.stringContaining('pg_dump') })
})

test('a database that cannot be used is named with the cause, and without the password', async () => {
  const { url } = newDatabase()
  const failureOf = (wrong) => open({ cluster: { url: wrong } }).catch(({ message }) => message)

  const port = await freePort()
  const messages = await Promise.all([
    failureOf(url.replace(':password', ':hush')),
    failureOf(url.replace(/postgres$/, 'absent')),
    failureOf(`postgresql://me:hush@127.0.0.1:${port}/tasks`),
    failureOf('postgresql://me:hu#sh@127.0.0.1/tasks'),
  ])

  expect(messages).toEqual(
    ['authentication failed', '"absent" does not exist', 'ECONNREFUSED', '%23'].map((cause) =>
      expect.stringContaining(cause),
    ),
  )
  expect(messages.join()).not.toMatch(/hu#?sh|:password/)
})

test('a server without TLS is reached with ssl=false, and otherwise named with the mend', async () => {
  const { url, schema } = newDatabase()
  const ask = (option) => {
    const database = new Database(`${url}?${option}`, schema, 'test')
    afterUse(() => database.close())
    return database.sql('SELECT 1 AS n')
  }

  expect(await ask('ssl=false')).toEqual([{ n: 1 }])
  for (const option of ['ssl=prefer', 'sslmode=require'])
    await expect(ask(option)).rejects.toThrow('sslmode=disable')
})

test('six nodes that start together on an empty database migrate it once', async () => {
  const cluster = newDatabase()

  const [first] = await Promise.all(Array.from({ length: 6 }, () => open({ cluster })))

  expect(await first.call('nodes.list')).toHaveLength(6)
  expect(await query(cluster, 'TABLE apflow_format')).toEqual(
    migrations.map((_step, index) => ({ version: index + 1 })),
  )
})

test('a later migration runs once, or not at all, and an older release then keeps out', async () => {
  const cluster = newDatabase()
  const engine = await open({ cluster })
  await engine.run({ executor: 'echo' })
  await engine.close()
  const database = new Database(cluster.url, cluster.schema, 'test')
  afterUse(() => database.close())
  const later = [...migrations, 'ALTER TABLE runs ADD later text']

  await expect(migrate(database, [...later, 'DROP TABLE absent'])).rejects.toThrow('absent')
  await Promise.all([migrate(database, later), migrate(database, later)])

  const before = await dump(cluster)
  await expect(open({ cluster })).rejects.toMatchObject(
    refusal('unavailable', `has format ${later.length}`),
  )
  expect(await dump(cluster)).toBe(before)
  expect(await query(cluster, 'SELECT status, later FROM runs')).toEqual([
    { status: 'completed', later: null },
  ])
})

test("a schema with another program's tables is left alone", async () => {
  const cluster = newDatabase()
  await query(cluster, `CREATE SCHEMA ${cluster.schema}; CREATE TABLE tasks (id int)`)

  await expect(open({ cluster })).rejects.toMatchObject(
    refusal('unavailable', 'APFLOW_DATABASE_SCHEMA'),
  )
})

test('without a key, a cluster runs all but what needs a credential stored', async () => {
  const engine = await open({
    cluster: newDatabase(),
    executors: [executor('it', () => 1, { credentials: ['token'] })],
  })

  expect((await engine.run({ executor: 'it' })).result).toBe(1)
  await expect(
    engine.run({ executor: 'it', inputs: { token: 'hush-hush' } }),
  ).rejects.toMatchObject(refusal('invalid_params', 'APFLOW_ENCRYPTION_KEY'))
})

test('text that PostgreSQL cannot hold comes back as it was', async () => {
  const odd = 'a\0b\ud800\'"\\u0000'
  const teller = executor('teller', async (inputs, ctx) => {
    ctx.log.info(odd)
    await ctx.step(odd, () => odd)
    await ctx.sleep('nap', 1)
    return inputs
  })
  const first = await open({ cluster: newDatabase(), executors: [teller] })
  const { id } = await first.run({
    tasks: [{ executor: 'teller', inputs: { [odd]: odd }, labels: { odd } }],
  })

  const engine = await first.reopen()

  expect((await engine.handleStatus({ run_id: id })).result).toEqual({ [odd]: odd })
  expect(await engine.call('tasks.list', { labels: { odd } })).toHaveLength(1)
})
