import { isDeepStrictEqual } from 'node:util'
import { refOf } from '../../observation/collectors.js'
import type { TaskSpan } from '../../observation/tracer.js'
import { Redactor } from '../../secrets/redactor.js'
import type { Claim, StopReason, WorkInProgress } from '../../storage/backend.js'
import { outlast } from '../../storage/outage.js'
import type { Caller } from '../caller.js'
import { isObject, toJson } from '../json.js'
import type { Failure, TaskDefinition } from '../model/stored.js'
import type { RegisteredExecutor } from '../registry.js'
import { failAttempt, pauseTask, suspendTask, timeoutOf } from '../run/attempts.js'
import { CANCELLED } from '../run/outcome.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'
import { endTask, finishCancel } from '../run/transitions.js'
import type { Runtime } from '../runtime.js'
import { failureOf, TaskError } from '../task-error.js'
import { invoke } from './invoke.js'
import type { ValueContext } from './replay/stored-values.js'
import { currentTurn } from './replay/turns.js'
import { Reporter } from './reporter.js'
import { Steps } from './steps.js'
import { FEWEST_STEPS_KEPT, type SuspendedExecutions } from './suspended.js'
import { runAsTask } from './task-scope.js'

/** How long a cancelled executor has to hand in a partial result. */
const CANCEL_GRACE_MS = 1000
const LONGEST_ERROR = 10_000

const NO_OUTCOMES: ReadonlySet<string> = new Set()

/**
 * One call of an executor: from the claim of its task until it ends, is stopped, or is dropped for a
 * wait. One with a long history is kept through a wait, and goes on under the next claim.
 */
export class Attempt implements WorkInProgress {
  readonly run: RunState
  readonly task: TaskNode
  readonly redactor = new Redactor()
  /** Set once the executor should stop. */
  stopReason: Error | undefined
  isSuspended = false
  private released = false
  private isCancelled = false
  private lazySteps: Steps | undefined
  private turn = -1
  private registered: RegisteredExecutor | undefined
  /** The task as this execution knows it. If it changes during a wait, the executor must start again. */
  private readonly definition: TaskDefinition
  private claims: number
  private controller: AbortController | undefined
  private lazyReporter: Reporter | undefined
  private cancelTimeout: (() => void) | undefined
  private graceTimer: NodeJS.Timeout | undefined
  private span: TaskSpan | undefined

  constructor(
    private claim: Claim,
    readonly runtime: Runtime,
    private readonly suspended: SuspendedExecutions<Attempt>,
  ) {
    this.run = claim.run
    this.task = claim.task
    this.definition = this.task.def
    this.claims = this.task.state.claims ?? 0
    // Now, while they are known to be durable.
    if (this.task.steps?.size) this.lazySteps = new Steps(this, this.turn)
  }

  get steps(): Steps {
    return (this.lazySteps ??= new Steps(this, this.turn))
  }

  /** Whether the executor is on its way back to where it was, so that what it reports was reported before. */
  get isReplaying(): boolean {
    return this.lazySteps?.isReplaying ?? false
  }

  /** The signal of the step whose work is running, if that has a timeout. */
  get stepSignal(): AbortSignal | undefined {
    return this.lazySteps?.currentWork?.signal
  }

  get values(): ValueContext {
    return { limits: this.runtime.limits, vault: this.runtime.vault, redactor: this.redactor }
  }

  // Made on demand: an AbortController costs more than the rest of a small task.
  get signal(): AbortSignal {
    this.controller ??= new AbortController()
    if (this.stopReason) this.controller.abort(this.stopReason)
    return this.controller.signal
  }

  get reporter(): Reporter {
    return (this.lazyReporter ??= new Reporter(this))
  }

  /** A task acts as the user of its run, and never with an admin's rights. */
  get caller(): Caller | undefined {
    const { user_id } = this.run.header
    return user_id === undefined ? undefined : { user_id }
  }

  get isOver(): boolean {
    return this.released
  }

  /** Whether the executor has been told to stop, or has ended. */
  get isStopping(): boolean {
    return this.stopReason !== undefined || (this.released && !this.isSuspended)
  }

