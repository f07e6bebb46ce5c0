import { refOf } from '../../observation/collectors.js'
import type { TaskSpan } from '../../observation/tracer.js'
import { Redactor } from '../../secrets/redactor.js'
import type { Claim, StopReason, WorkInProgress } from '../../storage/backend.js'
import { outlast } from '../../storage/outage.js'
import type { Caller } from '../caller.js'
import { isObject, toJson } from '../json.js'
import type { Failure } from '../model/stored.js'
import { failAttempt, pauseTask, suspendTask, timeoutOf } from '../run/attempts.js'
import { CANCELLED } from '../run/outcome.js'
import { TIMED_OUT } from '../run/caught-failures.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'
import { endTask, finishCancel } from '../run/transitions.js'
import type { Runtime } from '../runtime.js'
import { failureOf, TaskError } from '../task-error.js'
import { invoke } from './invoke.js'
import { Reporter } from './reporter.js'
import { runAsTask } from './task-scope.js'

/** How long a cancelled executor has to hand in a partial result. */
const CANCEL_GRACE_MS = 1000
const LONGEST_ERROR = 10_000

/** One call of an executor: from the claim of its task until it ends, waits or is stopped. */
export class Attempt implements WorkInProgress {
  readonly run: RunState
  readonly task: TaskNode
  readonly redactor = new Redactor()
  /** The latest step of an earlier call. Until it is reached again, the executor repeats itself. */
  frontier: string | undefined
  /** Set once the executor should stop. */
  stopReason: Error | undefined
  suspended = false
  private released = false
  /** The step that each error came from. */
  private origins: Map<unknown, string> | undefined
  private controller: AbortController | undefined
  private lazyReporter: Reporter | undefined
  private cancelTimeout: (() => void) | undefined
  private graceTimer: NodeJS.Timeout | undefined
  private span: TaskSpan | undefined

  constructor(
    private readonly claim: Claim,
    readonly runtime: Runtime,
  ) {
    this.run = claim.run
    this.task = claim.task
    const { traceparent } = this.run.header
    if (traceparent) this.span = runtime.tracer?.startTask(refOf(this.run, this.task), traceparent)
    for (const name of this.task.steps?.keys() ?? []) this.frontier = name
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

  now(): number {
    return this.runtime.clock.now()
  }

  async start(): Promise<void> {
    const { deadline } = this.task.state
    if (deadline !== undefined) {
      if (deadline <= this.now()) return this.timeOut()
      this.cancelTimeout = this.runtime.clock.at(deadline, () => this.timeOut())
    }
    try {
      const { executor = '', key } = this.task.def
      const registered = this.runtime.registry.require(executor, `Task "${key}"`)
      const work = (): Promise<unknown> => runAsTask(this, () => invoke(this, registered))
      this.returned(await (this.span ? this.span.enter(work) : work()))
    } catch (error) {
      this.fail(
        failureOf(error),
        isObject(error) && 'error_type' in error ? error.result : undefined,
        this.origins?.get(error),
      )
    }
  }

  /**
   * Applies a rule while the task is still ours. Resolves once the change is durable. In a cluster the
   * rule runs later, maybe twice, and after what other nodes have done: decide within it, not before.
   */
  change(rule: (now: number) => void): Promise<void> {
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
    if (this.released) return
    const message =
      reason === 'shutdown' ? 'The server is shutting down.' : 'The task was cancelled.'
    this.abort(new DOMException(message, 'AbortError'))
    // The rule of a claim that is lost is never applied.
    if (reason === 'lost') this.endSpan(undefined)
    if (reason !== 'cancel') return this.release((now) => pauseTask(this.run, this.task, now))
    this.cancelTimeout?.()
    this.graceTimer ??= setTimeout(() => this.cancelled(undefined), CANCEL_GRACE_MS)
  }

  suspend(names: readonly string[]): void {
    if (this.released) return
    this.suspended = true
    this.release((now) => suspendTask(this.run, this.task, names, now))
    this.abort(new DOMException('The task is waiting; it will run again.', 'AbortError'))
  }

  /** Gives the error back, to be thrown. One that another step passes on stays the first one's. */
  thrownBy<Thrown>(step: string, error: Thrown): Thrown {
    this.origins ??= new Map()
    if (!this.origins.has(error)) this.origins.set(error, step)
    return error
  }

  fail(failure: Failure, partial?: unknown, failed_in?: string): void {
    if (this.task.state.cancelling !== undefined) return this.cancelled(partial)
    const message = this.errorText(failure.message)
    const result = this.partialResult(partial)
    this.release(
      (now) => {
        const { run, task } = this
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
          { failure: { ...failure, message }, failed_in, result, jitter: Math.random() },
          now,
        )
      },
      { error: message, error_type: failure.error_type },
    )
    // Work that the executor left running beside the failure is told to stop.
    this.abort(new TaskError(message, failure))
  }

  errorText(message: string): string {
    return this.redactor.text(message).slice(0, LONGEST_ERROR)
  }

  private returned(value: unknown): void {
    if (this.task.state.cancelling !== undefined) return this.cancelled(value)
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
    const message = `${TIMED_OUT} ${timeoutOf(this.run, this.task)} s.`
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
