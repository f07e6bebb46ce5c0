import { basename } from 'node:path'
import type { LimitFunction } from 'p-limit'
import { z } from 'zod'
import { ApflowError } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { importOptional } from '../../src/core/optional-package.js'
import type { Rows } from '../../src/table/sandbox.js'
import { partText, type TemplatePart } from '../../src/templates/template.js'
import type { IntegrationOptions } from '../options.js'
import { exchange } from '../outside/exchange.js'
import { allowedPath, realFolders } from '../outside/files.js'
import { timeoutInput } from '../outside/inputs.js'
import { fillSql, splitStatements, sqlInput, type Statement } from './statements.js'

const IN_MEMORY = /^(duckdb:\/{0,3})?(:memory:)?$/

export const maxRows = z.int().min(0).max(100_000).default(1000).describe('The most rows to give.')
export const rowsSchema = z.object({
  columns: z.array(z.string()),
  data: z.array(z.array(z.unknown())),
  row_count: z.number(),
  truncated: z.boolean().describe('Whether there are more rows than `data` holds.'),
})

const input = z
  .strictObject({
    connection: z
      .string()
      .regex(/^(postgres|duckdb:|:memory:$)/, 'Must start with postgresql:// or duckdb:')
      .optional()
      .describe('`postgresql://…`, or `duckdb:` and a path. Default: DuckDB in memory.'),
    query: sqlInput.describe(
      'Templates in it become bound parameters. Several statements are one transaction, and the last gives the rows.',
    ),
    params: z.array(z.unknown()).default([]).describe('For $1, $2 …'),
    fetch_results: z.boolean().default(true).describe('false returns no rows.'),
    max_rows: maxRows,
    read_only: z
      .boolean()
      .default(false)
      .describe('Refuses changes, and so may be repeated after a crash.'),
    timeout: timeoutInput(30),
  })
  .refine(
    ({ query, params }) => query.values.length === 0 || params.length === 0,
    'Use either params or values in the query, not both',
  )
type Inputs = z.output<typeof input>

const output = rowsSchema.extend({
  success: z.boolean(),
  row_count: z.number().describe('Rows given, or changed.'),
})

export function sqlExecutor({ files }: IntegrationOptions, inTurn: LimitFunction): Executor {
  async function fileOf(connection: string): Promise<string | undefined> {
    if (IN_MEMORY.test(connection)) return undefined
    // SQLAlchemy writes three slashes before a relative path, and four before an absolute one.
    const path = await allowedPath(files, connection.replace(/^duckdb:(\/\/\/|\/\/)?/, ''))
    if (basename(path).startsWith('apflow.duckdb'))
      throw new ApflowError('forbidden', "That is apflow's own store, which no task may open.")
    return path
  }

  async function queryDuckDb(
    statements: Statement[],
    { connection = '', read_only, max_rows }: Inputs,
    signal: AbortSignal,
  ): Promise<Rows> {
    const { withSandbox } = await import('../../src/table/sandbox.js')
    const options = {
      file: await fileOf(connection),
      folders: await realFolders(files),
      read_only,
      signal,
    }
    return withSandbox(options, async (sandbox) => {
      let rows: Rows = { columns: [], data: [], row_count: 0, truncated: false }
      await sandbox.run(read_only ? 'BEGIN READ ONLY' : 'BEGIN')
      for (const { text, values } of statements) rows = await sandbox.rows(text, values, max_rows)
      await sandbox.run('COMMIT')
      return rows
    })
  }

  async function query(inputs: Inputs, ctx: Context): Promise<Rows> {
    const {
      connection = '',
      query: { text, values },
      params,
      timeout,
    } = inputs
    const statements = splitStatements({ text, values: [...values, ...params] })
    const limits = { label: 'The query', timeout }
    if (!connection.startsWith('postgres'))
      return inTurn(() =>
        exchange(ctx, { ...limits, error_type: 'sql_error' }, (signal) =>
          queryDuckDb(statements, inputs, signal),
        ),
      )
    const { queryPostgres } = await importOptional(
      'SQL on PostgreSQL',
      () => import('./postgres.js'),
    )
    return exchange(ctx, limits, (signal) =>
      queryPostgres(connection, statements, inputs, ctx, signal),
    )
  }

  return defineExecutor({
    id: 'sql_executor',
    name: 'SQL',
    description:
      'Query a database: run SQL on PostgreSQL or DuckDB, with bound parameters, and give the rows.',
    extension: 'sql',
    tags: ['data'],
    hints: { destructive: true, open_world: true },
    input,
    output,
    credentials: ['connection'],
    fill: { query: fillSql, connection: fillConnection },
    async execute(inputs, ctx) {
      const isHarmless =
        inputs.read_only || (IN_MEMORY.test(inputs.connection ?? '') && !files?.length)
      const rows = await (isHarmless
        ? query(inputs, ctx)
        : ctx.step('query', () => query(inputs, ctx), { once: true }))
      return { success: true, ...rows, ...(!inputs.fetch_results && { data: [] }) }
    },
    demo: { success: true, columns: ['demo'], data: [[1]], row_count: 1, truncated: false },
  })
}

/** A user or a password is encoded, so that it cannot name another host. */
function fillConnection(parts: TemplatePart[]): string {
  const lastAt = parts.findLastIndex((part) => 'text' in part && part.text.includes('@'))
  const encoded = parts.map((part, index) =>
    'value' in part && index > 0 && index < lastAt
      ? { text: encodeURIComponent(partText(part)) }
      : part,
  )
  return encoded.map(partText).join('')
}
