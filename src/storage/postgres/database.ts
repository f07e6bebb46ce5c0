// Connections, and what their errors mean.
import { AsyncResource } from 'node:async_hooks'
import { createHash } from 'node:crypto'
import {
  Client,
  DatabaseError,
  Pool,
  type ClientBase,
  type ClientConfig,
  type PoolClient,
} from 'pg'
import { invalid, messageOf, systemCode } from '../../core/errors.js'
import { StorageFault } from '../outage.js'
import { plainUrl } from '../../core/database-url.js'

/** How long a silent node keeps what it holds: its tasks, its locks and an open transaction. */
export const LEASE_SECONDS = 10
const CONNECT_MS = 5000
/** A network that drops everything gives no error of its own. */
const ANSWER_MS = 60_000

export type Sql = <Row extends object = object>(text: string, values?: unknown[]) => Promise<Row[]>

/** Carries PostgreSQL's own code, where it has answered at all. */
export class DatabaseFault extends StorageFault {
  readonly state: string | undefined

  constructor(cause: unknown) {
    const state = cause instanceof DatabaseError ? cause.code : undefined
    const reason =
      (state ?? systemCode(cause)) === undefined || state ? messageOf(cause) : systemCode(cause)
    const advice = reason?.includes('does not support SSL')
      ? '. To do without TLS, put sslmode=disable in the URL.'
      : ''
    if (state === '23505')
      super('conflict', 'Another request stored the same thing at the same moment. Try again.', {
        cause,
      })
    else
      super(
        'unavailable',
        `PostgreSQL ${state ? 'refused' : 'cannot be reached'}: ${reason}${advice}`,
        {
          cause,
        },
      )
    this.state = state
    // No answer, a broken connection, a restart, or no room for another connection.
    this.isOutage = state === undefined || /^(08|57P0|53300|25006)/.test(state)
  }

  /** The same data would be refused again. */
  get isAboutData(): boolean {
    return /^(22|23|54)/.test(this.state ?? '')
  }

  get isDeadlock(): boolean {
    return this.state === '40P01'
  }
}

/** PostgreSQL's text can hold neither a zero nor half a code point. */
export function storable(text: string): string {
  return text.replaceAll(/[\0\p{Cs}]/gu, '\uFFFD')
}

export function digest(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 27)
}

function cleaned(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(cleaned)
  return typeof value === 'string' && value.includes('\0') ? storable(value) : value
}

/** With `names`, each statement is planned once. */
export function sqlOver(client: Client | Pool, names?: Map<string, string>): Sql {
  return async <Row extends object>(text: string, values: unknown[] = []) => {
    if (names && !names.has(text)) names.set(text, `s${names.size}`)
    try {
      const result = await client.query<Row>({
        text,
        values: values.map(cleaned),
        name: names?.get(text),
      })
      return [result].flat().flatMap(({ rows }) => rows)
    } catch (error) {
      throw new DatabaseFault(error)
    }
  }
}

export class Database {
  readonly sql: Sql
  private readonly pool: Pool
  private readonly pooled = new Set<PoolClient>()
  private readonly url: string

  constructor(
    url: string,
    readonly schema: string,
    private readonly name: string,
  ) {
    if (!/^[a-z_][a-z\d_]{0,39}$/.test(schema))
      throw invalid(
        `The database schema "${schema}" must be up to 40 small letters, digits and "_".`,
      )
    this.url = plainUrl(url)
    const onConnect = (client: ClientBase): unknown =>
      this.configure(client.on('error', () => undefined))
    this.pool = new Pool({ ...this.config(), max: 8, onConnect })
    // A connection that breaks is dropped, and whoever uses it hears of that from their query.
    this.pool
      .on('error', () => undefined)
      .on('connect', (client) => this.pooled.add(client))
      .on('remove', (client) => this.pooled.delete(client))
    // A pooled connection must not inherit the async context of the task that happens to need it first.
    this.sql = AsyncResource.bind(sqlOver(this.pool))
  }

  /** A connection of its own, with further settings. */
  async connect(settings: Record<string, string>, { pipeline = false } = {}): Promise<Client> {
    const client = new Client({ ...this.config(), pipeline }).on('error', () => undefined)
    try {
      await client.connect()
      await this.configure(client, settings)
      return client
    } catch (error) {
      void client.end().catch(() => undefined)
      throw new DatabaseFault(error)
    }
  }

  async transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const client = await this.pool.connect().catch((error: unknown) => {
      throw new DatabaseFault(error)
    })
    const sql = sqlOver(client)
    try {
      await sql('BEGIN')
      const result = await work(sql)
      await sql('COMMIT')
      client.release()
      return result
    } catch (error) {
      // Closing rolls back, also where the connection is in no state to say so.
      client.release(true)
      throw error
    }
  }

  /** Fails the queries that are under way, which would otherwise wait long for a network that is gone. */
  dropConnections(): void {
    for (const client of this.pooled) client.connection.stream.destroy()
  }

  close(): Promise<void> {
    return this.pool.end()
  }

  /** By a statement, since PgBouncer refuses settings among a connection's start-up options. */
  private async configure(client: ClientBase, more: Record<string, string> = {}): Promise<void> {
    const settings = {
      search_path: this.schema,
      jit: 'off',
      idle_in_transaction_session_timeout: `${LEASE_SECONDS}s`,
      ...more,
    }
    await client.query('SELECT set_config(key, value, false) FROM json_each_text($1)', [settings])
  }

  private config(): ClientConfig {
    return {
      connectionString: this.url,
      fallback_application_name: `apflow ${this.name}`,
      connectionTimeoutMillis: CONNECT_MS,
      query_timeout: ANSWER_MS,
      keepAlive: true,
      keepAliveInitialDelayMillis: CONNECT_MS,
    }
  }
}
