import { AsyncLocalStorage } from 'node:async_hooks'
import { cloneJson } from '../json.js'
import type { Failure, StepRecord } from '../model/stored.js'
import { INTERRUPTED } from '../run/retry.js'
import { failureOf, permanent, TaskError } from '../task-error.js'
import type { Attempt } from './attempt.js'
import type { StepOptions } from './context.js'

/** Which step the running code is inside of, if any. */
const enclosing = new AsyncLocalStorage<{ steps: Steps; id: string }>()

/** Stops the executor where it stands: no `catch` or `finally` of its own sees a wait. */
export function never(): Promise<never> {
  return new Promise(() => {})
}

/** Remembers the finished work of a task, so that running `execute` again skips it. */
export class Steps {
  private readonly uses = new Map<string, number>()
  private readonly openWaits: string[] = []
  private busy = 0

  constructor(private readonly attempt: Attempt) {}

  async step(name: string, work: () => unknown, { once }: StepOptions = {}): Promise<unknown> {
    const { id, record } = await this.enter(name, 'step')
    if (record && record.status !== 'open') return this.replay(id, record)
    if (record) return this.interrupt(id)
    return this.hold(async () => {
      const started: StepRecord = { kind: 'step', status: 'open', once: once ? true : undefined }
      if (once) await this.announce(id, started)
      const value = await this.perform(id, started, work)
      return this.finish(id, started, value)
    })
  }

  /** Gives the id of this use of a name, and what is stored under it. */
  enter(name: string, kind: StepRecord['kind']): Promise<{ id: string; record?: StepRecord }> {
    const { attempt } = this
    if (attempt.suspended) return never()
    if (attempt.stopReason) throw attempt.stopReason
    if (typeof name !== 'string' || name === '') {
      throw permanent(
        'invalid_step',
        `ctx.${kind} takes a name first, such as ctx.${kind}('fetch', …).`,
      )
    }
    const store = enclosing.getStore()
    const outer = store?.steps === this ? store.id : undefined
    if (outer !== undefined && kind !== 'step') {
      throw permanent(
        'invalid_step',
        `ctx.${kind}("${name}") cannot wait inside "${outer}". Move it out.`,
      )
    }
    const path = outer === undefined ? name : `${outer}/${name}`
    const use = (this.uses.get(path) ?? 0) + 1
    this.uses.set(path, use)
    const id = use === 1 ? path : `${path}#${use}`
    const record = attempt.task.steps?.get(id)
    if (!record || id === attempt.frontier) attempt.frontier = undefined
    if (!record || record.kind === kind) return Promise.resolve({ id, record })
    const message = `"${id}" was a ${record.kind} when this task ran before, and is a ${kind} now. Rename it.`
    throw permanent('invalid_step', message)
  }

  /** Runs the user's function as step `id`. An error is stored, so that a replay throws it too. */
  async perform(id: string, record: StepRecord, work: () => unknown): Promise<unknown> {
    const { attempt } = this
    attempt.frontier = undefined
    try {
      return attempt.storable(
        await enclosing.run({ steps: this, id }, work),
        `The value of step "${id}"`,
      )
    } catch (error) {
      if (attempt.suspended) return never()
      // Work that was cut short has no outcome to store.
      if (!attempt.stopReason) await this.writeFailure(id, record, failureOf(error))
      throw attempt.thrownBy(id, error)
    }
  }

  async finish(id: string, record: StepRecord, value: unknown): Promise<unknown> {
    const { redactor, runtime } = this.attempt
    const isSecret =
      value !== undefined && !redactor.isEmpty && redactor.finds(JSON.stringify(value))
    const content = isSecret ? { sealed: runtime.vault.seal(value) } : { value }
    await this.write(id, { kind: record.kind, status: 'done', once: record.once, ...content })
    return cloneJson(value)
  }

  async writeFailure(id: string, record: StepRecord, failure: Failure): Promise<void> {
    const message = this.attempt.errorText(failure.message)
    await this.write(id, {
      ...record,
      status: 'failed',
      wake_at: undefined,
      failure: { ...failure, message },
    })
  }

  replay(id: string, { failure, sealed, value }: StepRecord): unknown {
    if (failure) throw this.attempt.thrownBy(id, new TaskError(failure.message, failure))
    return sealed === undefined ? cloneJson(value) : this.attempt.runtime.vault.open(sealed)
  }

  /** Resolves once the record is durable. */
  write(id: string, record: StepRecord | undefined): Promise<void> {
    const { run, task } = this.attempt
    return this.attempt.change((now) => {
      run.setStep(task, id, record)
      // A task that gets further is not the one that keeps killing the process.
      if (record?.status === 'done' && task.state.recoveries)
        run.update(task, { recoveries: undefined }, now)
    })
  }

  /** Keeps the task from being put to sleep while `work` is under way. */
  async hold<T>(work: () => Promise<T>): Promise<T> {
    this.busy++
    try {
      return await work()
    } finally {
      this.busy--
      this.suspendWhenIdle()
    }
  }

  wait(id: string): Promise<never> {
    this.openWaits.push(id)
    this.suspendWhenIdle()
    return never()
  }

  /** A turn of the event loop lets the executor start whatever it does beside the wait. */
  private suspendWhenIdle(): void {
    if (this.openWaits.length === 0 || this.busy > 0) return
    setImmediate(() => {
      if (this.busy === 0) this.attempt.suspend(this.openWaits)
    })
  }

  /** The mark must be on disk before the work starts, or a crash would hide that it did. */
  private async announce(id: string, started: StepRecord): Promise<void> {
    await this.write(id, started)
    const { stopReason } = this.attempt
    if (!stopReason) return
    await this.write(id, undefined)
    throw stopReason
  }

  /** Not thrown, so that no retry loop in the executor can catch it and pay again. */
  private interrupt(id: string): Promise<never> {
    const message =
      `Step "${id}" was started and did not finish, so it may or may not have taken effect. ` +
      'It is not repeated unless retry_on names "interrupted", or the run is resumed with retry_interrupted.'
    this.attempt.fail({ message, error_type: INTERRUPTED, retryable: false })
    return never()
  }
}
