// The jobs that this node has leased, from their claim to their last write.
import type { Clock } from '../../core/clock.js'
import type { Logger } from '../../core/logger.js'
import { claimTask, orphanTask, pauseTask, recoverTask } from '../../core/run/attempts.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { dueAt } from '../../core/run/transitions.js'
import type { Claim, Worker } from '../backend.js'
import type { Gate } from '../gates.js'
import type { Committer } from './committer.js'
import type { Job } from './job-queue.js'
import type { Lanes } from './lanes.js'
import type { Replica } from './replica.js'
import type { Slot } from './slot.js'
import { fitsJob, jobOf, taskOf } from './tickets.js'
import type { Transaction } from './transaction.js'

/** A lease cannot be renewed for ever, so a long chain takes a new one now and then. */
const OLDEST_HANDED_ON_MS = 60_000

export interface SlotParts {
  committer: Committer
  worker: Worker
  lanes: Lanes
  clock: Clock
  logger: Logger
  recoveries: number
  /** A slot has come free. */
  freed(): void
}

/** The fence: under the run's lock, the task must still point to the slot's job. */
function holdsTask(slot: Slot, replica: Replica, task: TaskNode): boolean {
  return !slot.isLost && task.state.running === true && jobOf(replica, task) === slot.job.id
}

export class Slots {
  /** Slots that count against the concurrency. */
  used = 0
  isStopping = false
  private readonly byJob = new Map<string, Slot>()
  private readonly byTask = new Map<TaskNode, Slot>()

  constructor(private readonly parts: SlotParts) {}

  get jobIds(): string[] {
    return [...this.byJob.keys()]
  }

  /** A job can come back to the node that still works on it, after its lease ran out in an outage. */
  has(jobId: string): boolean {
    return this.byJob.has(jobId)
  }

  open(job: Job, gates: Gate[], transaction: Transaction): Slot {
    const slot = { job, gates, leasedAt: performance.now() }
    this.byJob.set(job.id, slot)
    this.used++
    transaction.onRollback(() => this.close(slot))
    return slot
  }

  /** Now, if the transaction holds the run, and otherwise in the next, which can wait for it. */
  claim(slot: Slot, transaction: Transaction): void {
    const { run_id: runId } = slot.job
    if (transaction.held.has(runId)) return this.claimHeld(slot, transaction)
    const later = {
      runId,
      apply: (next: Transaction) => this.claimHeld(slot, next),
      fail: () => this.close(slot),
    }
    transaction.onCommit(() => this.parts.committer.add(later))
  }

  /**
   * Lets the job of a task that has ended serve the one task that this made ready, which spares a chain
   * the queue. Call it only when nothing waits there.
   */
  handOn(transaction: Transaction): void {
    const { released: slot, held } = transaction
    if (!slot?.claimed || held.size > 1 || performance.now() - slot.leasedAt > OLDEST_HANDED_ON_MS)
      return
    const {
      job,
      leasedAt,
      claimed: { replica, task },
    } = slot
    const [next, rival] = new Set(replica.run.touched.filter((other) => dueAt(other) === 0))
    if (!task.ended || !next || rival || replica.tickets.has(next) || !fitsJob(next, job)) return
    const { lanes, clock } = this.parts
    const ticket = replica.tickets.get(task)
    const gates = ticket && lanes.takerOf(job.lane) === 'this' && lanes.enter(job, clock.now())
    if (!gates) return
    const heir = { job, gates, leasedAt }
    this.used++
    replica.tickets.delete(task)
    replica.tickets.set(next, ticket)
    claimTask(replica.run, next, clock.now())
    transaction.onRollback(() => this.close(heir))
    transaction.onCommit(() => {
      this.byJob.set(job.id, heir)
      this.begin(heir, replica, next)
    })
  }

  /** Tells the executors of these tasks if they are cancelled, or no longer theirs. */
  review(replica: Replica, tasks: Iterable<TaskNode>): void {
    for (const task of tasks) {
      const slot = this.byTask.get(task)
      if (!slot || slot.isFreed) continue
      if (jobOf(replica, task) !== slot.job.id) this.revoke(slot)
      else if (task.state.cancelling !== undefined) queueMicrotask(() => slot.work?.stop('cancel'))
    }
  }

