import type { Quota } from '../core/executor.js'
import { startsAttempt } from '../core/run/attempts.js'
import type { TaskNode } from '../core/run/task-node.js'
import type { Worker } from './backend.js'

/** From this many crashes on, tasks run one at a time, so that the guilty one dies alone. */
const SUSPECT_AT_RECOVERIES = 3

/** Enforces one quota. */
export class Gate {
  running = 0
  /** When recent attempts started, oldest first. */
  private readonly starts: number[] = []

  /** The quota changes when its executor is loaded anew. */
  constructor(public quota: Quota) {}

  /** No more than this many can pass before one ends. */
  get room(): number {
    const { concurrency = Infinity, rate } = this.quota
    return Math.min(concurrency - this.running, rate?.limit ?? Infinity)
  }

  /** When it next lets a task through: at most `now` if it does now, Infinity if one must end first. */
  opensAt(isNewAttempt: boolean): number {
    const { concurrency = Infinity, rate } = this.quota
    if (this.running >= concurrency) return Infinity
    if (!rate || !isNewAttempt || this.starts.length < rate.limit) return 0
    return (this.starts.at(-rate.limit) ?? 0) + rate.per * 1000
  }

  enter(isNewAttempt: boolean, now: number): void {
    this.running++
    const { rate } = this.quota
    if (!rate || !isNewAttempt) return
    if (this.starts.push(now) > rate.limit) this.starts.shift()
  }
}

export function allOpenAt(gates: readonly Gate[], isNewAttempt: boolean): number {
  return gates.reduce((latest, gate) => Math.max(latest, gate.opensAt(isNewAttempt)), 0)
}

/** What decides which gates a task has to pass. */
export interface Traits {
  executor: string
  user_id: string | undefined
  is_new_attempt: boolean
  is_suspect: boolean
}

export function traitsOf(task: TaskNode): Traits {
  const { user_id, executor = '' } = task.def
  const is_suspect = (task.state.recoveries ?? 0) >= SUSPECT_AT_RECOVERIES
  return { executor, user_id, is_new_attempt: startsAttempt(task), is_suspect }
}

/** The gates of one process. */
export class Gates {
  private readonly byName = new Map<string, Gate>()

  of({ executor, user_id, is_suspect }: Traits, worker: Worker): Gate[] {
    const gates: Gate[] = []
    this.add(gates, 'executor', executor, worker.executorQuota(executor))
    this.add(gates, 'user', user_id ?? '', worker.userQuota(user_id))
    if (is_suspect) this.add(gates, 'suspects', '', { concurrency: 1 })
    return gates
  }

  add(gates: Gate[], kind: string, name: string, quota: Quota | undefined): void {
    if (!quota?.concurrency && !quota?.rate) return
    const gate = this.byName.get(`${kind} ${name}`) ?? new Gate(quota)
    gate.quota = quota
    this.byName.set(`${kind} ${name}`, gate)
    gates.push(gate)
  }
}
