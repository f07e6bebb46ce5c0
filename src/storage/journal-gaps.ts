// Finds journal rows that were acknowledged and are no longer there.
//
// A missing seq proves nothing by itself: a failed write uses one up, the archiver's writes overlap
// the others, and trimming removes old rows. So each write says which row it relies on.
import type { JournalRow } from './store.js'

/**
 * The first line of each write. The row `acknowledged` was durable before this write began, or is
 * 0. Rows below `neededFrom` may be removed once this write is durable.
 */
export type WriteStart = ['after', acknowledged: number, neededFrom: number]

const WRITE_START = /^\["after",(\d+),(\d+)\]/

/** `JournalGaps` reads no more of a row's text than this many characters. */
export const WRITE_START_LENGTH = 64

export class JournalGaps {
  private readonly present = new Set<number>()
  /** For each row that was acknowledged, a later row that says so. */
  private readonly witnesses = new Map<number, number>()
  private neededFrom = 1

  /** Rows may come in any order. */
  add({ seq, text }: JournalRow): void {
    this.present.add(seq)
    const start = WRITE_START.exec(text)
    if (!start) return
    this.witnesses.set(Number(start[1]), seq)
    this.neededFrom = Math.max(this.neededFrom, Number(start[2]))
  }

  /** Describes a row that is lost, if there is one. Call it after all rows have been added. */
  findLoss(): string | undefined {
    for (const [seq, witness] of this.witnesses) {
      if (seq >= this.neededFrom && !this.present.has(seq)) return describeLoss(seq, witness)
    }
    return undefined
  }
}

export function describeLoss(seq: number, witness: number): string {
  return `The journal is damaged: row ${seq} is missing or unreadable, and row ${witness} shows that it had been stored.`
}
