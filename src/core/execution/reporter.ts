import { invalid, messageOf } from '../errors.js'
import type { EventDetail, EventType } from '../model/run.js'
import { addAmounts, type Usage } from '../model/task.js'
import type { Attempt } from './attempt.js'

/** Progress, deltas and metrics within this time become one change each. */
const MERGE_MS = 25

function checkAmount(name: string, amount: unknown): void {
  if (typeof amount === 'number' && Number.isFinite(amount)) return
  throw invalid(`"${name}" must be a finite number, not ${String(amount)}.`)
}

/**
 * What an executor tells about itself while it runs. Whatever it says on the way back to where it
 * was before a wait has been said already, and is dropped.
 */
export class Reporter {
  private text = ''
  private restarts = false
  private report: { progress: number; message?: string } | undefined
  private metrics: Usage | undefined
  /** The task shows them only once they are written. */
  private latestMetrics: Usage | undefined
  private timer: NodeJS.Timeout | undefined

  constructor(private readonly attempt: Attempt) {}

  private get isMuted(): boolean {
    this.attempt.noteActivity()
    return this.attempt.isOver || this.attempt.isReplaying
  }

  progress(fraction: number, message?: string): void {
    checkAmount('progress', fraction)
    if (this.isMuted) return
    const progress = Math.min(Math.max(fraction, 0), 1)
    this.report = { progress, message: message && this.attempt.errorText(message) }
    this.flushSoon()
  }

  delta(text: string, restart = false): void {
    if (this.isMuted) return
    this.text = restart ? text : this.text + text
    this.restarts ||= restart
    this.flushSoon()
  }

  metric(name: string, amount: number, mode: 'add' | 'set'): void {
    checkAmount(name, amount)
    if (this.isMuted) return
    const current = this.latestMetrics ?? this.attempt.task.state.metrics
    this.metrics = this.latestMetrics =
      mode === 'add' ? addAmounts(current, { [name]: amount }) : { ...current, [name]: amount }
    this.flushSoon()
  }

  log(level: NonNullable<EventDetail['level']>, message: string, given?: unknown): void {
    if (this.isMuted) return
    const { attempt } = this
    const plain = given instanceof Error ? { name: given.name, message: given.message } : given
    const data = attempt.redactor.value(attempt.storable(plain, 'The log data'))
    const detail = { level, message: attempt.redactor.text(messageOf(message)), data }
    void attempt.change((now) => this.emit('log', detail, now))
  }

  /** For the engine's own remarks about new work, which are made once however the executor replays. */
  warn(message: string): void {
    const detail = { level: 'warn', message: this.attempt.errorText(message) } as const
    void this.attempt.change((now) => this.emit('log', detail, now))
  }

  usage(amounts: Usage): void {
    for (const [name, amount] of Object.entries(amounts)) checkAmount(name, amount)
    if (this.isMuted) return
    void this.attempt.change((now) => this.attempt.run.addUsage(this.attempt.task, amounts, now))
  }

  cancelNote(note: string): void {
    const { run, task } = this.attempt
    const cancel_note = this.attempt.errorText(note)
    if (cancel_note === task.state.cancel_note) return
    void this.attempt.change((now) => run.update(task, { cancel_note }, now))
  }

  /** Hands over what is buffered. The possible start of a secret stays back until it is `last`. */
  flush(last = false): void {
    const { run, task, redactor } = this.attempt
    const { report, metrics, restarts } = this
    const masked = redactor.text(this.text)
    const text = masked.slice(0, masked.length - (last ? 0 : redactor.openTail(masked)))
    if (!text && !report && !metrics) return
    this.text = masked.slice(text.length)
    this.report = this.metrics = undefined
    if (text) this.restarts = false
    void this.attempt.change((now) => {
      const offset = restarts ? 0 : (run.streamed?.get(task.index)?.length ?? 0)
      if (text) this.emit('delta', { text, offset }, now)
      if (metrics) run.update(task, { metrics }, now)
      // A poll that has nothing new to say stores nothing.
      if (
        !report ||
        (report.progress === task.state.progress && report.message === task.state.message)
      )
        return
      run.update(task, report, now)
      this.emit('progress', report, now)
    })
  }

  close(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    this.flush(true)
  }

  private flushSoon(): void {
    if (this.timer) return
    this.flush()
    this.timer = setTimeout(() => {
      this.timer = undefined
      this.flush()
    }, MERGE_MS).unref()
  }

  private emit(type: EventType, detail: EventDetail, now: number): void {
    const { run, task, runtime } = this.attempt
    const limit = runtime.limits.event_bytes
    if (run.eventBytes > limit) return
    run.emit(type, task, now, detail)
    if (run.eventBytes <= limit) return
    const message = `Further logs, deltas and progress are dropped: the limit event_bytes is ${limit}.`
    run.emit('log', task, now, { level: 'warn', message })
  }
}
