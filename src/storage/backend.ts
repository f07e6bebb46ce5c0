// The seam between the engine and wherever runs live. Operations and attempts know only this.
import { ApflowError } from '../core/errors.js'
import type { Quota } from '../core/executor.js'
import { limitExceeded, type Limits } from '../core/limits.js'
import type { NodeInfo } from '../core/model/node.js'
import type { RunEvent, RunSummary } from '../core/model/run.js'
import type { StoredTask } from '../core/model/stored.js'
import type { RunState } from '../core/run/run-state.js'
import type { TaskNode } from '../core/run/task-node.js'
import type { Batch, RecordQuery, RecordRow, RunQuery, StatusCounts, TaskQuery } from './store.js'

/** The right to run one task. Once it is released or lost, its rules are no longer applied. */
export interface Claim {
  readonly run: RunState
  readonly task: TaskNode
  /**
   * Rules are applied in order, but perhaps later, and again after a rollback. Resolves when the change
   * is durable, however long that takes, or when the claim is lost. Never rejects.
   */
  change(rule: () => void): Promise<void>
  /** The last change; frees the slot. */
  release(rule: () => void): void
}

/** `lost` means the task has ended without its executor, or has gone to another node. */
export type StopReason = 'cancel' | 'shutdown' | 'lost'

export interface WorkInProgress {
  stop(reason: StopReason): void
}

/** What runs tasks. The backend decides which, and when. */
export interface Worker {
  has(executorId: string, userId: string | undefined): boolean
  executorQuota(executorId: string): Quota | undefined
  userQuota(userId: string | undefined): Quota | undefined
  /** Called once the claim is durable. */
  start(claim: Claim): WorkInProgress
  /** The events after `after`, up to `upTo`, have become durable. */
  committed(run: RunState, after: number, upTo: number): void
}

export interface Tree {
  /** The present state of each task, oldest first. */
  tasks: StoredTask[]
  liveRunId: string | undefined
}

/** Changes outside any live run. A task that is written replaces its present state. */
export type Edits = Pick<Batch, 'remove_runs' | 'retire_tasks' | 'records' | 'remove_records'> & {
  tasks?: readonly StoredTask[]
  /** Their ids were reserved, so they replace nothing. */
  are_new?: true
}

export interface Health {
  /** Why storage takes no writes, while that is so. */
  error: string | undefined
  live_runs: number
  executing_tasks: number
  open_tasks: number
}

/** Whatever a method gives back is durable; if that cannot be had, it throws `unavailable`. */
export interface Backend {
  /** Other processes write to the same storage, so what is read must not be kept. */
  readonly isShared: boolean
  /** Nothing runs here, and nothing waits to be written. */
  readonly isIdle: boolean
  /** Runs `work` alone among all who lock the same name. */
  lock<T>(name: string, work: () => Promise<T>): Promise<T>
  /**
   * Has one process at a time do `work`, until the signal aborts; then another takes over. Gives a
   * function that withdraws this one.
   */
  share(name: string, work: (signal: AbortSignal) => Promise<void>): () => Promise<void>
  /** Tells `work` which of the ids are in use. If it loses one of the others to a rival, it is called again. */
  reserveIds<T>(ids: readonly string[], work: (taken: string[]) => Promise<T>): Promise<T>
  /** Throws if so many more tasks would pass the limit on waiting ones. */
  checkRoom(count: number): void
  findRunId(idempotencyKey: string): Promise<string | undefined>

  /** `replaces` are the stored tasks whose present state this run takes over. */
  insertRun(run: RunState, replaces?: string[]): Promise<void>
  /** The rule must throw before it changes anything, and must leave an ended run as it is. */
  changeRun<T>(runId: string, rule: (run: RunState) => T): Promise<T | undefined>
  isLive(runId: string): Promise<boolean>
  readRun<T>(runId: string, view: (run: RunState) => T): Promise<T | undefined>
  /** Resolves when the condition holds, the run has ended or the seconds are up. */
  waitFor(runId: string, condition: (run: RunState) => boolean, seconds: number): Promise<void>
  /** The run's events after `after`, in batches, until its last or until the signal aborts. */
  watchRun(runId: string, after: number, signal?: AbortSignal): AsyncIterable<RunEvent[]>
  findRuns(query: RunQuery): Promise<RunSummary[]>
  countRuns(query: RunQuery): Promise<number>

  getTask(id: string): Promise<StoredTask | undefined>
  /** Lock the tree first if the tasks are to be written back or run. */
  readTree(treeId: string): Promise<Tree>
  findTasks(query: TaskQuery): Promise<StoredTask[]>
  countTasks(query: TaskQuery): Promise<StatusCounts>
  write(edits: Edits): Promise<void>

  findRecords(query: RecordQuery): Promise<RecordRow[]>
  countRecords(query: RecordQuery): Promise<number>

  /** Tells the listeners of every process that shares this storage, this one included. */
  announce(topic: string, message: string): void
  /** The listener gets no message when some may have been lost. Gives a function that ends it. */
  onAnnouncement(topic: string, listener: (message: string | undefined) => void): () => void

  /** Starts to hand out tasks. */
  work(worker: Worker): Promise<void>
  nodes(): Promise<NodeInfo[]>
  /** Looks again at tasks whose executor was missing. */
  executorsChanged(): void
  health(): Promise<Health>
  /** Gives running tasks `graceSeconds` to end; the rest go on at the next start. */
  stopWork(graceSeconds: number): Promise<void>
  close(): Promise<void>
}

export function closedError(runId?: string): ApflowError {
  const outlook =
    runId === undefined ? '' : ` Run ${runId} goes on at the next start, or on another node.`
  return new ApflowError('unavailable', `The engine is closed.${outlook}`)
}

export function checkRoom(open: number, count: number, { waiting_tasks }: Limits): void {
  if (open + count <= waiting_tasks) return
  throw limitExceeded(
    `${open} tasks are waiting, and ${count} more are too many`,
    'waiting_tasks',
    waiting_tasks,
  )
}
