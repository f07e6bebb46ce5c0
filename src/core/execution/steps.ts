// The steps and waits of one execution of a task: what is stored, what is running, and when to suspend.
import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as delay } from 'node:timers/promises'
import type { StepRecord } from '../model/stored.js'
import { subtreeOf } from '../run/outcome.js'
import { isUnderWay, REPLAY_MISMATCH } from '../run/step-records.js'
import type { TaskNode } from '../run/task-node.js'
import { permanent } from '../task-error.js'
import type { Attempt } from './attempt.js'
import { Blame } from './replay/blame.js'
import type { Call } from './replay/call.js'
import { OpenWaits } from './replay/open-waits.js'
import { Sequencer, type CallOptions } from './replay/sequencer.js'
import { TaskRecords } from './replay/task-records.js'
import { currentTurn } from './replay/turns.js'

/** After a stop, this many calls are refused with its reason. Further ones never return, which ends a loop that catches. */
const MOST_REFUSALS = 20
const CHILD_CHECK_MS = 20

/** One run of a step's work. The calls that it makes have a scope of their own. */
export interface Work {
  steps: Steps
  call: Call
  turn: number
  /** Set for a step with a timeout of its own. */
  signal: AbortSignal | undefined
  scope?: Sequencer
  isOver?: boolean
}

const enclosing = new AsyncLocalStorage<Work>()

/** Stops the executor where it stands: no `catch` or `finally` of its own sees a wait. */
export function never(): Promise<never> {
  return new Promise(() => {})
}

function isPaying({ state, steps }: TaskNode): boolean {
  return state.running === true && [...(steps?.values() ?? [])].some(isUnderWay)
}

function pathOf({ scope: { owner }, place: { name = '' } }: Call): string {
  return owner ? `${owner.id}/${name}` : name
}

function isInside(call: Call, isOuter: (outer: Call) => boolean): boolean {
  for (let outer = call.scope.owner; outer; outer = outer.scope.owner)
    if (isOuter(outer)) return true
  return false
}

export class Steps {
  readonly records: TaskRecords
  readonly waits: OpenWaits
  /** The scope of the executor's own calls. */
  readonly top: Sequencer
  /** The calls that got an outcome in this execution. */
  readonly newOutcomes = new Set<string>()
  private readonly replayedErrors = new WeakMap<object, string>()
  private readonly running = new Set<Call>()
  private readonly scopes = new Set<Sequencer>()
  private readonly onStopped = new Set<() => void>()
  private holds = 0
  private refusals = 0
  private hasWarned = false

  /** `turn` is the one in which the executor was called. */
  constructor(
    readonly attempt: Attempt,
    turn: number,
  ) {
    this.records = new TaskRecords(attempt.task.steps)
    this.waits = new OpenWaits(attempt.runtime.clock, () => this.top.schedule())
    this.top = this.newScope(turn)
    this.top.isReplaying ||= this.hasLegacy
  }

  /** Whether the code that runs now is repeating what it did before. The work of a step never is. */
  get isReplaying(): boolean {
    return this.top.isReplaying && !this.currentWork
  }

  get currentWork(): Work | undefined {
    const work = enclosing.getStore()
    return work?.steps === this ? work : undefined
  }

  /** Resolves once it is known what is stored about the call. */
  enter(name: string, kind: StepRecord['kind'], options: CallOptions = {}): Promise<Call> {
    const { attempt, currentWork: work } = this
    if (attempt.isStopping || attempt.isOver) return this.refuse(attempt.stopReason)
    if (typeof name !== 'string' || name === '')
      throw permanent(
        'invalid_step',
        `ctx.${kind} takes a name first, such as ctx.${kind}('fetch', …).`,
      )
    if (!work) return this.top.isClosed ? never() : this.top.enter(name, kind, options)
    const { call: outer } = work
    if (kind !== 'step')
      throw permanent(
        'invalid_step',
        `ctx.${kind}("${name}") cannot wait inside "${outer.id}". Move it out.`,
      )
    if (work.isOver) return never()
    // The inner steps are stored under its id, which it must therefore keep.
    if (!outer.record) void outer.write({ status: 'again' })
    work.scope ??= this.newScope(work.turn, outer)
    return work.scope.enter(name, kind, options)
  }

  /** Calls the user's function as the work of a step. Call `endWork` when it is no longer waited for. */
  beginWork(
    call: Call,
    run: () => unknown,
    signal?: AbortSignal,
  ): { work: Work; result: Promise<unknown> } {
    const work: Work = { steps: this, call, turn: currentTurn(), signal }
    return { work, result: enclosing.run(work, async () => run()) }
  }

  endWork(work: Work): void {
    work.isOver = true
    if (!work.scope) return
    work.scope.close()
    this.scopes.delete(work.scope)
  }

  /** The steps behind an error that a step's work has thrown. */
  blameIn({ scope }: Work, error: unknown): string[] {
    return (scope?.blame ?? this.newBlame()).stepsBehind(error)
  }

  /** Resolves once the record is durable. */
  write(id: string, record: StepRecord): Promise<void> {
    const { attempt } = this
    // Most steps are named as their id, and this keeps their records small.
    const stored =
      record.call?.name === id ? { ...record, call: { ...record.call, name: undefined } } : record
    this.records.set(id, stored)
    return attempt.change((now) => {
      const { run, task } = attempt
      run.setStep(task, id, stored)
      // A task that gets further is not the one that keeps killing the process.
      if (record.status === 'done' && task.state.recoveries)
        run.update(task, { recoveries: undefined }, now)
    })
  }

