import type { Failure, StepCall, StepRecord } from '../../model/stored.js'
import { hasEnded, isLegacy, mayRepeat } from '../../run/step-records.js'
import { failureOf, TaskError } from '../../task-error.js'
import type { Steps } from '../steps.js'
import type { Sighting } from './history.js'
import type { Sequencer } from './sequencer.js'
import { loadValue, storeThrown } from './stored-values.js'

export type Fields = Omit<StepRecord, 'kind' | 'call'>

/** One call of `ctx.step`, `sleep`, `poll`, `ask` or `spawn`, from its start until its outcome is delivered. */
export class Call {
  id = ''
  /** What is stored about it. */
  record: StepRecord | undefined
  /** Its place in the order of delivery, if an earlier execution gave it one. */
  order: number | undefined
  /** No earlier execution has stored anything about it. */
  isNew = false
  /** Its outcome is a stored one. */
  isReplayed = false
  /** Set once the outcome can be handed to the executor. */
  deliver: (() => void) | undefined

  constructor(
    private readonly steps: Steps,
    readonly scope: Sequencer,
    readonly kind: StepRecord['kind'],
    readonly isOnce: boolean,
    readonly sighting: Sighting,
    /** Which call this is, as it is stored. */
    public place: StepCall,
  ) {}

  /** The record, if it has an outcome that was delivered before. */
  get outcome(): StepRecord | undefined {
    const { record } = this
    return record && hasEnded(record) && (record.seq !== undefined || isLegacy(record))
      ? record
      : undefined
  }

  /** The record with these fields, and with what it keeps through all its states. */
  recordWith(fields: Fields): StepRecord {
    const { early, behind, redone, optional, owed, suspect } = this.record ?? {}
    const once = this.isOnce || undefined
    return {
      kind: this.kind,
      call: this.place,
      once,
      seq: this.order,
      early,
      behind,
      redone,
      optional,
      owed,
      suspect,
      ...fields,
    }
  }

  /** Resolves once the record is durable. */
  write(fields: Fields): Promise<void> {
    this.record = this.recordWith(fields)
    return this.steps.write(this.id, this.record)
  }

  /** Resolves when its work may begin. It then counts as running, until it ends or waits. */
  start(): Promise<void> {
    return this.scope.start(this)
  }

  /** Resolves once the time that `dueAt` gives has come. Until then the task may be suspended. */
  wait(dueAt: () => number | undefined): Promise<void> {
    this.scope.stopped(this)
    return this.steps.waits.add(this, dueAt)
  }

  /** Gives or throws the stored outcome, in its turn. `read` replaces the stored value. */
  async replay(record: StepRecord, read?: () => unknown): Promise<unknown> {
    const { vault } = this.steps.attempt.runtime
    this.isReplayed = true
    await this.scope.ready(this)
    const { failure, thrown } = record
    if (!failure) return read ? read() : loadValue(record, vault)
    const error = thrown ? loadValue(thrown, vault) : new TaskError(failure.message, failure)
    throw this.scope.blame.note(this.id, error, true)
  }

  /** Stores the outcome, and resolves when it is this call's turn. A sleep need not wait for the disk. */
  async finish(fields: Partial<Fields>): Promise<void> {
    const seq = this.order ?? this.steps.nextSeq()
    const written = this.write({
      status: 'done',
      owed: undefined,
      suspect: undefined,
      ...fields,
      seq,
    })
    this.scope.finished(this)
    if (this.kind !== 'sleep') await this.steps.hold(() => written)
    await this.scope.ready(this)
  }

  /** What is stored of an error. Secrets are masked in its message. */
  failureOf(error: unknown): Failure {
    const failure = failureOf(error)
    return { ...failure, message: this.steps.attempt.errorText(failure.message) }
  }

  /** Stores the error, and throws it in this call's turn. */
  async fail(error: unknown, fields: Partial<Fields> = {}): Promise<never> {
    const { attempt } = this.steps
    const failed: Fields = { status: 'failed', failure: this.failureOf(error), ...fields }
    // Tries that it is owed go only to a failure that is safe to repeat.
    const { owed, suspect } = mayRepeat(this.recordWith(failed), attempt.task.def.retry)
      ? (this.record ?? {})
      : {}
    await this.finish({ ...failed, owed, suspect, thrown: storeThrown(error, attempt.values) })
    throw this.scope.blame.note(this.id, error, false)
  }
}
