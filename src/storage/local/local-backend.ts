import { EventEmitter } from 'node:events'
import type { Clock } from '../../core/clock.js'
import type { Limits } from '../../core/limits.js'
import type { Logger } from '../../core/logger.js'
import type { RunEvent, RunSummary } from '../../core/model/run.js'
import type { StoredTask } from '../../core/model/stored.js'
import { isOrphaned, recoverRun } from '../../core/run/attempts.js'
import type { RunState } from '../../core/run/run-state.js'
import { enforceRunSize } from '../../core/run/run-size.js'
import { wake } from '../../core/run/transitions.js'
import { viewEvents } from '../../core/run/views.js'
import {
  checkRoom,
  closedError,
  type Backend,
  type Edits,
  type Health,
  type Tree,
  type Worker,
} from '../backend.js'
import { oldestFirst, pageOf, recordFilter } from '../matching.js'
import { readTaskRow, restoreRun, taskRow } from '../rows.js'
import type { RecordQuery, RecordRow, RunQuery, StatusCounts, Store, TaskQuery } from '../store.js'
import { BatchedLookup } from '../batched-lookup.js'
import { LargeValues, partsOfTask, SWEEP_SECONDS } from '../values/large-values.js'
import { KEY_PATTERN, ValueFiles } from '../values/value-files.js'
import { Committer } from './committer.js'
import { Dispatcher } from './dispatcher.js'
import { replayJournal, type Replayed } from './journal.js'
import { LiveRun } from './live-run.js'
import { LiveRuns } from './live-runs.js'
import { Locks } from '../locks.js'
import { Queries } from './queries.js'

const EVENTS_PER_BATCH = 500
const NOTHING_TO_WRITE = Promise.resolve()

interface Settings {
  clock: Clock
  limits: Limits
  logger: Logger
}

/** The backend of a single process: live runs in memory, and a store that makes them durable. */
export class LocalBackend implements Backend {
  readonly isShared = false
  private readonly runs = new LiveRuns()
  private readonly locks = new Locks()
  private readonly reserved = new Set<string>()
  private readonly announcements = new EventEmitter()
  private readonly committer: Committer
  private readonly dispatcher: Dispatcher
  private readonly queries: Queries
  private readonly sweepTimer: NodeJS.Timeout
  private sweeping: Promise<void> | undefined
  private worker: Worker | undefined
  private closed = false

  private readonly storedTasks = new BatchedLookup(async (ids) => {
    const rows = await this.store.findTasks({ ids })
    return new Map(rows.map((row) => [row.id, row]))
  })

  private readonly archivedRuns = new BatchedLookup(async (ids) => {
    const found = await this.store.loadRuns(ids)
    return new Map(found.map((archived) => [archived.run.id, restoreRun(archived, this.values)]))
  })

  private readonly archivedKeys = new BatchedLookup(async (idempotency_keys) => {
    const rows = await this.store.findRuns({ idempotency_keys })
    return new Map(rows.map((row) => [row.idempotency_key ?? '', row.id]))
  })

  private readonly storedRecords = new BatchedLookup(async (ids) => {
    const found = new Map<string, RecordRow[]>(ids.map((id) => [id, []]))
    for (const row of await this.store.findRecords({ ids })) found.get(row.id)?.push(row)
    return found
  })

  static async open(store: Store, settings: Settings): Promise<LocalBackend> {
    const files = store.largeValues && new ValueFiles(store.largeValues.folder)
    const values = new LargeValues(files, settings.limits)
    const journal = await replayJournal(store.readJournal(), values)
    return new LocalBackend(store, values, settings, journal)
  }

  private constructor(
    private readonly store: Store,
    private readonly values: LargeValues,
    private readonly settings: Settings,
    journal: Replayed,
  ) {
    const host = {
      changed: (live: LiveRun) => this.changed(live),
      requestFill: () => this.committer.request(),
    }
    this.dispatcher = new Dispatcher(host, settings.clock, settings.limits.concurrency)
    const hooks = {
      beforeCommit: () => this.dispatcher.fill(),
      encoded: (live: LiveRun) => {
        enforceRunSize(live.run, settings.limits, settings.clock.now())
        if (live.run.changed) void this.changed(live)
      },
      committed: (live: LiveRun, after: number) => {
        this.worker?.committed(live.run, after, live.durableEvents)
        live.notify()
      },
      dropped: (live: LiveRun) => {
        this.dispatcher.review(live, live.run.tasks)
        live.notify()
      },
    }
    this.committer = new Committer(store, values, this.runs, journal, hooks, settings.logger)
    this.queries = new Queries(store, this.runs, this.committer, values)
    this.sweepTimer = setInterval(() => this.sweep(), SWEEP_SECONDS * 1000).unref()
    for (const { run, bytes } of journal.runs) {
      const live = LiveRun.recovered(run, bytes)
      this.runs.add(live)
      if (run.ended) this.committer.archiver.add(live)
    }
  }

