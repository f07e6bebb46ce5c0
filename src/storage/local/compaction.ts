import type { LiveRun } from './live-run.js'
import type { LiveRuns } from './live-runs.js'

const SMALLEST_JOURNAL_BYTES = 4 * 1024 * 1024
/** Keeps a commit that also rewrites old runs short. */
const TASKS_PER_COMMIT = 2000
const BYTES_PER_COMMIT = 16 * 1024 * 1024

/**
 * Keeps the journal in step with the runs that are live. When it has outgrown them, each is written
 * whole once more, a few per commit; after that, all older rows can go.
 */
export class Compaction {
  private nextCheck = SMALLEST_JOURNAL_BYTES
  private cycle:
    | { firstSeq: number; bytesBefore: number; stale: LiveRun[]; ended: LiveRun[] }
    | undefined

  constructor(
    private readonly runs: LiveRuns,
    public journalBytes: number,
  ) {}

  /** Whether it needs further commits, even if nothing else does. */
  get hasWork(): boolean {
    return this.cycle !== undefined && this.cycle.stale.length > 0
  }

  /** The runs that the commit which starts at `seq` should write whole. */
  plan(seq: number): LiveRun[] {
    if (!this.cycle && this.journalBytes > this.nextCheck) this.consider(seq)
    const { cycle } = this
    const rewrite: LiveRun[] = []
    if (!cycle) return rewrite
    for (let tasks = 0, bytes = 0; tasks < TASKS_PER_COMMIT && bytes < BYTES_PER_COMMIT;) {
      const live = cycle.stale.pop()
      if (!live) break
      // An ended run is about to leave the journal anyway.
      if (live.run.ended) cycle.ended.push(live)
      else if (this.isInMemory(live)) rewrite.push(live)
      tasks += live.run.ended ? 0 : live.run.tasks.length
      bytes += live.run.ended ? 0 : live.run.writtenBytes
    }
    return rewrite
  }

  /** Gives the seq below which all rows can go, once there is one. Call it when all that was planned is durable. */
  finish(): number | undefined {
    const { cycle } = this
    if (!cycle || this.hasWork || cycle.ended.some((live) => this.isInMemory(live)))
      return undefined
    this.journalBytes -= cycle.bytesBefore
    this.nextCheck = SMALLEST_JOURNAL_BYTES
    this.cycle = undefined
    return cycle.firstSeq
  }

  private isInMemory(live: LiveRun): boolean {
    return this.runs.byId.has(live.run.header.id)
  }

  private consider(seq: number): void {
    let liveBytes = 0
    for (const live of this.runs.byId.values()) if (!live.run.ended) liveBytes += live.wholeBytes
    if (this.journalBytes < SMALLEST_JOURNAL_BYTES + 3 * liveBytes) {
      this.nextCheck = this.journalBytes * 1.25
      return
    }
    this.cycle = {
      firstSeq: seq,
      bytesBefore: this.journalBytes,
      stale: [...this.runs.byId.values()],
      ended: [],
    }
  }
}
