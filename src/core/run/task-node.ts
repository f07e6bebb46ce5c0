import type { StepRecord, TaskDefinition, TaskState } from '../model/stored.js'
import { hasEnded } from '../model/task.js'
import type { Scope, Tally } from './outcome.js'

export interface Edge {
  task: TaskNode
  required: boolean
}

/** A task within a run. Only `def`, `state` and `steps` are stored; the rest is derived. */
export class TaskNode {
  /** In the order of writing: the last one marks how far the executor got. */
  steps: Map<string, StepRecord> | undefined
  dependencies: Edge[] = []
  dependents: Edge[] = []
  children: TaskNode[] = []
  /** The nearest group above it. */
  group: TaskNode | undefined
  /** For a group: the tasks it waits for. */
  members: Tally | undefined
  /** Dependencies that have not ended. */
  unmet = 0
  /** The strongest way in which anything depends on it or on a group above it. */
  held: 'no' | 'optional' | 'required' = 'no'

  constructor(
    readonly index: number,
    public def: TaskDefinition,
    public state: TaskState,
    public scope: Scope,
  ) {}

  get ended(): boolean {
    return hasEnded(this.state.status)
  }

  get openQuestions(): [string, StepRecord][] {
    if (this.ended) return []
    return [...(this.steps ?? [])].filter(([, step]) => step.announced && step.status === 'open')
  }
}
