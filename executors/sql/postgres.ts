import { Client, DatabaseError, types, type ClientConfig } from 'pg'
import Cursor from 'pg-cursor'
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import { plainUrl } from '../../src/core/database-url.js'
import { exactNumber } from '../../src/table/cells.js'
import type { Rows } from '../../src/table/sandbox.js'
import { onAbort } from '../outside/exchange.js'
import { LARGEST_MESSAGE } from '../outside/inputs.js'
import type { Statement } from './statements.js'

export interface QueryOptions {
  max_rows: number
  read_only: boolean
  timeout: number
}

const { INT8, NUMERIC, DATE, TIMESTAMP, TIMESTAMPTZ, INTERVAL, BYTEA } = types.builtins
/** A JavaScript date would move with the server's time zone. The last three are lists of dates and times. */
const AS_TEXT = new Set<number>([DATE, TIMESTAMP, TIMESTAMPTZ, INTERVAL, BYTEA, 1182, 1115, 1185])

const AS_NUMBER = new Set<number>([INT8, NUMERIC])

function getTypeParser(oid: Parameters<typeof types.getTypeParser>[0]): unknown {
  if (AS_TEXT.has(oid)) return String
  return AS_NUMBER.has(oid) ? exactNumber : types.getTypeParser(oid)
}

const HOLDS_A_STORE = `SELECT FROM pg_class WHERE relname = 'apflow_format' AND has_schema_privilege(relnamespace, 'USAGE')`

/** Every field is given, or the driver would take the server's own password, files and socket. */
async function configOf(connection: string, timeout: number, ctx: Context): Promise<ClientConfig> {
  const written = plainUrl(connection)
  const url = URL.parse(written)
  if (!url?.hostname || !url.username)
    throw permanent(
      'invalid_input',
      'connection needs a user and a host: postgresql://user:password@host/database.',
    )
  const other = [...url.searchParams.keys()].find(
    (name) => !['sslmode', 'channel_binding', 'application_name'].includes(name),
  )
  if (other) throw permanent('invalid_input', `connection cannot have the option ${other}.`)
  const [user = '', password = '', database] = [
    url.username,
    url.password,
    url.pathname.slice(1),
  ].map(decodeURIComponent)
  if (password) ctx.redact(password)
  const mode = url.searchParams.get('sslmode') ?? 'disable'
  const found = await ctx.lookup(url.hostname)
  const host = (found.find(({ family }) => family === 4) ?? found[0])?.address
  const named = host === url.hostname ? {} : { servername: url.hostname }
  return {
    host,
    port: Number(url.port || 5432),
    user,
    password: () => password,
    database: database || user,
    ssl: !['disable', 'allow', 'prefer'].includes(mode) && {
      ...named,
      rejectUnauthorized: mode !== 'no-verify',
    },
    application_name: 'apflow task',
    options: ' ',
    connectionTimeoutMillis: Math.ceil(timeout * 1000),
  }
}

/** A backend goes on with its query after its client has left. */
async function cancel(config: ClientConfig, pid: unknown): Promise<void> {
  const client = new Client({ ...config, connectionTimeoutMillis: 5000, query_timeout: 5000 }).on(
    'error',
    () => undefined,
  )
  await client
    .connect()
    .then(() => client.query('SELECT pg_cancel_backend($1)', [pid]))
    .finally(() => client.end())
    .catch(() => undefined)
}

async function read(client: Client, { text, values }: Statement, most: number): Promise<Rows> {
  const cursor = client.query(
    new Cursor<unknown[]>(text, values, { rowMode: 'array', types: { getTypeParser } }),
  )
  const rows = await new Promise<Rows>((resolve, reject) =>
    cursor.read(most + 1, (error, found, result) => {
      if (error) return reject(error)
      const columns = result.fields.map(({ name }) => name)
      const data = found.slice(0, most)
      resolve({
        columns,
        data,
        truncated: found.length > most,
        row_count: columns.length > 0 ? data.length : (result.rowCount ?? 0),
      })
    }),
  )
  await cursor.close()
  return rows
}

async function run(
  client: Client,
  statements: readonly Statement[],
  { max_rows, read_only }: QueryOptions,
): Promise<Rows> {
  if ((await client.query(HOLDS_A_STORE)).rowCount)
    throw new ApflowError(
      'forbidden',
      "This user can reach apflow's own tables in that database. Connect as one who cannot.",
    )
  // A statement outside a transaction commits as its cursor closes, which no longer reports errors.
  const refused = new Promise<never>((_resolve, reject) =>
    client.connection.once('errorMessage', reject),
  )
  refused.catch(() => undefined)
  const isWhole = read_only || statements.length > 1
  if (isWhole) await client.query(read_only ? 'BEGIN READ ONLY' : 'BEGIN')
  let rows: Rows = { columns: [], data: [], row_count: 0, truncated: false }
  for (const statement of statements)
    rows = await Promise.race([refused, read(client, statement, max_rows)])
  if (isWhole) await client.query('COMMIT')
  return rows
}

export async function queryPostgres(
  connection: string,
  statements: readonly Statement[],
  options: QueryOptions,
  ctx: Context,
  signal: AbortSignal,
): Promise<Rows> {
  const config = await configOf(connection, options.timeout, ctx)
  const client = new Client(config).on('error', () => undefined)
  let isDone = false
  let received = 0
  onAbort(signal, () => client.connection.stream.destroy())
  try {
    await client.connect()
    const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid')
    onAbort(signal, () => isDone || cancel(config, rows[0]?.pid))
    const { stream } = client.connection
    stream.on(
      'data',
      (chunk: Buffer) => (received += chunk.length) > LARGEST_MESSAGE && stream.destroy(),
    )
    const result = await run(client, statements, options)
    isDone = true
    await client.end()
    return result
  } catch (error) {
    if (received > LARGEST_MESSAGE)
      throw permanent(
        'limit_exceeded',
        `The rows have more than ${LARGEST_MESSAGE} bytes. Lower max_rows, or select less.`,
      )
    if (!(error instanceof DatabaseError)) throw error
    isDone = true
    // A deadlock, a failed serialization or a server that is starting has changed nothing.
    throw new TaskError(`PostgreSQL: ${error.message}`, {
      error_type: 'sql_error',
      retryable: /^(40|53300|57P03)/.test(error.code ?? ''),
    })
  }
}
