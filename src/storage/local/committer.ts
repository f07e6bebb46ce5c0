import type { ApflowError } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import type { WriteStart } from '../journal-gaps.js'
import type { Batch, JournalRow, Store } from '../store.js'
import type { LargeValues } from '../values/large-values.js'
import { Archiver } from './archiver.js'
import { Commit, RETRY_MS, writeFailure } from './commit.js'
import { Compaction } from './compaction.js'
import { EditQueue } from './edit-queue.js'
import { JournalWriter, type Replayed } from './journal.js'
import type { LiveRun } from './live-run.js'
import type { LiveRuns } from './live-runs.js'

export interface CommitHooks {
  /** The last chance to add changes to the commit. */
  beforeCommit(): void
  /** The run's changes are in the commit, and its large values on disk. */
  encoded(live: LiveRun): void
  committed(live: LiveRun, after: number): void
  dropped(live: LiveRun): void
}

/**
 * Group commit: one write at a time, holding every change made while the last was under way.
 *
 * Memory is ahead of the disk. When a write fails, its callers get an error and its new runs are
 * dropped, but the progress of older runs stays in memory and is written once the disk takes it.
 */
export class Committer {
  readonly archiver: Archiver
  /** Why its writes fail, while they do. */
  private failure: ApflowError | undefined
  private next = new Commit()
  private readonly edits = new EditQueue()
  private retryTimer: NodeJS.Timeout | undefined
  /** Runs that were dropped, and that a failed write may have put in the journal. */
  private gone: string[] = []
  private wanted = false
  private writing = false
  private closed = false
  private seq: number
  /** The last row of the latest commit that succeeded. */
  private acknowledgedSeq: number
  /** Rows below this seq may have been trimmed. */
  private neededFrom = 0
  private readonly compaction: Compaction

  constructor(
    private readonly store: Store,
    private readonly values: LargeValues,
    private readonly runs: LiveRuns,
    journal: Pick<Replayed, 'lastSeq' | 'bytes'>,
    private readonly hooks: CommitHooks,
    private readonly logger: Logger,
  ) {
    this.seq = this.acknowledgedSeq = journal.lastSeq
    this.compaction = new Compaction(runs, journal.bytes)
    const archiveHooks = {
      journalRows: (runIds: string[], trimBefore: number | undefined) => {
        // A close trims everything, but that must not excuse the loss of rows that are written later.
        this.neededFrom = Math.max(this.neededFrom, Math.min(trimBefore ?? 0, this.seq + 1))
        return this.rowsOf((writer) => {
          writer.begin()
          writer.addGone(runIds)
        })
      },
      archived: () => this.writing || this.finishCompaction(),
    }
    this.archiver = new Archiver(store, runs, archiveHooks, logger)
  }

  /** Why new work is refused, while it is. */
  get refusal(): ApflowError | undefined {
    return this.failure ?? this.archiver.failure
  }

  get isIdle(): boolean {
    return !this.wanted && !this.writing
  }

  /** Puts the run's changes in the next commit. */
  mark(live: LiveRun): Commit {
    live.commit = this.next
    this.next.runs.add(live)
    this.request()
    return this.next
  }

  /** Resolves when the run, as it is now, is durable. */
  acknowledged(live: LiveRun): Promise<void> | undefined {
    if (live.commit && this.failure) return Promise.reject(this.failure)
    return live.commit?.acknowledged.promise
  }

  /** Writes table changes, in the order in which they are asked for. */
  edit(batch: Batch): Promise<void> {
    this.request()
    return this.edits.add(batch)
  }

  /** Resolves when every run that has ended is in the tables. */
  async archiveNow(): Promise<void> {
    this.request()
    await this.next.acknowledged.promise
    await this.archiver.flush()
  }

  request(): void {
    if (this.wanted) return
    this.wanted = true
    this.flushSoon()
  }

  /** Writes what is left. Throws if that fails. */
  async close(): Promise<void> {
    try {
      do {
        clearTimeout(this.retryTimer)
        this.retryTimer = undefined
        this.flushSoon()
        await this.archiveNow()
      } while (!this.archiver.isEmpty || this.next.runs.size > 0 || this.edits.length > 0)
      // With nothing live, the next start has no journal to read.
      if (this.runs.byId.size === 0) this.archiver.trim(Number.MAX_SAFE_INTEGER)
      await this.archiver.flush()
    } finally {
      this.closed = true
      this.archiver.stop()
      clearTimeout(this.retryTimer)
    }
  }

