import { existsSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { forFile } from '../support/clean-up.js'
import { open } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { failure, reaching } from '../support/integrations.js'
import { newDatabase, query } from '../support/postgres.js'
import { cli } from '../support/processes.js'

const SQL = 'sql_executor'

const postgres = forFile(async () => {
  const shared = newDatabase()
  await query(shared, `CREATE DATABASE ${shared.schema}`)
  return { url: shared.url.replace(/postgres$/, shared.schema), schema: 'public' }
})

describe.each(['PostgreSQL', 'DuckDB'])('on %s', (kind) => {
  async function database() {
    const all = await reaching({ files: [tempFolder()] })
    const connection = kind === 'DuckDB' ? 'duckdb:///shop.duckdb' : postgres.url
    const sql = (text, inputs = {}, fields = {}) =>
      all.task(SQL, { connection, query: text, ...inputs }, fields)
    await sql(
      'DROP TABLE IF EXISTS orders; CREATE TABLE orders (who text, day date, total numeric(20, 2))',
    )
    return { ...all, sql, connection }
  }

  test('parameters are bound, and values come back exact', async () => {
    const { sql } = await database()

    const inserted = await sql(
      "INSERT INTO orders VALUES ($1, $2, $3), ('a;b', NULL, 123456789012345678.25); -- done;",
      { params: ["O'Neil", '2030-01-02', 9.5] },
    )
    const { result } = await sql(
      'SELECT *, 9007199254740993 AS big, count(*) OVER () AS n FROM orders ORDER BY total',
    )

    expect(inserted.result).toMatchObject({ row_count: 2, data: [] })
    expect(result).toEqual({
      success: true,
      columns: ['who', 'day', 'total', 'big', 'n'],
      data: [
        ["O'Neil", '2030-01-02', 9.5, '9007199254740993', 2],
        ['a;b', null, '123456789012345678.25', '9007199254740993', 2],
      ],
      row_count: 2,
      truncated: false,
    })
  })

  test('template values are data: bare, in quotes, and as names', async () => {
    const { sql } = await database()
    const params = { who: "x'); DROP TABLE orders; --", day: '2030-01-02', column: 'who' }

    await sql(
      "INSERT INTO orders (who, day) VALUES (${params.who}, '${params.day}'), ('it''s ${params.who}', NULL) /* ${params.who} */",
      {},
      { params },
    )
    const found = await sql(
      `SELECT "\${params.column}" FROM orders WHERE day = '\${params.day}' OR who LIKE 'it%' ORDER BY day`,
      {},
      { params },
    )

    expect(found.result.data).toEqual([[params.who], [`it's ${params.who}`]])
    expect(await sql('SELECT "${params.who}"', {}, { params })).toMatchObject(
      failure('template_error', 'cannot be a name'),
    )
    expect(await sql('${params.who}', {}, { params })).toMatchObject(failure('sql_error'))
  })

  test('rows are capped, several statements are all or nothing, and read_only changes nothing', async () => {
    const { sql } = await database()
    const endless =
      kind === 'DuckDB' ? 'FROM range(100000000000)' : 'SELECT generate_series(0, 100000000000)'

    expect((await sql(endless, { max_rows: 2 })).result).toMatchObject({
      data: [[0], [1]],
      truncated: true,
    })
    expect(
      await sql("INSERT INTO orders (who) VALUES ('a'); SELECT absent FROM orders"),
    ).toMatchObject(failure('sql_error', 'absent'))
    expect(await sql("INSERT INTO orders (who) VALUES ('a')", { read_only: true })).toMatchObject(
      failure('sql_error', 'read-only'),
    )
    expect((await sql('SELECT count(*) FROM orders')).result.data).toEqual([[0]])
  })

  test('the timeout stops the query itself', async () => {
    const { sql } = await database()
    const slow =
      kind === 'DuckDB'
        ? 'SELECT sum(hash(range)) FROM range(1000000000000)'
        : 'LOCK orders; SELECT pg_sleep(600)'

    for (let times = 0; times < 3; times++)
      expect(await sql(slow, { timeout: 0.3 })).toMatchObject(failure('timeout'))

    await expect
      .poll(async () => (await sql('SELECT count(*) FROM orders')).status)
      .toBe('completed')
  })
})

test.each(['', 'RETURNING id'])(
  'what PostgreSQL refuses at the commit fails the task (%s)',
  async (more) => {
    const { task } = await reaching()
    const sql = (text) => task(SQL, { connection: postgres.url, query: text, max_rows: 1 })
    await sql('CREATE TABLE IF NOT EXISTS late (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)')

    expect(await sql(`INSERT INTO late VALUES (1), (1), (1) ${more}`)).toMatchObject(
      failure('sql_error', 'duplicate key'),
    )
  },
)

test('tasks that write to one DuckDB file at once lose nothing', async () => {
  const { task } = await reaching({ files: [tempFolder()] })
  const sql = (text) => task(SQL, { connection: 'duckdb:a.duckdb', query: text })
  await sql('CREATE TABLE t (n int)')

  await Promise.all([1, 2, 4, 8].map((n) => sql(`INSERT INTO t VALUES (${n})`)))

  expect((await sql('SELECT sum(n) FROM t')).result.data).toEqual([[15]])
})

test('DuckDB reaches no file or extension outside the allowed folders, and cannot change that', async () => {
  const [allowed, outside] = [tempFolder({ 'in.csv': 'n\n1' }), tempFolder({ 'out.csv': 'n\n2' })]
  symlinkSync(outside, join(allowed, 'link'))
  const [closed, { task }] = [await reaching(), await reaching({ files: [allowed] })]
  const refusedQueries = [
    `FROM '${outside}/out.csv'`,
    `FROM '${allowed}/link/out.csv'`,
    `FROM '${allowed}/../${outside.split('/').at(-1)}/out.csv'`,
    `COPY (SELECT 1) TO '${outside}/made.csv'`,
    `ATTACH '${outside}/made.csv' AS other`,
    'LOAD httpfs',
    'SET enable_external_access = true',
  ]

  expect((await task(SQL, { query: `FROM '${allowed}/in.csv'` })).result.data).toEqual([[1]])
  expect(await closed.task(SQL, { query: `FROM '${allowed}/in.csv'` })).toMatchObject(
    failure('sql_error', 'Permission'),
  )
  for (const text of refusedQueries)
    expect({ text, ...(await task(SQL, { query: text })) }).toMatchObject({
      text,
      ...failure('sql_error', /Permission|locked/),
    })
  expect(await task(SQL, { connection: 'duckdb:link/made.csv', query: 'SELECT 1' })).toMatchObject(
    failure('forbidden'),
  )
  expect(existsSync(join(outside, 'made.csv'))).toBe(false)
})

test('our own store is out of reach, on either backend', async () => {
  const [dataDir, cluster] = [tempFolder(), newDatabase()]
  await open({ cluster })
  const { task } = await reaching({ files: [dataDir] }, { dataDir })

  expect(await task(SQL, { connection: 'duckdb:apflow.duckdb', query: 'SELECT 1' })).toMatchObject(
    failure('forbidden', 'own store'),
  )
  expect(await task(SQL, { connection: cluster.url, query: 'SELECT 1' })).toMatchObject(
    failure('forbidden', 'own tables'),
  )
  const other = join(tempFolder(), 'data')
  expect(
    (
      await cli(['run', 'flow', SQL], {
        env: { APFLOW_DATA_DIR: other, APFLOW_ALLOW_FILES: join(other, '..') },
      })
    ).stderr,
  ).toContain('overlaps the data folder')
})

test('a connection passes the guard, reads no local file, and keeps its password to itself', async () => {
  const { task } = await reaching({}, { secrets: { PASSWORD: 'password' } })
  const ask = (connection) => task(SQL, { connection, query: 'SELECT 1' })

  expect((await ask(postgres.url.replace(':password', ':${secrets.PASSWORD}'))).status).toBe(
    'completed',
  )
  expect(await ask(postgres.url.replace(':password', ':wrong-one'))).toMatchObject({
    ...failure('sql_error', 'authentication failed'),
    inputs: { connection: '***' },
  })
  expect(await ask(`${postgres.url}?sslkey=key.pem`)).toMatchObject(
    failure('invalid_input', 'sslkey'),
  )
  expect(
    await (
      await reaching({}, { outbound: {} })
    ).task(SQL, { connection: postgres.url, query: 'SELECT 1' }),
  ).toMatchObject(failure('forbidden'))
})
