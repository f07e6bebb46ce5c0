import { isDeepStrictEqual } from 'node:util'
import type { ArtifactInfo } from '../../artifacts/artifact.js'
import { copyWith } from '../model/large-fields.js'
import type { EventDetail, EventType } from '../model/run.js'
import type {
  RunHeader,
  SpawnSite,
  StepRecord,
  StoredEvent,
  StoredMessage,
  StoredTask,
  TaskDefinition,
  TaskState,
} from '../model/stored.js'
import { addAmounts, hasEnded, type Usage } from '../model/task.js'
import { countEnd, newScope, type Scope } from './outcome.js'
import { TaskNode } from './task-node.js'

/** What a backend has yet to write. */
export class Changes {
  header = false
  readonly definitions = new Set<TaskNode>()
  readonly states = new Set<TaskNode>()
  readonly steps: [TaskNode, string, StepRecord | undefined][] = []
}

/** What another process has done to a run. Tasks are in the order of their index; a new one has its `def`. */
export interface RunUpdate {
  header: RunHeader | undefined
  tasks: { index: number; def: TaskDefinition | undefined; state: TaskState }[]
  steps: { index: number; name: string; record: StepRecord | undefined }[]
  events: StoredEvent[]
  messages: StoredMessage[]
}

function weight(state: TaskState): number {
  return hasEnded(state.status) ? 1 : (state.progress ?? 0)
}

function eventBytes(event: EventDetail): number {
  const data = event.data === undefined ? 0 : JSON.stringify(event.data).length
  const text = event.text ?? event.message
  return text === undefined && event.progress === undefined ? 0 : 50 + (text?.length ?? 0) + data
}

/**
 * A run in memory: the graph that the rules work on. It does no I/O; it notes what changed, so
 * that a backend can store and schedule just that.
 */
export class RunState {
  readonly tasks: TaskNode[] = []
  readonly byId = new Map<string, TaskNode>()
  /** The tasks that the caller wrote, as opposed to spawned ones. */
  top = newScope()
  /** Tasks that have not ended, spawned ones included. */
  open = 0
  progressSum = 0
  usage: Usage | undefined
  eventBytes = 0
  /** Its size as last measured, and that plus all that was written since, which is no less than its size. */
  measuredBytes = 0
  writtenBytes = 0
  /** The limit `read_bytes`, which its result must fit. `enforceRunSize` sets it. */
  resultLimit = Infinity
  artifacts: Map<string, ArtifactInfo> | undefined
  /** The deltas of each task's latest attempt, by its index. */
  streamed: Map<number, string> | undefined
  /** Tasks whose place in the queue may have changed since the backend last looked. */
  touched: TaskNode[] = []
  /** Tasks with a question that has been shown and not answered. */
  private askers: Set<TaskNode> | undefined
  private changes: Changes | undefined
  private spawns: Map<string, Scope> | undefined
  /** After `clear`: the nodes to use again, since running executors hold them. */
  private former: Map<string, TaskNode> | undefined

  constructor(
    public header: RunHeader,
    tasks: readonly StoredTask[],
    readonly events: StoredEvent[] = [],
    readonly messages: StoredMessage[] = [],
  ) {
    this.add(tasks)
    for (const event of events) this.note(event)
  }

  get ended(): boolean {
    return hasEnded(this.header.status)
  }

  get asking(): boolean {
    return Boolean(this.askers?.size)
  }

  /** In the order in which they asked. */
  get askingTasks(): TaskNode[] {
    return [...(this.askers ?? [])]
  }

  get updatedAt(): number {
    return this.events.at(-1)?.at ?? this.header.created_at
  }

  get changed(): boolean {
    return this.changes !== undefined
  }

  takeChanges(): Changes | undefined {
    const { changes } = this
    this.changes = undefined
    return changes
  }

  private get pending(): Changes {
    return (this.changes ??= new Changes())
  }

