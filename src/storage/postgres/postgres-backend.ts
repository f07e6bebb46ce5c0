import { setTimeout as delay } from 'node:timers/promises'
import type { BlobStore } from '../../artifacts/blobs.js'
import type { Clock } from '../../core/clock.js'
import { ApflowError, messageOf } from '../../core/errors.js'
import type { Limits } from '../../core/limits.js'
import type { Logger } from '../../core/logger.js'
import type { NodeInfo } from '../../core/model/node.js'
import type { RunEvent, RunSummary } from '../../core/model/run.js'
import type { StoredTask } from '../../core/model/stored.js'
import type { Offers } from '../../core/offers.js'
import { enforceRunSize } from '../../core/run/run-size.js'
import type { RunState } from '../../core/run/run-state.js'
import {
  checkRoom,
  closedError,
  type Backend,
  type Edits,
  type Health,
  type Tree,
  type Worker,
} from '../backend.js'
import { BatchedLookup } from '../batched-lookup.js'
import { oldestFirst } from '../matching.js'
import type { RecordQuery, RecordRow, RunQuery, StatusCounts, TaskQuery } from '../store.js'
import { partsOfTask, SWEEP_SECONDS } from '../values/large-values.js'
import { postgresBlobs } from './blobs.js'
import { changeRun, insertRun } from './callers-changes.js'
import { Committer, RUNS_TOPIC } from './committer.js'
import { DatabaseFault, type Database } from './database.js'
import { Duties } from './duties.js'
import { Following } from './following.js'
import type { JobQueue } from './job-queue.js'
import { Membership } from './membership.js'
import type { Identity } from './nodes.js'
import { Queries } from './queries.js'
import { Replicas } from './replicas.js'
import type { Session } from './session.js'
import { removeUnusedValues, SharedValues } from './shared-values.js'
import { Upkeep } from './upkeep.js'
import { writeEdits } from './write-edits.js'

const HEALTH_MS = 3000
const LEFTOVERS = `
  DELETE FROM nodes WHERE heartbeat_at < now() - interval '1 day';
  DELETE FROM last_commits WHERE at < now() - interval '30 days';
  DELETE FROM blobs WHERE size IS NULL AND written_at < now() - interval '7 days'`

export interface PostgresParts {
  database: Database
  session: Session
  queue: JobQueue
  identity: Identity
  offers: Offers
  clock: Clock
  limits: Limits
  logger: Logger
}

/** The backend of a cluster. Runs live in PostgreSQL, and any node changes one under the lock of its row. */
export class PostgresBackend implements Backend {
  readonly isShared = true
  readonly blobs: BlobStore
  private readonly values: SharedValues
  private readonly queries: Queries
  private readonly replicas: Replicas
  private readonly committer: Committer
  private readonly membership: Membership
  private readonly following: Following
  private readonly duties: Duties
  private readonly upkeep: Upkeep
  private worker: Worker | undefined
  /** Of the whole cluster as last counted, with what this node has changed since. */
  private openTasks = 0
  private isClosed = false
  /** One request may name thousands, which one by one would take up the whole pool. */
  private readonly tasksById = new BatchedLookup(async (ids) => {
    const tasks = await this.findTasks({ ids })
    return new Map(tasks.map((task) => [task.def.id, task]))
  })

