import type { Clock } from '../../clock.js'
import type { Call } from './call.js'

interface Wait {
  call: Call
  /** When the wait was over or will be. Nothing, if that is not known yet. */
  dueAt: () => number | undefined
  resume: () => void
}

/** The calls of one execution that wait for a time, an answer or children. */
export class OpenWaits {
  private readonly open = new Set<Wait>()
  /** Those that are over, with the one that was over first at the end. */
  private due: Wait[] = []
  /** The one that was resumed last, until it has an outcome, starts work or waits again. */
  private resumed: Call | undefined
  private isStale = false
  private cancelTimer: (() => void) | undefined

  constructor(
    private readonly clock: Clock,
    private readonly onChange: () => void,
  ) {}

  get ids(): string[] {
    return Array.from(this.open, ({ call }) => call.id)
  }

  get isEmpty(): boolean {
    return this.open.size === 0
  }

  add(call: Call, dueAt: Wait['dueAt']): Promise<void> {
    return new Promise((resume) => {
      this.open.add({ call, dueAt, resume })
      this.lookAgain()
    })
  }

  /** Says that an answer or the end of a child may have come. */
  lookAgain(): void {
    this.isStale = true
    this.onChange()
  }

  settled(call: Call): void {
    if (this.resumed === call) this.resumed = undefined
  }

  /**
   * Resumes the wait that was over first, and gives whether one is under way. They go one at a time,
   * so that a race is won by what happened first, however late the task is woken.
   */
  resumeNext(): boolean {
    if (this.resumed) return true
    if (this.isStale && this.due.length === 0) this.findDue()
    const wait = this.due.pop()
    if (!wait) return false
    this.open.delete(wait)
    this.resumed = wait.call
    wait.resume()
    return true
  }

  /** While the task is suspended, the backend keeps the time. */
  stopTimer(): void {
    this.cancelTimer?.()
    this.cancelTimer = undefined
  }

  private findDue(): void {
    const now = this.clock.now()
    const timed = Array.from(this.open, (wait) => ({ wait, time: wait.dueAt() ?? Infinity }))
    const over = timed.filter(({ time }) => time <= now).toSorted((a, b) => a.time - b.time)
    this.due = over.map(({ wait }) => wait).toReversed()
    this.isStale = false
    this.stopTimer()
    const next = timed.reduce(
      (first, { time }) => (time > now && time < first ? time : first),
      Infinity,
    )
    if (next !== Infinity) this.cancelTimer = this.clock.at(next, () => this.lookAgain())
  }
}
