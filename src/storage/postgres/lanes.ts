// Which jobs a node takes now. It cannot ask the queue for that, so it names the lanes to leave out.
import type { Placement } from '../../core/model/node.js'
import type { WaitingFor } from '../../core/model/task.js'
import type { TaskNode } from '../../core/run/task-node.js'
import type { Worker } from '../backend.js'
import { allOpenAt, Gates, traitsOf, type Gate, type Traits } from '../gates.js'
import { digest } from './database.js'
import type { Job } from './job-queue.js'

/** Jobs that the same nodes can take, through the same gates. */
export interface Lane extends Traits {
  placement: Placement | undefined
}

/** This node, another, or none: then, what the task is to say that it waits for. */
export type Taker = 'this' | 'other' | WaitingFor

const FORGET_MS = 60_000

export function laneOf(task: TaskNode): Lane {
  return Object.assign(traitsOf(task), { placement: task.def.placement })
}

let last = { text: '', id: '' }

/** Tasks come in rows of the same lane, so the last one is remembered. */
export function laneIdOf(lane: Lane): string {
  const text = JSON.stringify(lane)
  if (text !== last.text) last = { text, id: digest(text) }
  return last.id
}

export interface Outlook {
  closed: string[]
  /** A larger fetch is likely to bring jobs that must be put back. */
  room: number
  /** When a rate limit opens a lane again. */
  opensAt: number
  /** Whether a task that ends here may open one. */
  awaitsEnd: boolean
}

export class Lanes {
  private readonly known = new Map<string, { lane: Lane; seenAt: number }>()
  private readonly gates = new Gates()
  /** The users who have had their turn. */
  private readonly served = new Set<string | undefined>()

  constructor(
    private readonly worker: Worker,
    readonly takerOf: (lane: Lane) => Taker,
  ) {}

  outlook(now: number): Outlook {
    const outlook: Outlook = { closed: [], room: Infinity, opensAt: Infinity, awaitsEnd: false }
    const oldest = performance.now() - FORGET_MS
    for (const [id, { lane, seenAt }] of this.known) {
      if (seenAt < oldest) this.known.delete(id)
      const taker = this.takerOf(lane)
      const gates = taker === 'this' ? this.gatesOf(lane) : []
      const opensAt = allOpenAt(gates, lane.is_new_attempt)
      if (taker === 'other' || opensAt > now) outlook.closed.push(id)
      if (opensAt > now) outlook.opensAt = Math.min(outlook.opensAt, opensAt)
      else outlook.room = Math.min(outlook.room, ...gates.map(({ room }) => room))
      outlook.awaitsEnd ||= opensAt === Infinity
    }
    return outlook
  }

  /** The gates that the job has passed, or nothing if it must go back. One that nobody can take passes none. */
  enter({ lane, lane_id }: Job, now: number): Gate[] | undefined {
    this.known.set(lane_id, { lane, seenAt: performance.now() })
    const taker = this.takerOf(lane)
    if (taker !== 'this') return taker === 'other' ? undefined : []
    const gates = this.gatesOf(lane)
    if (allOpenAt(gates, lane.is_new_attempt) > now) return undefined
    for (const gate of gates) gate.enter(lane.is_new_attempt, now)
    this.served.add(lane.user_id)
    return gates
  }

  get servedLanes(): string[] {
    return [...this.known].filter(([, { lane }]) => this.served.has(lane.user_id)).map(([id]) => id)
  }

  startRound(): void {
    this.served.clear()
  }

  private gatesOf(lane: Lane): Gate[] {
    const gates = this.gates.of(lane, this.worker)
    const concurrency = lane.placement?.max_parallel_per_node
    if (concurrency)
      this.gates.add(gates, 'placement', JSON.stringify([lane.executor, lane.placement]), {
        concurrency,
      })
    return gates
  }
}
