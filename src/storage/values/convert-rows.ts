// Format 1 kept every value in its row. These are what both backends need to move the largest out.
import { heapLimits } from '../../core/heap-limits.js'

/** The name of the table that the migration makes, and that is dropped once the rows are converted. */
export const UNCONVERTED = 'has_unconverted_rows'

/** An SQL condition. Small rows can stay as they are, and so must those that the heap cannot hold. */
export function isWorthConverting(lengthSql: string): string {
  return `${lengthSql} BETWEEN ${1024 * 1024} AND ${heapLimits().run_bytes}`
}
