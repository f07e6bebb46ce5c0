// Tasks that have no job, and what gives them one: their time, or a node that can take them.
import type { Clock } from '../../core/clock.js'
import { parseOwn } from '../../core/json.js'
import { isOrphaned } from '../../core/run/attempts.js'
import type { RunState } from '../../core/run/run-state.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { wake } from '../../core/run/transitions.js'
import { changeRun } from './callers-changes.js'
import type { Committer } from './committer.js'
import type { Sql } from './database.js'
import type { Lane } from './lanes.js'

const DUE_AT_ONCE = 2000

interface Place {
  run_id: string
  slot: number
}

/** Every node does this. One that comes second finds, under the run's lock, nothing left to do. */
export class WaitingTasks {
  private timer: { time: number; cancel(): void } | undefined
  private readonly busy = new Set<Promise<void>>()
  private isStopped = false

  constructor(
    private readonly sql: Sql,
    private readonly committer: Committer,
    private readonly clock: Clock,
  ) {}

  get isIdle(): boolean {
    return this.busy.size === 0 && (this.timer?.time ?? Infinity) > this.clock.now()
  }

  /** One timer, for the earliest. */
  setTimer(time: number): void {
    if (this.isStopped || time >= (this.timer?.time ?? Infinity)) return
    this.timer?.cancel()
    const cancel = this.clock.at(time, () => {
      this.timer = undefined
      this.track(this.queueDue())
    })
    this.timer = { time, cancel }
  }

  /** Learns of the timers that other nodes have set. */
  async readTimer(): Promise<void> {
    const [row] = await this.sql<{ time: string | null }>(
      'SELECT min(wake_at) AS time FROM tasks WHERE wake_at IS NOT NULL',
    )
    if (row?.time) this.setTimer(Number(row.time))
  }

  wakeOrphans(canBeTaken: (lane: Lane) => boolean): void {
    const work = async (): Promise<void> => {
      const rows = await this.sql<Place & { ticket: string }>(
        'SELECT run_id, slot, ticket FROM tasks WHERE is_orphan',
      )
      const wanted = rows.filter(({ ticket }) =>
        canBeTaken(parseOwn<{ orphan: Lane }>(ticket).orphan),
      )
      await this.change(
        wanted,
        (run, task) => isOrphaned(task) && wake(run, task, this.clock.now()),
      )
    }
    if (!this.isStopped) this.track(work())
  }

  stop(): void {
    this.isStopped = true
    this.timer?.cancel()
  }

  /** A failure is made good by a later round of upkeep. */
  private track(work: Promise<void>): void {
    const tracked: Promise<void> = work
      .catch(() => undefined)
      .finally(() => this.busy.delete(tracked))
    this.busy.add(tracked)
  }

  private async queueDue(): Promise<void> {
    const due = await this.sql<Place>(
      `SELECT run_id, slot FROM tasks WHERE wake_at <= $1 ORDER BY wake_at LIMIT ${DUE_AT_ONCE}`,
      [Math.floor(this.clock.now())],
    )
    await this.change(due, (run, task) => run.touched.push(task))
    await this.readTimer()
  }

  private async change(
    places: readonly Place[],
    rule: (run: RunState, task: TaskNode) => unknown,
  ): Promise<void> {
    const changing = places.map(({ run_id, slot }) =>
      changeRun(this.committer, run_id, (run) => run.tasks[slot] && rule(run, run.tasks[slot])),
    )
    await Promise.all(changing)
  }
}
