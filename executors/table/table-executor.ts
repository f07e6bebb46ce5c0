import { z } from 'zod'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { csvOptionsSchema } from '../../src/table/csv/options.js'
import { joinParts, type TemplatePart } from '../../src/templates/template.js'
import { timeoutInput } from '../outside/inputs.js'
import { maxRows, rowsSchema } from '../sql/sql-executor.js'
import { fillSql, sqlInput } from '../sql/statements.js'
import { operationSchema, sourceInput } from './inputs.js'
import type { Tables } from './tables.js'

const input = z.strictObject({
  table: sourceInput.optional().describe(`${sourceInput.description} Default: the one dependency.`),
  tables: z
    .record(z.string(), sourceInput)
    .default({})
    .describe('Further tables, by name. Dependencies go by their keys.'),
  sql: sqlInput
    .optional()
    .describe(
      'A DuckDB query over them, in which `table` is called `input`. The operations follow it.',
    ),
  operations: z
    .array(operationSchema)
    .max(100)
    .default([])
    .describe('Steps in order, as in pandas.'),
  csv: csvOptionsSchema.optional().describe('How to read CSV where the file leaves a doubt.'),
  format: z
    .enum(['csv', 'json', 'parquet'])
    .optional()
    .describe(
      'Saves the result as an artifact. One with more than max_rows is saved anyway, as Parquet.',
    ),
  name: z.string().max(200).optional().describe('Of that artifact.'),
  max_rows: maxRows,
  timeout: timeoutInput(300),
})
export type TableInputs = z.output<typeof input>

const output = rowsSchema.extend({
  row_count: z.number().describe('Of the whole result.'),
  artifact_id: z.string().optional(),
})
export type TableResult = z.output<typeof output>

function fillOperation(parts: TemplatePart[], [, field = '', ...rest]: readonly string[]): unknown {
  return field === 'where' || field === 'expression' ? fillSql(parts, rest) : joinParts(parts)
}

export function tableExecutor(tables: Tables): Executor {
  return defineExecutor({
    id: 'table_executor',
    name: 'Table',
    description:
      "Analyze data: filter, sort, join, group and pivot tables, or query them with SQL. It reads CSV, JSON, Parquet and other tasks' results.",
    extension: 'table',
    tags: ['data'],
    hints: { destructive: false, idempotent: true, open_world: false },
    input,
    output,
    fill: { sql: fillSql, operations: fillOperation },
    execute: (inputs, ctx) =>
      tables.work(ctx, inputs, async (load) =>
        (await import('./pipeline.js')).runPipeline(inputs, load, ctx),
      ),
    demo: { columns: ['demo'], data: [[1]], row_count: 1, truncated: false },
  })
}