  setHeader(patch: Partial<RunHeader>): void {
    this.header = copyWith(this.header, patch)
    this.pending.header = true
  }

  update(task: TaskNode, patch: Partial<TaskState>, now: number): void {
    this.replace(task, { ...task.state, ...patch, updated_at: now })
  }

  replace(task: TaskNode, state: TaskState): void {
    this.account(task.state, -1)
    task.state = state
    this.account(state, 1)
    if (task.ended) this.askers?.delete(task)
    this.pending.states.add(task)
    this.touched.push(task)
  }

  addUsage(task: TaskNode, usage: Usage, now: number): void {
    this.usage = addAmounts(this.usage, usage)
    this.update(task, { usage: addAmounts(task.state.usage, usage) }, now)
  }

  /** Without a record, forgets the step. */
  setStep(task: TaskNode, name: string, record?: StepRecord): void {
    this.putStep(task, name, record)
    this.pending.steps.push([task, name, record])
  }

  emit(type: EventType, task: TaskNode | undefined, now: number, detail?: EventDetail): void {
    const event: StoredEvent = { type, at: now, task: task?.index, ...detail }
    if (this.asking) event.asking = true
    this.events.push(event)
    if (detail) this.note(event)
    this.changes ??= new Changes()
  }

  addMessage(message: StoredMessage): void {
    this.messages.push(message)
    this.changes ??= new Changes()
  }

  define(task: TaskNode, def: TaskDefinition): void {
    task.def = def
    this.pending.definitions.add(task)
  }

  /** Adds tasks to a run that is under way. */
  append(tasks: readonly StoredTask[]): TaskNode[] {
    const added = this.add(tasks)
    for (const task of added) {
      this.pending.definitions.add(task)
      this.pending.states.add(task)
      for (const [name, record] of task.steps ?? []) this.pending.steps.push([task, name, record])
    }
    return added
  }

  spawnScope(site: SpawnSite): Scope {
    const name = `${site.round} ${site.task_id}\n${site.step}`
    this.spawns ??= new Map()
    const scope = this.spawns.get(name) ?? newScope(site)
    this.spawns.set(name, scope)
    return scope
  }

  /** Derives the graph anew, after the dependencies of a task were edited. */
  relink(): void {
    this.top = newScope()
    this.spawns = undefined
    for (const task of this.tasks) {
      task.scope = this.scopeOf(task.def)
      task.dependencies = []
      task.dependents = []
      task.children = []
      task.unmet = 0
    }
    this.link(this.tasks)
  }

  /** Takes over changes that are stored already. The rules have run there, so only the counts follow here. */
  adopt({ header = this.header, tasks, steps, events, messages }: RunUpdate): void {
    const added: StoredTask[] = []
    let isRewired = false
    this.header = header
    for (const { index, def, state } of tasks) {
      const task = this.tasks[index]
      if (!task && def) added.push({ def, state })
      if (!task) continue
      isRewired ||= def !== undefined && !isDeepStrictEqual(def.dependencies, task.def.dependencies)
      task.def = def ?? task.def
      this.adoptState(task, state)
    }
    this.add(added)
    if (isRewired) this.relink()
    for (const { index, name, record } of steps) {
      const task = this.tasks[index]
      if (task) this.putStep(task, name, record)
    }
    for (const event of events) {
      this.events.push(event)
      this.note(event)
    }
    for (const message of messages) this.messages.push(message)
    this.former = undefined
    this.touched = []
  }

  /** Forgets everything, so that the stored state can be adopted anew. */
  clear(): void {
    this.former = new Map(this.byId)
    this.byId.clear()
    this.tasks.length = this.events.length = this.messages.length = 0
    this.open = this.progressSum = this.eventBytes = this.measuredBytes = this.writtenBytes = 0
    this.usage =
      this.artifacts =
      this.streamed =
      this.askers =
      this.changes =
      this.spawns =
        undefined
    this.top = newScope()
  }

