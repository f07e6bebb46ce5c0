import { z } from 'zod'
import { jsonObject } from '../../src/core/model/task.js'
import { sqlInput } from '../sql/statements.js'

export const sourceInput = z
  .union(
    [z.string(), z.array(z.unknown()), jsonObject],
    "Must be an artifact's id, a list of records, or an object",
  )
  .describe("An artifact, a task's result, records, `{columns, data}`, `{csv: text}` or `{path}`.")

const names = z.union([z.string().transform((name) => [name]), z.array(z.string())])
const op = <Name extends string, Shape extends z.ZodRawShape>(
  name: Name,
  shape: Shape,
): z.ZodObject<{ op: z.ZodLiteral<Name> } & Shape, z.core.$strict> =>
  z.strictObject({ op: z.literal(name).describe('Operation.'), ...shape })

export const operationSchema = z.discriminatedUnion('op', [
  op('select', { columns: names.describe('To keep.') }),
  op('drop', { columns: names.describe('To remove.') }),
  op('rename', { columns: z.record(z.string(), z.string()).describe('Old name to new.') }),
  op('add_column', {
    name: z.string().describe('New column.'),
    expression: sqlInput.describe('SQL for its value.'),
  }),
  op('filter', { where: sqlInput.describe('SQL condition.') }),
  op('sort', {
    by: names.describe('Columns.'),
    ascending: z.boolean().default(true).describe('false reverses.'),
  }),
  op('head', { n: z.int().default(5).describe('Rows.') }),
  op('tail', { n: z.int().default(5).describe('Rows.') }),
  op('sample', {
    n: z.int().optional().describe('Rows.'),
    frac: z.number().optional().describe('Share of rows.'),
    random_state: z.int().optional().describe('Seed.'),
  }),
  op('drop_rows', { indices: z.array(z.int()).describe('Row numbers, from 0.') }),
  op('drop_duplicates', { subset: names.optional().describe('Columns to compare.') }),
  op('dropna', {
    axis: z.literal([0, 1]).default(0).describe('0 rows, 1 columns.'),
    how: z.enum(['any', 'all']).default('any').describe('Values missing.'),
  }),
  op('fillna', { value: z.unknown().describe('For missing values.') }),
  op('isna', {}),
  op('notna', {}),
  op('concat', { other: z.string().describe('Table to append.') }),
  op('merge', {
    other: z.string().describe('Table to join.'),
    on: names.optional().describe('Key columns.'),
    left_on: names.optional().describe('Keys here.'),
    right_on: names.optional().describe('Keys in other.'),
    how: z.enum(['inner', 'left', 'right', 'outer']).optional().describe('Join type.'),
    suffixes: z.tuple([z.string(), z.string()]).optional().describe('For clashing names.'),
  }),
  op('melt', {
    id_vars: names.optional().describe('Columns to keep.'),
    value_vars: names.optional().describe('Columns to unpivot.'),
    var_name: z.string().optional().describe('Column for names.'),
    value_name: z.string().optional().describe('Column for values.'),
  }),
  op('pivot', {
    index: z.string().describe('Gives the rows.'),
    columns: z.string().describe('Gives the columns.'),
    values: z.string().describe('Gives the cells.'),
  }),
  op('transpose', {}),
  op('groupby', {
    by: names.describe('Columns.'),
    count: z.boolean().optional().describe('Counts rows.'),
    sum: names.optional().describe('Columns to total.'),
    mean: names.optional().describe('Columns to average.'),
    min: names.optional().describe('Columns.'),
    max: names.optional().describe('Columns.'),
  }),
  op('describe', {}),
])
export type Operation = z.output<typeof operationSchema>
export type OperationOf<Name extends Operation['op']> = Extract<Operation, { op: Name }>
