import { z } from 'zod'

/** Each is found from the file where the file leaves no doubt. */
export const csvOptionsSchema = z.strictObject({
  encoding: z.string().optional().describe('Such as windows-1252.'),
  delimiter: z.string().length(1).optional().describe('Field separator.'),
  has_header: z.boolean().optional().describe('The first row holds names.'),
  skip_rows: z.int().min(0).optional().describe('Lines above the table.'),
  skip_footer: z.int().min(0).optional().describe('Rows to drop at its end.'),
  decimal: z.enum(['.', ',']).optional().describe('Decimal mark.'),
  date_order: z.enum(['dmy', 'mdy']).optional().describe('Day or month first.'),
  text_columns: z.array(z.string()).optional().describe('Are kept as they are written.'),
})
export type CsvOptions = z.infer<typeof csvOptionsSchema>