  /** Nothing runs and nothing waits to be written. */
  get isIdle(): boolean {
    return this.committer.isIdle && this.dispatcher.slots.size === 0
  }

  async work(worker: Worker): Promise<void> {
    this.worker = worker
    this.dispatcher.start(worker)
    this.sweep()
    for (const live of this.runs.byId.values()) {
      recoverRun(live.run, this.settings.limits.recoveries, this.settings.clock.now())
      void this.changed(live)
    }
  }

  executorsChanged(): void {
    for (const live of this.runs.byId.values()) {
      const orphans = live.run.tasks.filter(isOrphaned)
      for (const task of orphans) wake(live.run, task, this.settings.clock.now())
      void this.changed(live)
    }
  }

  lock<T>(name: string, work: () => Promise<T>): Promise<T> {
    return this.locks.hold(name, work)
  }

  share(_name: string, work: (signal: AbortSignal) => Promise<void>): () => Promise<void> {
    const stopper = new AbortController()
    const done = work(stopper.signal)
    return () => {
      stopper.abort()
      return done
    }
  }

  async nodes(): Promise<never[]> {
    return []
  }

  async reserveIds<T>(ids: readonly string[], work: (taken: string[]) => Promise<T>): Promise<T> {
    // Memory first: a run leaves it only after the store has its tasks.
    const inUse = ids.filter((id) => this.reserved.has(id) || this.runs.byTask.has(id))
    if (inUse.length > 0 || ids.length === 0) return work(inUse)
    for (const id of ids) this.reserved.add(id)
    try {
      const stored = await this.storedTasks.find(ids)
      return await work(ids.filter((id) => stored.has(id) || this.runs.byTask.has(id)))
    } finally {
      for (const id of ids) this.reserved.delete(id)
    }
  }

  checkRoom(count: number): void {
    checkRoom(this.runs.openTasks, count, this.settings.limits)
  }

  async findRunId(key: string): Promise<string | undefined> {
    return (
      this.runs.byIdempotencyKey.get(key)?.run.header.id ??
      (await this.archivedKeys.find([key])).get(key)
    )
  }

  async insertRun(run: RunState, replaces?: string[]): Promise<void> {
    this.checkWritable()
    this.checkRoom(run.open)
    const live = new LiveRun(run, replaces)
    this.runs.add(live)
    const commit = this.committer.mark(live)
    void this.changed(live)
    await commit.acknowledged.promise
  }

  async changeRun<T>(runId: string, rule: (run: RunState) => T): Promise<T | undefined> {
    this.checkWritable()
    const live = this.runs.byId.get(runId)
    if (!live) return this.readRun(runId, rule)
    try {
      // With no worker, what is marked as running was left by a crash, and will hear of no cancel.
      if (!this.worker)
        recoverRun(live.run, this.settings.limits.recoveries, this.settings.clock.now())
      return rule(live.run)
    } finally {
      void this.changed(live)
      // Also after a refusal, which may rest on a change that is not durable yet.
      await this.committer.acknowledged(live)
    }
  }

  async isLive(runId: string): Promise<boolean> {
    return this.runs.byId.get(runId)?.endedDurably === false
  }

  async readRun<T>(runId: string, view: (run: RunState) => T): Promise<T | undefined> {
    const live = this.runs.byId.get(runId)
    if (!live) {
      const archived = (await this.archivedRuns.find([runId])).get(runId)
      return archived && view(archived)
    }
    const seen = view(live.run)
    await this.committer.acknowledged(live)
    return seen
  }

  async waitFor(
    runId: string,
    condition: (run: RunState) => boolean,
    seconds: number,
  ): Promise<void> {
    const live = this.runs.byId.get(runId)
    if (!live) return
    const isMet = (): boolean =>
      this.closed || live.dropped || live.run.ended || condition(live.run)
    if (isMet()) return
    await new Promise<void>((resolve) => {
      const finish = (): void => {
        clearTimeout(timer)
        unlisten()
        resolve()
      }
      // A caller's patience is real time, whatever clock the engine runs on.
      const timer = setTimeout(finish, seconds * 1000)
      const unlisten = live.listen(() => isMet() && finish())
    })
    if (this.closed && !live.run.ended) throw closedError(runId)
  }

  /** A reader holds only its place in the run's own list, so a slow one costs nothing. */
  async *watchRun(runId: string, after: number, signal?: AbortSignal): AsyncGenerator<RunEvent[]> {
    const live = this.runs.byId.get(runId)
    const run = live?.run ?? (await this.archivedRuns.find([runId])).get(runId)
    for (let cursor = after; run && !signal?.aborted;) {
      const upTo = Math.min(live?.durableEvents ?? run.events.length, cursor + EVENTS_PER_BATCH)
      if (cursor < upTo) {
        const events = viewEvents(run, cursor, upTo)
        cursor += events.length
        yield events
      } else if (!live || live.endedDurably) return
      else if (this.closed || live.dropped) throw closedError(runId)
      else await live.nextCommit(signal)
    }
  }