  /** Waiting a turn lets those who were just answered put their next changes in the same commit. */
  private flushSoon(): void {
    if (this.wanted && !this.writing) setImmediate(() => void this.flush())
  }

  private async flush(): Promise<void> {
    if (!this.wanted || this.writing || this.retryTimer || this.closed) return
    this.writing = true
    const { backlog } = this.archiver
    if (backlog) await backlog
    if (!this.failure) this.hooks.beforeCommit()
    for (const live of this.compaction.plan(this.seq + 1)) {
      live.writeWhole = true
      this.mark(live)
    }
    const commit = this.next
    const edit = this.edits.take()
    this.next = new Commit()
    this.wanted = false
    try {
      await this.write(commit, { ...edit?.batch })
      edit?.done.resolve()
      commit.acknowledged.resolve()
      commit.written.resolve()
    } catch (error) {
      this.fail(commit, error)
      for (let refused = edit; refused; refused = this.edits.take())
        refused.done.reject(this.failure)
    }
    this.writing = false
    this.finishCompaction()
    this.wanted ||= this.edits.length > 0 || this.compaction.hasWork
    this.flushSoon()
  }

  private finishCompaction(): void {
    const needless = this.failure || this.closed ? undefined : this.compaction.finish()
    if (needless !== undefined) this.archiver.trim(needless)
  }

  private rowsOf(fill: (writer: JournalWriter) => void): JournalRow[] {
    const start: WriteStart = ['after', this.acknowledgedSeq, this.neededFrom]
    const writer = new JournalWriter(() => ++this.seq, start, this.values)
    fill(writer)
    this.compaction.journalBytes += writer.bytes
    return writer.finish()
  }

  private async write(commit: Commit, batch: Batch): Promise<void> {
    let replaced: string[] | undefined
    const journal = this.rowsOf((writer) => {
      for (const live of commit.runs) {
        writer.addRun(live)
        if (!live.stored && live.replaces) replaced = (replaced ?? []).concat(live.replaces)
      }
      // While writes fail, there is always a line to try again with.
      writer.addGone(this.failure && this.gone.length === 0 ? [''] : this.gone)
    })
    for (const live of commit.runs) this.hooks.encoded(live)
    if (replaced) batch.retire_tasks = replaced.concat(batch.retire_tasks ?? [])

    const apply = async (): Promise<void> => {
      if (journal.length > 0 || Object.values(batch).some(Boolean))
        await this.store.commit({ ...batch, journal })
      this.acknowledgedSeq = journal.at(-1)?.seq ?? this.acknowledgedSeq
      this.succeed(commit)
    }
    await (replaced ? this.archiver.withTablesStill(apply) : apply())
  }

  private succeed(commit: Commit): void {
    if (this.failure) this.logger.warn({}, 'Storage takes writes again')
    this.failure = undefined
    this.gone = []
    for (const live of commit.runs) {
      const after = live.durableEvents
      live.stored = true
      live.durableEvents = live.journaledEvents
      if (live.commit === commit) live.commit = undefined
      if (live.endedDurably) this.archiver.add(live)
      this.hooks.committed(live, after)
    }
  }

  private fail(commit: Commit, error: unknown): void {
    if (!this.failure) this.logger.error({ err: error }, 'A write to storage failed; trying again')
    this.failure = writeFailure(error)
    const retry = new Commit()
    const failed = [commit, this.next]
    this.next = retry
    this.retryTimer = setTimeout(() => {
      this.retryTimer = undefined
      void this.flush()
    }, RETRY_MS)
    for (const live of new Set(failed.flatMap(({ runs }) => [...runs]))) {
      // What the failed write held is unknown, so the run is written whole, or struck out.
      live.writeWhole = true
      // One that replaces stored tasks may already be their only copy.
      if (live.stored || live.replaces) this.mark(live)
      else this.drop(live)
    }
    for (const { acknowledged, written } of failed) {
      acknowledged.reject(this.failure)
      written.resolve(retry.written.promise)
    }
    this.wanted = true
  }

  private drop(live: LiveRun): void {
    live.dropped = true
    this.gone.push(live.run.header.id)
    this.runs.remove(live)
    this.hooks.dropped(live)
  }
}
