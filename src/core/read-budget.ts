import type { ApflowError } from './errors.js'
import { limitExceeded } from './limits.js'
import { largeFieldsOf } from './model/large-fields.js'

/** Counts the large values that one task or one reply loads from disk, against the limit `read_bytes`. */
export class ReadBudget {
  private spent = 0
  private limit = 0

  /** Whether the large fields of these objects fit too. If so, they are counted. The first always fit. */
  take(...owners: object[]): boolean {
    let bytes = 0
    for (const owner of owners) {
      for (const value of largeFieldsOf(owner)?.values() ?? []) {
        bytes += value.bytes
        this.limit = value.readLimit
      }
    }
    if (bytes > 0 && this.spent > 0 && this.spent + bytes > this.limit) return false
    this.spent += bytes
    return true
  }

  /** The error to throw after `take` has refused. `subject` is plural, such as "The results". */
  refusal(subject: string): ApflowError {
    return limitExceeded(`${subject} are too large to read at once`, 'read_bytes', this.limit)
  }
}