  /** Keeps the task from being suspended while `work` is under way. */
  async hold<T>(work: () => Promise<T>): Promise<T> {
    this.attempt.noteActivity()
    this.holds++
    try {
      return await work()
    } catch (error) {
      if (!this.attempt.stopReason) throw error
      return this.refuse(error)
    } finally {
      this.holds--
      if (!this.waits.isEmpty) this.top.schedule()
    }
  }

  /** Resolves once no `once` step is running, of those inside `outer` if that is given. */
  async paidWorkFinished(outer?: Call): Promise<void> {
    const isAwaited = (call: Call): boolean =>
      call.isOnce && (!outer || isInside(call, (one) => one === outer))
    while ([...this.running].some(isAwaited) && !this.attempt.isOver)
      await new Promise<void>((resume) => this.onStopped.add(resume))
  }

  /** Resolves once no child is in a `once` step. A parent that fails cancels its children, which would cut that short. */
  async childrenHavePaid(): Promise<void> {
    const { attempt } = this
    while (!attempt.isStopping && attempt.task.children.flatMap(subtreeOf).some(isPaying))
      await delay(CHILD_CHECK_MS)
  }

  /** After the executor has ended, only what a running `once` step needs may begin. */
  mayBegin(call: Call): boolean {
    return !call.scope.isClosed && (!this.top.isClosed || isInside(call, (outer) => outer.isOnce))
  }

  started(call: Call): void {
    this.running.add(call)
  }

  stopped(call: Call): void {
    this.waits.settled(call)
    if (!this.running.delete(call)) return
    for (const resume of this.onStopped) resume()
    this.onStopped.clear()
    if (!this.waits.isEmpty) this.top.schedule()
  }

  noteOutcome(call: Call): void {
    this.newOutcomes.add(call.id)
    this.waits.settled(call)
  }

  /** A turn of the event loop lets the executor start whatever it does beside the wait. */
  suspendWhenIdle(): void {
    const isIdle = (): boolean =>
      !this.waits.isEmpty &&
      this.holds === 0 &&
      this.running.size === 0 &&
      !this.top.isActive &&
      !this.top.isClosed
    if (!isIdle()) return
    setImmediate(() => {
      if (!isIdle() || this.attempt.isOver) return
      this.waits.stopTimer()
      this.attempt.suspend(this.waits.ids)
    })
  }

  /** The execution will not go on. */
  close(): void {
    this.waits.stopTimer()
    for (const scope of this.scopes) scope.close()
  }

  /** Fails the task. This is not thrown, so that no `catch` in the executor can go on and pay. */
  stopForChange(message: string): void {
    this.attempt.abandon({ message, error_type: REPLAY_MISMATCH, retryable: false })
  }

  stopForDoubt(reason: string): void {
    this.stopForChange(
      `${reason} Nothing further was run. Give each use of a step its own name, such as "charge " + customer.id. ` +
        'Resuming with accept_changes goes on, and runs a call anew if its stored outcome is in doubt.',
    )
  }

  warnOfRace(name: string): void {
    if (this.hasWarned) return
    this.hasWarned = true
    const message = `Parallel branches call "${name}" after waiting for something outside steps, so this task cannot be replayed. Give each branch its own step names.`
    this.attempt.reporter.warn(message)
  }

  get hasLegacy(): boolean {
    return this.records.hasLegacyAhead
  }

  /** Gives the call its record, if format 1 stored one. */
  findLegacy(call: Call): boolean {
    const found = this.records.takeLegacy(pathOf(call), call.sighting.use)
    if (!found) return false
    call.id = found.id
    call.order = found.order
    call.record = this.records.byId.get(found.id)
    return true
  }

  /** After a retry or a resume, format 1 may have left paid steps behind on a path that is no longer taken. */
  unreachedLegacy(): { id: string }[] {
    const { run, task } = this.attempt
    const isFirstTry =
      task.state.attempt === 1 &&
      !run.header.resumed_from &&
      (task.def.spawned_by?.round ?? 1) === 1
    return isFirstTry ? this.records.unreachedLegacy() : []
  }

  newId(call: Call): string {
    return this.records.newId(pathOf(call), call.sighting.use)
  }

  nextSeq(): number {
    return this.records.nextSeq()
  }

  seqOf(id: string | undefined): number {
    return this.records.seqOf(id)
  }

  private refuse(reason: unknown): Promise<never> {
    const { attempt } = this
    attempt.noteActivity()
    const isRefused =
      reason !== undefined && !attempt.isSuspended && ++this.refusals <= MOST_REFUSALS
    return isRefused ? Promise.reject(reason) : never()
  }

  private newBlame(): Blame {
    return new Blame(this.records.byId, this.replayedErrors)
  }

  private newScope(turn: number, owner?: Call): Sequencer {
    const scope = new Sequencer(
      this,
      this.records.historyOf(owner?.id),
      this.newBlame(),
      turn,
      owner,
    )
    this.scopes.add(scope)
    return scope
  }
}