  findRuns(query: RunQuery): Promise<RunSummary[]> {
    return this.queries.findRuns(query)
  }

  countRuns(query: RunQuery): Promise<number> {
    return this.queries.countRuns(query)
  }

  async getTask(id: string): Promise<StoredTask | undefined> {
    const row = this.runs.byTask.has(id) ? undefined : (await this.storedTasks.find([id])).get(id)
    // A new run may have taken the task over while the store was asked.
    const found = this.runs.task(id)
    if (!found) return row && readTaskRow(row, this.values)
    await this.committer.acknowledged(found.live)
    return found.task
  }

  async readTree(treeId: string): Promise<Tree> {
    const live = this.runs.byTree.get(treeId)
    const hasEnded = live?.run.ended
    if (live) await this.committer.acknowledged(live)
    // A tree has at most one run in memory, and its rows must be in the tables to be replaced.
    if (hasEnded && this.runs.byTree.get(treeId) === live) await this.committer.archiveNow()
    const tasks = await this.queries.findTasks({ tree_ids: [treeId] })
    return { tasks: oldestFirst(tasks), liveRunId: hasEnded ? undefined : live?.run.header.id }
  }

  findTasks(query: TaskQuery): Promise<StoredTask[]> {
    return this.queries.findTasks(query)
  }

  countTasks(query: TaskQuery): Promise<StatusCounts> {
    return this.queries.countTasks(query)
  }

  async write({ tasks, are_new: _areNew, ...rest }: Edits): Promise<void> {
    this.checkWritable()
    const retire_tasks = tasks
      ? tasks.map(({ def }) => def.id).concat(rest.retire_tasks ?? [])
      : rest.retire_tasks
    const rows = tasks?.map((task) => taskRow(task, this.values.encode(task, partsOfTask(task))))
    await this.committer.edit({ ...rest, retire_tasks, tasks: rows })
  }

  async findRecords(query: RecordQuery): Promise<RecordRow[]> {
    const [id] = query.ids ?? []
    if (id === undefined || query.ids?.length !== 1) return this.store.findRecords(query)
    const rows = (await this.storedRecords.find([id])).get(id) ?? []
    return pageOf(rows.filter(recordFilter(query)), query)
  }

  countRecords(query: RecordQuery): Promise<number> {
    return this.store.countRecords(query)
  }

  announce(topic: string, message: string): void {
    this.announcements.emit(topic, message)
  }

  onAnnouncement(topic: string, listener: (message: string) => void): () => void {
    this.announcements.on(topic, listener)
    return () => this.announcements.off(topic, listener)
  }

  async health(): Promise<Health> {
    const { refusal } = this.committer
    let live_runs = 0
    for (const live of this.runs.byId.values()) if (!live.run.ended) live_runs++
    return {
      error: refusal?.message,
      live_runs,
      executing_tasks: this.dispatcher.slots.size,
      open_tasks: this.runs.openTasks,
    }
  }

  async stopWork(graceSeconds: number): Promise<void> {
    await this.dispatcher.stop(graceSeconds)
    // So that the worker hears of the last ends. If this fails, so does `close`.
    if (!this.committer.refusal) await this.committer.archiveNow().catch(() => undefined)
  }

  async close(): Promise<void> {
    this.closed = true
    clearInterval(this.sweepTimer)
    try {
      await this.sweeping
      await this.committer.close()
    } finally {
      for (const live of this.runs.byId.values()) live.notify()
      await this.store.close()
    }
  }

  /** Removes the files of large values that nothing refers to any more. */
  private sweep(): void {
    const { largeValues } = this.store
    if (!largeValues) return
    this.sweeping ??= this.values
      .sweep(() => largeValues.search(KEY_PATTERN))
      .catch((error: unknown) => {
        this.settings.logger.warn(
          { err: error },
          'Removing unused values failed; trying again later',
        )
      })
      .finally(() => (this.sweeping = undefined))
  }

  private checkWritable(): void {
    if (this.closed) throw closedError()
    if (this.committer.refusal) throw this.committer.refusal
  }

  /** After every rule: schedules what it made ready, and has what it changed written. */
  private changed(live: LiveRun): Promise<void> {
    const { run } = live
    const { touched } = run
    run.touched = []
    this.runs.index(live)
    if (run.changed) this.committer.mark(live)
    this.dispatcher.review(live, touched)
    return live.commit?.written.promise ?? NOTHING_TO_WRITE
  }
}