  now(): number {
    return this.runtime.clock.now()
  }

  async start(): Promise<void> {
    if (!this.beginClaim()) return
    try {
      const { executor = '', key } = this.task.def
      const registered = this.runtime.registry.require(executor, `Task "${key}"`)
      this.registered = registered
      const work = (): Promise<unknown> => runAsTask(this, () => invoke(this, registered))
      this.returned(await (this.span ? this.span.enter(work) : work()))
    } catch (error) {
      this.noteActivity()
      const partial = isObject(error) && 'error_type' in error ? error.result : undefined
      const blamed = this.lazySteps?.top.blame.stepsBehind(error)
      await this.failWhenPaid(failureOf(error), partial, blamed)
    }
  }

  /** Goes on after a wait, and gives whether it could. It cannot if another execution has run since. */
  resume(claim: Claim): boolean {
    const { executor = '', inputs, params } = claim.task.def
    const isUnchanged =
      claim.run === this.run &&
      claim.task.state.claims === ++this.claims &&
      this.runtime.registry.executors.get(executor) === this.registered &&
      isDeepStrictEqual([inputs, params], [this.definition.inputs, this.definition.params])
    if (!isUnchanged) {
      this.discard()
      return false
    }
    this.claim = claim
    this.released = this.isSuspended = false
    if (this.beginClaim()) this.steps.waits.lookAgain()
    return true
  }

  /** Call this just before the executor, so that the calls which it makes at once are known to be in order. */
  beginTurn(): void {
    this.turn = currentTurn()
    this.lazySteps?.top.beginTurn()
  }

  /** What a suspended executor does is lost. So it is dropped, and a replay does that again. */
  noteActivity(): void {
    if (this.isSuspended && !this.stopReason) this.suspended.drop(this.task)
  }

  discard(): void {
    this.abort(new DOMException('The task is waiting; it will run again.', 'AbortError'))
    this.lazySteps?.close()
  }

  /** Fails the task without throwing into the executor, which gets no further outcome. */
  abandon(failure: Failure): void {
    void this.failWhenPaid(failure)
  }

  /**
   * Applies a rule while the task is still ours. Resolves once the change is durable. In a cluster the
   * rule runs later, maybe twice, and after what other nodes have done: decide within it, not before.
   */
  change(rule: (now: number) => void): Promise<void> {
    this.noteActivity()
    this.lazyReporter?.flush()
    return this.claim.change(() => rule(this.now()))
  }

  /** For a call to storage that is safe to repeat. A task does not fail because the database restarts. */
  patiently<T>(work: (isRepeat: boolean) => Promise<T>): Promise<T> {
    return outlast(work, () => this.stopReason)
  }

  /** A copy that is fit to store: plain JSON, within the limits. */
  storable(value: unknown, subject: string): unknown {
    return toJson(value, subject, 'result_bytes', this.runtime.limits)
  }

  stop(reason: StopReason): void {
    // The writes of a suspended execution can still be lost, and then it knows more than storage does.
    if (this.isSuspended && !this.stopReason) return this.suspended.drop(this.task)
    if (this.released) return
    const message =
      reason === 'shutdown' ? 'The server is shutting down.' : 'The task was cancelled.'
    this.abort(new DOMException(message, 'AbortError'))
    // The rule of a claim that is lost is never applied.
    if (reason === 'lost') this.endSpan(undefined)
    if (reason !== 'cancel') return this.release((now) => pauseTask(this.run, this.task, now))
    this.isCancelled = true
    this.cancelTimeout?.()
    this.graceTimer ??= setTimeout(() => this.cancelled(undefined), CANCEL_GRACE_MS)
  }

  suspend(names: readonly string[]): void {
    if (this.released) return
    this.lazyReporter?.close()
    this.isSuspended = true
    this.release((now) => suspendTask(this.run, this.task, names, now))
    const isKept = !this.stopReason && this.steps.records.byId.size >= FEWEST_STEPS_KEPT
    if (isKept) this.suspended.keep(this.task, this)
    else this.discard()
  }

