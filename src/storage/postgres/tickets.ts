import { newId } from '../../core/ids.js'
import { DEFAULT_PRIORITY } from '../../core/model/task.js'
import { isOrphaned } from '../../core/run/attempts.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { dueAt } from '../../core/run/transitions.js'
import type { Sql } from './database.js'
import type { Job, JobQueue } from './job-queue.js'
import { laneIdOf, laneOf } from './lanes.js'
import type { Replica, Ticket } from './replica.js'

export function jobOf(replica: Replica, task: TaskNode | undefined): string | undefined {
  const ticket = task && replica.tickets.get(task)
  return ticket && 'job' in ticket ? ticket.job : undefined
}

/** The task that the job was made for, or the one that it was handed on to. */
export function taskOf(replica: Replica, { id, slot }: Job): TaskNode | undefined {
  const first = replica.run.tasks[slot]
  if (jobOf(replica, first) === id) return first
  return [...replica.tickets.keys()].find((task) => jobOf(replica, task) === id)
}

export function fitsJob(task: TaskNode, { lane_id, priority }: Job): boolean {
  return (task.def.priority ?? DEFAULT_PRIORITY) === priority && laneIdOf(laneOf(task)) === lane_id
}

/** Keeps jobs and timers in step with the tasks that one transaction changes. */
export class Tickets {
  /** The earliest timer that it has set. */
  wakeAt = Infinity
  /** Jobs that it has added, and that this node has not taken itself. */
  readonly offered = new Set<string>()
  private added: Job[] = []
  private removed: string[] = []
  private arrivals = 0

  constructor(
    private readonly queue: JobQueue,
    private readonly now: () => number,
  ) {}

  review(replica: Replica): void {
    const { run } = replica
    const now = this.now()
    for (const task of new Set(run.touched)) {
      const before = replica.tickets.get(task)
      const after = this.ticketFor(replica, task, before, now)
      if (after === before) continue
      if (before && 'job' in before) this.discard(before.job)
      if (after) replica.tickets.set(task, after)
      else replica.tickets.delete(task)
      replica.reticketed.add(task)
    }
    run.touched = []
  }

  discard(jobId: string): void {
    this.removed.push(jobId)
  }

  /** Before a fetch, so that it finds them. */
  async addJobs(sql: Sql): Promise<void> {
    const jobs = this.added
    this.added = []
    await this.queue.add(sql, jobs)
  }

  async removeJobs(sql: Sql): Promise<void> {
    const ids = this.removed
    this.removed = []
    await this.queue.remove(sql, ids)
  }

  private ticketFor(
    replica: Replica,
    task: TaskNode,
    ticket: Ticket | undefined,
    now: number,
  ): Ticket | undefined {
    if (task.state.running) return ticket
    if (isOrphaned(task)) return { orphan: laneOf(task) }
    const due = dueAt(task)
    if (due === undefined) return undefined
    if (due > now) {
      this.wakeAt = Math.min(this.wakeAt, due)
      return ticket && 'wake_at' in ticket && ticket.wake_at === due ? ticket : { wake_at: due }
    }
    const lane = laneOf(task)
    const lane_id = laneIdOf(lane)
    const priority = task.def.priority ?? DEFAULT_PRIORITY
    if (
      ticket &&
      'job' in ticket &&
      !ticket.claimed &&
      ticket.lane === lane_id &&
      ticket.priority === priority
    )
      return ticket
    const id = newId()
    this.added.push({
      id,
      run_id: replica.id,
      slot: task.index,
      priority,
      arrival: now * 1000 + Math.min(this.arrivals++, 999),
      lane,
      lane_id,
    })
    this.offered.add(id)
    return { job: id, lane: lane_id, priority }
  }
}