  constructor(private readonly parts: PostgresParts) {
    const { database, session, limits, clock, logger } = parts
    this.blobs = postgresBlobs(database.sql, () => this.isClosed)
    this.values = new SharedValues(limits)
    this.queries = new Queries(database.sql)
    this.replicas = new Replicas(database.sql, this.values, (replica, tasks) =>
      this.membership.dispatcher?.slots.review(replica, tasks),
    )
    this.following = new Following(this.replicas)
    this.duties = new Duties(session, () => this.membership.isOutranked)
    this.upkeep = new Upkeep(logger)
    const { replicas, upkeep, values } = this
    this.committer = new Committer(
      { ...parts, replicas, values },
      {
        locked: ({ held }) => {
          for (const { run } of held.values()) enforceRunSize(run, limits, clock.now())
        },
        handOn: (transaction) => this.membership.dispatcher?.handOn(transaction),
        fill: (transaction) => this.membership.fill(transaction),
        timerSet: (time) => this.worker && this.membership.waiting.setTimer(time),
        committed: (replica, { eventsBefore, opened, tasks }) => {
          this.openTasks += opened
          this.membership.dispatcher?.slots.review(replica, tasks)
          this.worker?.committed(replica.run, eventsBefore, replica.run.events.length)
        },
      },
    )
    this.membership = new Membership({
      ...parts,
      replicas,
      values,
      upkeep,
      committer: this.committer,
    })
    session.listen(RUNS_TOPIC, (ids) => replicas.noteChanged(ids?.split(' ')))
    // What has broken one connection without a word has broken the others too.
    session.onLoss(() => {
      this.committer.disconnect()
      database.dropConnections()
    })
    upkeep.every(1, 'session', () => session.ping())
    upkeep.every(1, 'duties', () => this.duties.tryAll())
    upkeep.every(1, 'replicas', () => replicas.upkeep())
    upkeep.every(5, 'load', () => this.countLoad())
    upkeep.every(SWEEP_SECONDS, 'cached values', () => values.sweepCache())
    upkeep.every(3600, 'unused values', () => removeUnusedValues(database.sql))
    upkeep.every(3600, 'leftovers', () => database.sql(LEFTOVERS))
  }

  /** Nothing runs and nothing waits to be written, on this node. */
  get isIdle(): boolean {
    return this.committer.isIdle && this.membership.isIdle
  }

  async start(): Promise<void> {
    await Promise.all([this.membership.refresh(), this.countLoad()])
  }

  work(worker: Worker): Promise<void> {
    this.worker = worker
    return this.membership.join(worker)
  }

  executorsChanged(): void {
    this.membership.refresh().catch(() => undefined)
  }

  nodes(): Promise<NodeInfo[]> {
    return this.membership.list()
  }

  lock<T>(name: string, work: () => Promise<T>): Promise<T> {
    return this.parts.session.lock(name, work)
  }

  share(name: string, work: (signal: AbortSignal) => Promise<void>): () => Promise<void> {
    return this.duties.add(name, work)
  }

  /** Nothing is reserved: a unique index refuses the second of two, which is then told what is taken. */
  async reserveIds<T>(ids: readonly string[], work: (taken: string[]) => Promise<T>): Promise<T> {
    const taken = ids.length === 0 ? [] : await this.queries.takenIds(ids)
    if (taken.length > 0 || ids.length === 0) return work(taken)
    try {
      return await work([])
    } catch (error) {
      const since =
        error instanceof DatabaseFault && error.code === 'conflict'
          ? await this.queries.takenIds(ids)
          : []
      if (since.length === 0) throw error
      return work(since)
    }
  }

  checkRoom(count: number): void {
    checkRoom(Math.max(this.openTasks, 0), count, this.parts.limits)
  }

  async findRunId(key: string): Promise<string | undefined> {
    return (await this.queries.findRuns({ idempotency_keys: [key] }))[0]?.id
  }

  async insertRun(run: RunState, replaces?: string[]): Promise<void> {
    if (this.isClosed) throw closedError()
    this.checkRoom(run.open)
    return insertRun(this.committer, this.replicas, run, replaces)
  }

  async changeRun<T>(runId: string, rule: (run: RunState) => T): Promise<T | undefined> {
    if (this.isClosed) throw closedError()
    return changeRun(this.committer, runId, rule)
  }

  isLive(runId: string): Promise<boolean> {
    return this.queries.isLive(runId)
  }