  private adoptState(task: TaskNode, state: TaskState): void {
    const { ended: hadEnded, state: before } = task
    if (state.usage && !isDeepStrictEqual(state.usage, before.usage)) {
      const undone = Object.entries(before.usage ?? {}).map(
        ([name, amount]) => [name, -amount] as const,
      )
      this.usage = addAmounts(this.usage, addAmounts(state.usage, Object.fromEntries(undone)))
    }
    this.account(before, -1)
    task.state = state
    this.account(state, 1)
    if (hadEnded || !task.ended) return
    this.askers?.delete(task)
    if (state.status === 'completed') task.steps = undefined
    countEnd(task)
    for (const edge of task.dependents) edge.task.unmet--
  }

  private putStep(task: TaskNode, name: string, record: StepRecord | undefined): void {
    task.steps ??= new Map()
    task.steps.delete(name)
    if (record) task.steps.set(name, record)
    if (record?.kind === 'ask') this.noteQuestions(task)
  }

  private noteQuestions(task: TaskNode): void {
    this.askers ??= new Set()
    if (task.openQuestions.length > 0) this.askers.add(task)
    else this.askers.delete(task)
  }

  private note(event: StoredEvent): void {
    const { type, task = -1, text = '', offset } = event
    if (type === 'delta') {
      this.streamed ??= new Map()
      this.streamed.set(task, offset ? (this.streamed.get(task) ?? '') + text : text)
    }
    if (type === 'task_retry') this.streamed?.delete(task)
    this.eventBytes += eventBytes(event)
    if (event.artifact) (this.artifacts ??= new Map()).set(event.artifact.id, event.artifact)
  }

  private scopeOf(def: TaskDefinition): Scope {
    return def.spawned_by ? this.spawnScope(def.spawned_by) : this.top
  }

  private account(state: TaskState, sign: 1 | -1): void {
    if (!hasEnded(state.status)) this.open += sign
    this.progressSum += sign * weight(state)
  }

  private add(tasks: readonly StoredTask[]): TaskNode[] {
    const added = tasks.map(({ def, state, steps }) => {
      const fresh = new TaskNode(this.tasks.length, def, state, this.scopeOf(def))
      const former = this.former?.get(def.id)
      const task = former ? Object.assign(former, fresh) : fresh
      if (steps) task.steps = new Map(steps)
      if (steps) this.noteQuestions(task)
      this.tasks.push(task)
      this.byId.set(def.id, task)
      this.account(state, 1)
      if (state.usage) this.usage = addAmounts(this.usage, state.usage)
      return task
    })
    this.link(added)
    return added
  }

  private link(tasks: readonly TaskNode[]): void {
    const topDown: TaskNode[] = []
    for (const task of tasks) {
      const { parent_id, dependencies = [] } = task.def
      const parent = parent_id === undefined ? undefined : this.byId.get(parent_id)
      parent?.children.push(task)
      if (parent?.scope !== task.scope) topDown.push(task)
      for (const { id, required } of dependencies) {
        const upstream = this.byId.get(id)
        if (!upstream) continue
        task.dependencies.push({ task: upstream, required })
        upstream.dependents.push({ task, required })
        if (!upstream.ended) task.unmet++
      }
      task.members = task.def.executor === undefined ? { open: 0 } : undefined
      task.scope.tasks.push(task)
      this.touched.push(task)
    }
    // The list grows while it is walked: parents come before their children, without recursion.
    for (const task of topDown) {
      task.held = holdOn(task)
      task.scope.open++
      if (task.group?.members) task.group.members.open++
      if (task.ended) countEnd(task)
      for (const child of task.children) {
        if (child.scope !== task.scope) continue
        child.group = task.members ? task : task.group
        topDown.push(child)
      }
    }
  }
}

function holdOn(task: TaskNode): TaskNode['held'] {
  const inherited = task.group?.held ?? 'no'
  if (inherited === 'required' || task.dependents.some((edge) => edge.required)) return 'required'
  return task.dependents.length > 0 ? 'optional' : inherited
}
