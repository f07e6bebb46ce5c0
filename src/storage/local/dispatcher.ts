import type { Clock } from '../../core/clock.js'
import { DEFAULT_PRIORITY } from '../../core/model/task.js'
import { claimTask, orphanTask, pauseTask } from '../../core/run/attempts.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { dueAt } from '../../core/run/transitions.js'
import type { Claim, Worker, WorkInProgress } from '../backend.js'
import type { LiveRun } from './live-run.js'
import { Gates, traitsOf, type Gate } from '../gates.js'
import { ReadyQueue, type Entry, type Route } from './ready-queue.js'

interface Waiting {
  live: LiveRun
  task: TaskNode
}

interface Slot extends Waiting {
  gates: Gate[]
  work?: WorkInProgress
}

export interface DispatchHost {
  /** The run has changed. Resolves when that is durable. */
  changed(live: LiveRun): Promise<void>
  /** Asks for a call of `fill` before the next commit. */
  requestFill(): void
}

/** Decides which tasks run, and when: the queue, the slots and the timers of waiting tasks. */
export class Dispatcher {
  readonly slots = new Map<TaskNode, Slot>()
  private worker: Worker | undefined
  private onDrained: (() => void) | undefined
  private readonly queue = new ReadyQueue<Waiting>()
  private readonly queued = new Map<TaskNode, Entry<Waiting>>()
  private readonly timers = new Map<TaskNode, { time: number; cancel: () => void }>()
  private readonly gates = new Gates()
  private cancelRateTimer: (() => void) | undefined

  constructor(
    private readonly host: DispatchHost,
    private readonly clock: Clock,
    private readonly concurrency: number,
  ) {}

  start(worker: Worker): void {
    this.worker = worker
  }

  /** Brings the queue, timers and running work in line with the state of these tasks. */
  review(live: LiveRun, tasks: readonly TaskNode[]): void {
    for (const task of tasks) {
      const slot = this.slots.get(task)
      if (!slot) this.schedule(live, task)
      else if (task.ended || live.dropped) this.revoke(slot)
      else if (task.state.cancelling !== undefined) queueMicrotask(() => slot.work?.stop('cancel'))
    }
  }

  /** Claims tasks for the free slots. They start once the commit that says so is durable. */
  fill(): void {
    const { worker } = this
    if (!worker) return
    const now = this.clock.now()
    while (this.slots.size < this.concurrency) {
      const next = this.queue.take(now)
      if (!next) return this.awaitRate()
      const { live, task } = next.item
      const slot: Slot = { live, task, gates: next.gates }
      this.queued.delete(task)
      this.slots.set(task, slot)
      if (worker.has(task.def.executor ?? '', task.def.user_id)) {
        claimTask(live.run, task, now)
        void this.host.changed(live).then(() => this.begin(slot, worker))
      } else {
        this.release(slot, () => orphanTask(live.run, task, now))
      }
    }
  }

  /** Hands out no more tasks, and stops those that outlast the grace. */
  async stop(graceSeconds: number): Promise<void> {
    this.worker = undefined
    this.cancelRateTimer?.()
    for (const timer of this.timers.values()) timer.cancel()
    if (this.slots.size === 0) return
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, graceSeconds * 1000)
      this.onDrained = () => {
        clearTimeout(timer)
        resolve()
      }
    })
    for (const slot of this.slots.values()) {
      if (slot.work) slot.work.stop('shutdown')
      else this.release(slot, () => pauseTask(slot.live.run, slot.task, this.clock.now()))
    }
  }

  private schedule(live: LiveRun, task: TaskNode): void {
    const { worker } = this
    const time = live.dropped || !worker ? undefined : dueAt(task)
    const priority = task.def.priority ?? DEFAULT_PRIORITY
    const entry = this.queued.get(task)
    const timer = this.timers.get(task)
    if (time !== undefined && (entry ? entry.priority === priority : timer?.time === time)) return
    if (entry) entry.withdrawn = true
    this.queued.delete(task)
    timer?.cancel()
    this.timers.delete(task)
    if (time === undefined || !worker) return
    if (time > 0 && time > this.clock.now()) {
      const cancel = this.clock.at(time, () => {
        this.timers.delete(task)
        this.schedule(live, task)
      })
      this.timers.set(task, { time, cancel })
      return
    }
    this.queued.set(task, this.queue.add({ live, task }, priority, this.routeOf(task, worker)))
    this.host.requestFill()
  }

  private routeOf(task: TaskNode, worker: Worker): Route {
    const traits = traitsOf(task)
    const { executor, user_id = '', is_new_attempt: isNewAttempt, is_suspect } = traits
    const lane =
      isNewAttempt && !is_suspect ? executor : `${executor} ${isNewAttempt} ${is_suspect}`
    return { user: user_id, lane, gates: this.gates.of(traits, worker), isNewAttempt }
  }

  private awaitRate(): void {
    const { opensAt } = this.queue
    this.cancelRateTimer?.()
    this.cancelRateTimer =
      opensAt === Infinity ? undefined : this.clock.at(opensAt, () => this.host.requestFill())
  }

  private begin(slot: Slot, worker: Worker): void {
    const { live, task } = slot
    if (this.slots.get(task) !== slot) return
    if (task.state.cancelling !== undefined) {
      return this.release(slot, () => pauseTask(live.run, task, this.clock.now()))
    }
    // The executor may have left, or changed hands, while the claim was written.
    if (!worker.has(task.def.executor ?? '', task.def.user_id)) {
      return this.release(slot, () => orphanTask(live.run, task, this.clock.now()))
    }
    const claim: Claim = {
      run: live.run,
      task,
      change: (rule) => {
        if (this.slots.get(task) !== slot) return Promise.resolve()
        rule()
        return this.host.changed(live)
      },
      release: (rule) => this.release(slot, rule),
    }
    slot.work = worker.start(claim)
  }

  private release(slot: Slot, rule: () => void): void {
    if (!this.free(slot)) return
    rule()
    void this.host.changed(slot.live)
  }

  private revoke(slot: Slot): void {
    this.free(slot)
    // Abort listeners are users' code, which must not run in the middle of a change.
    queueMicrotask(() => slot.work?.stop('lost'))
  }

  private free(slot: Slot): boolean {
    if (this.slots.get(slot.task) !== slot) return false
    this.slots.delete(slot.task)
    for (const gate of slot.gates) gate.running--
    if (this.slots.size === 0) this.onDrained?.()
    return true
  }
}