  fail(failure: Failure, partial?: unknown, blamed?: string[]): void {
    const message = this.errorText(failure.message)
    const result = this.partialResult(partial)
    const newOutcomes = this.lazySteps?.newOutcomes ?? NO_OUTCOMES
    this.release(
      (now) => {
        const { run, task } = this
        if (task.state.cancelling !== undefined) return finishCancel(run, task, result, now)
        if (failure.error_type === CANCELLED) {
          return endTask(
            run,
            task,
            { status: 'cancelled', error: message, error_type: CANCELLED, result },
            now,
          )
        }
        failAttempt(
          run,
          task,
          { failure: { ...failure, message }, blamed, result, jitter: Math.random(), newOutcomes },
          now,
        )
      },
      this.isCancelled ? undefined : { error: message, error_type: failure.error_type },
    )
    // Work that the executor left running beside the failure is told to stop.
    this.abort(new TaskError(message, failure))
  }

  errorText(message: string): string {
    return this.redactor.text(message).slice(0, LONGEST_ERROR)
  }

  /** Gives false if the attempt has timed out already. */
  private beginClaim(): boolean {
    const { traceparent } = this.run.header
    if (traceparent)
      this.span = this.runtime.tracer?.startTask(refOf(this.run, this.task), traceparent)
    const { deadline = Infinity } = this.task.state
    const isLate = deadline !== Infinity && deadline <= this.now()
    if (isLate) this.timeOut()
    else if (deadline !== Infinity)
      this.cancelTimeout = this.runtime.clock.at(deadline, () => this.timeOut())
    return !isLate
  }

  /** A `once` step that is running has been paid for, so it gets to finish and to be stored first. */
  private async failWhenPaid(
    failure: Failure,
    partial?: unknown,
    blamed?: string[],
  ): Promise<void> {
    const steps = this.lazySteps
    if (steps?.top.isClosed) return
    steps?.top.close()
    if (steps) await steps.paidWorkFinished().then(() => steps.childrenHavePaid())
    this.fail(failure, partial, blamed)
  }

  private returned(value: unknown): void {
    this.noteActivity()
    if (this.isCancelled) return this.cancelled(value)
    const steps = this.lazySteps
    if (steps && (steps.top.isClosed || !steps.top.verify())) return
    const result = this.redactor.value(this.storable(value, 'The result'))
    this.release((now) => {
      const { run, task } = this
      if (task.state.cancelling !== undefined) return finishCancel(run, task, result, now)
      endTask(run, task, { status: 'completed', result }, now)
    })
  }

  private cancelled(partial: unknown): void {
    const result = this.partialResult(partial)
    this.release((now) => finishCancel(this.run, this.task, result, now))
  }

  private timeOut(): void {
    const message = `Timed out after ${timeoutOf(this.run, this.task)} s.`
    this.abort(new DOMException(message, 'TimeoutError'))
    this.fail({ message, error_type: 'timeout' })
  }

  /** A partial result that cannot be stored must not hide why the task ended. */
  private partialResult(value: unknown): unknown {
    try {
      return this.redactor.value(this.storable(value, 'The result'))
    } catch {
      return undefined
    }
  }

  private abort(reason: Error): void {
    this.stopReason ??= reason
    runAsTask(this, () => this.controller?.abort(this.stopReason))
  }

  private release(
    rule: (now: number) => void,
    fault?: { error: string; error_type: string },
  ): void {
    if (this.released) return
    this.lazyReporter?.close()
    this.released = true
    this.cancelTimeout?.()
    clearTimeout(this.graceTimer)
    if (!this.isSuspended) this.lazySteps?.close()
    this.claim.release(() => {
      rule(this.now())
      this.endSpan(fault)
    })
  }

  private endSpan(fault: { error: string; error_type: string } | undefined): void {
    const { status, waiting_for } = this.task.state
    this.span?.end({ status: waiting_for ? `waiting for ${waiting_for.type}` : status, ...fault })
    this.span = undefined
  }
}