  readRun<T>(runId: string, view: (run: RunState) => T): Promise<T | undefined> {
    return this.replicas.read(runId, ({ run }) => view(run))
  }

  waitFor(runId: string, condition: (run: RunState) => boolean, seconds: number): Promise<void> {
    return this.following.waitFor(runId, condition, seconds)
  }

  watchRun(runId: string, after: number, signal?: AbortSignal): AsyncIterable<RunEvent[]> {
    return this.following.watch(runId, after, signal)
  }

  findRuns(query: RunQuery): Promise<RunSummary[]> {
    return this.queries.findRuns(query)
  }

  countRuns(query: RunQuery): Promise<number> {
    return this.queries.countRuns(query)
  }

  async getTask(id: string): Promise<StoredTask | undefined> {
    return (await this.tasksById.find([id])).get(id)
  }

  /** The run first: if there is none, none can start while the tree is locked. */
  async readTree(tree_id: string): Promise<Tree> {
    const [live] = await this.queries.findRuns({
      tree_ids: [tree_id],
      statuses: ['pending', 'in_progress'],
    })
    const tasks = await this.findTasks({ tree_ids: [tree_id] })
    return {
      tasks: oldestFirst(tasks),
      liveRunId: live?.id,
    }
  }

  async findTasks(query: TaskQuery): Promise<StoredTask[]> {
    const tasks = await this.queries.findTasks(query)
    await this.values.download(this.parts.database.sql, tasks.flatMap(partsOfTask))
    return tasks
  }

  countTasks(query: TaskQuery): Promise<StatusCounts> {
    return this.queries.countTasks(query)
  }

  async write(edits: Edits): Promise<void> {
    if (this.isClosed) throw closedError()
    await this.parts.database.transaction(async (sql) => {
      await writeEdits(sql, edits, this.values)
      this.parts.session.checkLocks()
    })
    for (const id of edits.remove_runs ?? []) this.replicas.remove(id)
  }

  findRecords(query: RecordQuery): Promise<RecordRow[]> {
    return this.queries.findRecords(query)
  }

  countRecords(query: RecordQuery): Promise<number> {
    return this.queries.countRecords(query)
  }

  announce(topic: string, message: string): void {
    this.parts.session.announce(topic, message)
  }

  onAnnouncement(topic: string, listener: (message: string | undefined) => void): () => void {
    return this.parts.session.listen(topic, listener)
  }

  async health(): Promise<Health> {
    const executing_tasks = this.membership.dispatcher?.slots.used ?? 0
    try {
      const lost = this.parts.session.error
      if (lost) throw lost
      const silence = delay(HEALTH_MS, undefined, { ref: false })
      const load = await Promise.race([this.countLoad(), silence])
      if (!load) throw new Error(`PostgreSQL has not answered within ${HEALTH_MS / 1000} s.`)
      return { ...load, executing_tasks, error: this.committer.failure?.message }
    } catch (error) {
      return { live_runs: 0, open_tasks: this.openTasks, executing_tasks, error: messageOf(error) }
    }
  }

  async stopWork(graceSeconds: number): Promise<void> {
    await this.membership.drain(graceSeconds)
    await this.committer.settled()
  }

  async close(): Promise<void> {
    const { queue, session, database } = this.parts
    this.isClosed = true
    const unwritten = this.committer.failure && this.membership.dispatcher?.slots.jobIds.length
    await Promise.all([this.committer.close(), this.upkeep.stop()])
    this.following.close()
    await this.membership.leave().catch(() => undefined)
    await Promise.all([queue.close(), session.close(), this.values.close()])
    await database.close()
    if (unwritten)
      throw new ApflowError(
        'unavailable',
        `${this.committer.failure?.message}. Tasks that were running go on from their last stored step.`,
      )
  }

  private async countLoad(): Promise<Pick<Health, 'live_runs' | 'open_tasks'>> {
    const load = await this.queries.load()
    this.openTasks = load.open_tasks
    return load
  }
}