  stopAll(): void {
    this.isStopping = true
    for (const { work } of this.byJob.values()) work?.stop('shutdown')
  }

  private claimHeld(slot: Slot, transaction: Transaction): void {
    const { clock, lanes, recoveries } = this.parts
    const { job } = slot
    const replica = transaction.held.get(job.run_id)
    // An earlier change in this transaction may have ended the task.
    if (replica) transaction.tickets.review(replica)
    const task = replica && taskOf(replica, job)
    const ticket = task && replica.tickets.get(task)
    if (!replica || !task || !ticket || !('job' in ticket)) {
      transaction.tickets.discard(job.id)
      return transaction.onCommit(() => this.close(slot))
    }
    // Whatever follows, this job is spent. A task that is queued again gets a new one, which fences the old holder out.
    replica.tickets.set(task, { ...ticket, claimed: true })
    const { run } = replica
    const now = clock.now()
    const taker = this.isStopping ? 'other' : lanes.takerOf(job.lane)
    const starts = taker === 'this' && !task.state.running && task.state.cancelling === undefined
    if (starts) claimTask(run, task, now)
    else if (task.state.running) recoverTask(run, task, recoveries, now)
    else if (typeof taker === 'object' && task.state.cancelling === undefined)
      orphanTask(run, task, now, taker)
    else pauseTask(run, task, now)
    transaction.onCommit(() => (starts ? this.begin(slot, replica, task) : this.close(slot)))
  }

  private begin(slot: Slot, replica: Replica, task: TaskNode): void {
    const { worker, clock } = this.parts
    // A later change in the transaction that claimed the task may have ended it.
    if (!holdsTask(slot, replica, task)) return this.close(slot)
    const earlier = this.byTask.get(task)
    if (earlier && !earlier.isFreed) this.revoke(earlier)
    slot.claimed = { replica, task }
    this.byTask.set(task, slot)
    replica.pins++
    const claim: Claim = {
      run: replica.run,
      task,
      change: (rule) => (slot.isFreed ? Promise.resolve() : this.write(slot, replica, task, rule)),
      release: (rule) => {
        if (!this.free(slot)) return
        void this.write(slot, replica, task, rule).then(() => this.close(slot))
      },
    }
    const mayRun =
      !this.isStopping &&
      task.state.cancelling === undefined &&
      worker.has(task.def.executor ?? '', task.def.user_id)
    if (!mayRun) return claim.release(() => pauseTask(replica.run, task, clock.now()))
    // Users' code must not run in the middle of a commit's aftermath.
    queueMicrotask(() => {
      if (!slot.isFreed) slot.work = worker.start(claim)
    })
  }

  private write(slot: Slot, replica: Replica, task: TaskNode, rule: () => void): Promise<void> {
    const { committer, logger } = this.parts
    return new Promise((resolve) => {
      const lose = (): void => {
        this.revoke(slot)
        resolve()
      }
      committer.add({
        runId: replica.id,
        apply(transaction) {
          const isOurs =
            transaction.held.get(replica.id) === replica && holdsTask(slot, replica, task)
          if (isOurs) rule()
          if (isOurs && !task.state.running) transaction.released = slot
          transaction.onCommit(isOurs ? resolve : lose)
        },
        fail(error) {
          logger.error(
            { err: error, run_id: replica.id, task_id: task.def.id },
            'A task could not be written; it is left to be redelivered',
          )
          lose()
        },
      })
    })
  }

  /**
   * The work is stopped before a lost write resolves, so that it does not take the write for done. That
   * holds after a release too, since writes from before the release may still be waiting.
   */
  private revoke(slot: Slot): void {
    if (slot.isLost) return
    slot.isLost = true
    this.close(slot)
    queueMicrotask(() => slot.work?.stop('lost'))
  }

  private free(slot: Slot): boolean {
    if (slot.isFreed) return false
    slot.isFreed = true
    this.used--
    for (const gate of slot.gates) gate.running--
    this.parts.freed()
    return true
  }

  private close(slot: Slot): void {
    this.free(slot)
    if (this.byJob.get(slot.job.id) === slot) this.byJob.delete(slot.job.id)
    const { claimed } = slot
    slot.claimed = undefined
    if (!claimed) return
    claimed.replica.pins--
    if (this.byTask.get(claimed.task) === slot) this.byTask.delete(claimed.task)
  }
}
