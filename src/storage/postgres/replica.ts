import type { StoredEvent, StoredMessage } from '../../core/model/stored.js'
import { RunState, type RunUpdate } from '../../core/run/run-state.js'
import type { TaskNode } from '../../core/run/task-node.js'
import type { Lane } from './lanes.js'

/** What an unfinished task has, so that it is looked at again. It is stored in the task's row. */
export type Ticket =
  /** Its job in the queue. Only the node that claimed this very job may write for the task. */
  | { job: string; lane: string; priority: number; claimed?: true }
  | { wake_at: number }
  | { orphan: Lane }

/** What has been committed to a run since `base`. Each part has the version that wrote it. */
export interface Delta {
  base: number
  version: number
  /** The length of its rows. */
  bytes: number
  header: RunUpdate['header']
  tasks: (RunUpdate['tasks'][number] & { version: number; ticket: Ticket | undefined })[]
  steps: (RunUpdate['steps'][number] & { version: number })[]
  history: { version: number; events: StoredEvent[]; messages: StoredMessage[] }[]
}

function updateFrom(
  { header, tasks, steps, history }: Delta,
  version: number,
): Omit<RunUpdate, 'tasks'> & Pick<Delta, 'tasks'> {
  const isNew = (part: { version: number }): boolean => part.version > version
  const entries = history.filter(isNew)
  return {
    header,
    tasks: tasks.filter(isNew),
    steps: steps.filter(isNew),
    events: entries.flatMap(({ events }) => events),
    messages: entries.flatMap(({ messages }) => messages),
  }
}

/** One node's copy of a run. Outside a transaction, it holds what is committed and nothing more. */
export class Replica {
  readonly tickets = new Map<TaskNode, Ticket>()
  /** Tasks whose ticket has changed in the transaction. */
  readonly reticketed = new Set<TaskNode>()
  /** Tasks that have rows of steps. */
  readonly withSteps = new Set<TaskNode>()
  /** 0 until it is first stored. */
  version = 0
  saved = { open: 0, tasks: 0, events: 0, messages: 0 }
  /** Set while a transaction may change it; resolves when that has ended. */
  busy: Promise<void> | undefined
  /** It holds changes that were not committed, and has to be read whole. */
  isBroken = false
  /** Another node has changed the run. */
  isStale = false
  /** Those who need this very object to stay. */
  pins = 0
  usedAt = performance.now()
  readonly listeners = new Set<() => void>()

  constructor(readonly run: RunState) {}

  static from(delta: Delta): Replica | undefined {
    if (!delta.header) return undefined
    const replica = new Replica(new RunState(delta.header, []))
    replica.apply(delta)
    return replica
  }

  get id(): string {
    return this.run.header.id
  }

  /** The version to read from. */
  get base(): number {
    return this.isBroken ? 0 : this.version
  }

  get isReadable(): boolean {
    return !this.busy && !this.isBroken
  }

  /** Gives the tasks that it changed. A delta that does not fit is passed over. */
  apply(delta: Delta): TaskNode[] {
    const { run, base } = this
    if (delta.base > base || delta.version < this.version || delta.version === base) return []
    if (this.isBroken) this.forget()
    const update = updateFrom(delta, base)
    run.adopt(update)
    run.writtenBytes += delta.bytes
    const changed = update.tasks.flatMap(({ index, ticket }) => {
      const task = run.tasks[index]
      if (task && ticket) this.tickets.set(task, ticket)
      else if (task) this.tickets.delete(task)
      return task ?? []
    })
    for (const { index } of update.steps) this.noteSteps(run.tasks[index])
    this.noteSaved(delta.version)
    return changed
  }

  noteSteps(task: TaskNode | undefined): void {
    if (task) this.withSteps.add(task)
  }

  noteSaved(version: number): void {
    const { open, tasks, events, messages } = this.run
    this.version = version
    this.saved = { open, tasks: tasks.length, events: events.length, messages: messages.length }
    this.isBroken = false
  }

  /** Empties it, and keeps the objects that running executors hold. */
  forget(): void {
    this.run.clear()
    this.tickets.clear()
    this.reticketed.clear()
    this.withSteps.clear()
  }

  notify(): void {
    for (const listener of this.listeners) listener()
  }
}
