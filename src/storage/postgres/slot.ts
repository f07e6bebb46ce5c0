import type { TaskNode } from '../../core/run/task-node.js'
import type { WorkInProgress } from '../backend.js'
import type { Gate } from '../gates.js'
import type { Job } from './job-queue.js'
import type { Replica } from './replica.js'

/** A job that this node has leased. */
export interface Slot {
  job: Job
  gates: Gate[]
  /** By `performance.now()`. */
  leasedAt: number
  /** Set once the claim is durable. */
  claimed?: { replica: Replica; task: TaskNode }
  work?: WorkInProgress
  /** Its executor is done with it, and the last write may still be on its way. */
  isFreed?: true
  /** The task is no longer its own, so none of its writes that are still waiting may be applied. */
  isLost?: true
}
