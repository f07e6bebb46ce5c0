import type { ApflowError } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import { Deferred } from '../deferred.js'
import { Locks } from '../locks.js'
import { archiveRun } from '../rows.js'
import type { Batch, JournalRow, Store } from '../store.js'
import { RETRY_MS, writeFailure } from './commit.js'
import type { LiveRun } from './live-run.js'
import type { LiveRuns } from './live-runs.js'

const ARCHIVE_AT_TASKS = 1000
const ARCHIVE_AFTER_MS = 1000
const MOST_WAITING_TASKS = 20_000
const BYTES_PER_COMMIT = 32 * 1024 * 1024

export interface ArchiveHooks {
  /** The rows which say that these runs have left the journal, and that it is about to be trimmed. */
  journalRows(runIds: string[], trimBefore: number | undefined): JournalRow[]
  archived(): void
}

/** Has the batch first remove any earlier copy of the runs that it archives. */
function clearPlaceFor(batch: Batch): void {
  const { runs = [] } = batch
  batch.remove_runs = runs.map(({ run }) => run.id)
  batch.retire_tasks = runs.flatMap(({ tasks }) => tasks.map(({ id }) => id))
}

/** Splits the runs among commits of a bounded size. Without runs, there is one empty group. */
function* inGroups(runs: readonly LiveRun[]): Generator<LiveRun[]> {
  let group: LiveRun[] = []
  let bytes = 0
  for (const live of runs) {
    if (bytes >= BYTES_PER_COMMIT) {
      yield group
      group = []
      bytes = 0
    }
    group.push(live)
    bytes += live.run.writtenBytes
  }
  yield group
}

/** Moves ended runs from memory to the tables, and trims the journal. No commit of a run waits for it. */
export class Archiver {
  /** Why its writes fail, while they do. Such a write may have reached the tables all the same. */
  failure: ApflowError | undefined
  /** Ended durably, and not yet in the tables. */
  private readonly ended = new Set<LiveRun>()
  private waitingTasks = 0
  private trimBefore: number | undefined
  private next: Deferred | undefined
  private writing: Promise<void> | undefined
  private timer: NodeJS.Timeout | undefined
  private isStopped = false
  private readonly locks = new Locks()

  constructor(
    private readonly store: Store,
    private readonly runs: LiveRuns,
    private readonly hooks: ArchiveHooks,
    private readonly logger: Logger,
  ) {}

  /** Something to wait for, if runs end faster than the tables take them. */
  get backlog(): Promise<void> | undefined {
    return this.waitingTasks > MOST_WAITING_TASKS ? this.writing : undefined
  }

  get isEmpty(): boolean {
    return this.ended.size === 0
  }

  /** Keeps runs from moving between memory and the tables while `work` looks at both. */
  withTablesStill<T>(work: () => Promise<T>): Promise<T> {
    return this.locks.hold('tables', work)
  }

  add(live: LiveRun): void {
    if (this.ended.has(live)) return
    this.ended.add(live)
    this.waitingTasks += live.run.tasks.length
    if (this.waitingTasks >= ARCHIVE_AT_TASKS && !this.failure) void this.flush()
    else this.timer ??= setTimeout(() => void this.flush(), ARCHIVE_AFTER_MS).unref()
  }

  /** The next write drops the journal's rows below `seq`, which must all be needless. */
  trim(seq: number): void {
    this.trimBefore = seq
    if (!this.failure) void this.flush()
  }

  /** Resolves when every run that it was given is in the tables. */
  flush(): Promise<void> {
    if (this.next) return this.next.promise
    const next = (this.next = new Deferred())
    next.promise.catch(() => undefined)
    // After a turn, so that those who wait for these runs are answered first.
    const start = (): void => void setImmediate(() => void (this.writing = this.write(next)))
    if (this.writing) void this.writing.then(start)
    else start()
    return next.promise
  }

  stop(): void {
    this.isStopped = true
    clearTimeout(this.timer)
  }

  private async write(done: Deferred): Promise<void> {
    clearTimeout(this.timer)
    this.next = this.timer = undefined
    try {
      if (!this.isStopped) await this.withTablesStill(() => this.move())
      if (this.failure) this.logger.warn({}, 'The archive takes writes again')
      this.failure = undefined
      done.resolve()
    } catch (error) {
      if (!this.failure) this.logger.error({ err: error }, 'Archiving runs failed; trying again')
      this.failure = writeFailure(error)
      clearTimeout(this.timer)
      if (!this.isStopped) this.timer = setTimeout(() => void this.flush(), RETRY_MS)
      done.reject(this.failure)
    }
    this.hooks.archived()
  }

  private async move(): Promise<void> {
    const trim_before = this.trimBefore
    if (this.isEmpty && trim_before === undefined) return
    this.waitingTasks = 0
    for (const group of inGroups([...this.ended])) await this.archive(group, trim_before)
    if (trim_before === undefined) return
    // A commit of its own, so that no row goes before the journal says that it may.
    await this.store.commit({ trim_before })
    if (this.trimBefore === trim_before) this.trimBefore = undefined
  }

  private async archive(group: readonly LiveRun[], trimBefore: number | undefined): Promise<void> {
    const runIds = group.map(({ run }) => run.header.id)
    const batch: Batch = {
      journal: this.hooks.journalRows(runIds, trimBefore),
      runs: group.map(({ run }) => archiveRun(run)),
    }
    if (this.failure) clearPlaceFor(batch)
    await this.store.commit(batch)
    for (const live of group) {
      this.runs.remove(live)
      this.ended.delete(live)
    }
  }
}
