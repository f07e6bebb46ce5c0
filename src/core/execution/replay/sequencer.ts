// Hands outcomes to the code of one scope, one in each turn: first the stored ones, in the order in which
// they were delivered before, and then new ones as they come. That order is what makes a replay repeat itself.
import TinyQueue from 'tinyqueue'
import type { StepCall, StepRecord } from '../../model/stored.js'
import { someOf } from '../../nearest.js'
import type { Steps } from '../steps.js'
import type { Blame } from './blame.js'
import { Call } from './call.js'
import { Cause, Doubt, keyOf, type Entry, type History, type Sighting } from './history.js'
import { OutsideWork } from './outside-work.js'
import { afterTurn, currentTurn } from './turns.js'

/** How long a replay waits for a stored call that follows work outside steps. */
const LOOSE_CALL_MS = 5000
/** A long replay lets the event loop run after this many turns. */
const TURNS_BEFORE_PAUSE = 256

export interface CallOptions {
  once?: boolean | undefined
  /** The name is the engine's own. */
  internal?: boolean
  source?: string | undefined
}

const byOrder = (a: Call, b: Call): number => (a.order ?? 0) - (b.order ?? 0)

export class Sequencer {
  /** No more outcomes are delivered, and no more work is started. */
  isClosed = false
  /** Whether what the code does now, it has done before. */
  isReplaying: boolean
  private cause = new Cause()
  private readonly uses = new Map<string, { all: number; loose: number }>()
  private readonly outside = new OutsideWork()
  /** Calls that are in no stored place, while records of their name are left. */
  private parked: { call: Call; resume: (call: Call) => void }[] = []
  /** Calls that wait for leave to begin their work. */
  private readonly queued = new Map<Call, () => void>()
  /** Calls with a stored place in the order. The early ones were delivered out of turn. */
  private readonly stored = new TinyQueue<Call>([], byOrder)
  private readonly early = new TinyQueue<Call>([], byOrder)
  /** Calls without one whose work has begun, in the order of that. */
  private readonly begun = new Set<Call>()
  /** Calls without one that have ended, in the order of that. */
  private readonly ended = new Set<Call>()
  private isScheduled = false
  /** The next outcome waits until its place in the order is durable. */
  private isMarking = false
  private turns = 0
  private looseTimer: NodeJS.Timeout | undefined
  private hasGivenUp = false

  /** `turn` is the one in which the scope's code starts. */
  constructor(
    private readonly steps: Steps,
    private readonly history: History,
    readonly blame: Blame,
    private turn: number,
    readonly owner?: Call,
  ) {
    this.isReplaying = history.hasMore
  }

  /** Whether it is about to do something, or waits for a call that the code has yet to make. */
  get isActive(): boolean {
    return this.isScheduled || this.isMarking || this.looseTimer !== undefined
  }

  /** The scope's code starts or goes on in this turn, for a reason that a replay has too. */
  beginTurn(): void {
    this.outside.mark()
    this.turn = currentTurn()
  }

  /** Resolves once it is known which record belongs to the call. */
  enter(
    name: string,
    kind: StepRecord['kind'],
    { once = false, internal, source }: CallOptions,
  ): Promise<Call> {
    const { cause, history } = this
    const key = keyOf(name, internal)
    const uses = this.uses.get(key) ?? { all: 0, loose: 0 }
    this.uses.set(key, uses)
    const isLoose = currentTurn() !== this.turn
    const sameCause = cause.count(key)
    const sighting: Sighting = {
      key,
      use: ++uses.all,
      cause,
      nth: isLoose ? uses.loose++ : sameCause,
      isLoose,
      origin: this.outside.origin,
      source,
    }
    const hasRaced = isLoose && !this.isClosed && this.outside.hasRaced(key)
    const place: StepCall = {
      name,
      internal: internal || undefined,
      parent: this.owner?.id,
      use: sighting.use > 1 ? sighting.use : undefined,
      after: cause.id,
      nth: sighting.nth || undefined,
      loose: isLoose || undefined,
      raced: hasRaced || undefined,
      source,
    }
    const call = new Call(this.steps, this, kind, once, sighting, place)
    if (hasRaced) this.steps.warnOfRace(name)
    this.schedule()
    return new Promise((resume) => {
      if (this.steps.findLegacy(call)) return this.admit(call, resume)
      const found = (hasRaced && history.doubtOfRace(key)) || history.match(sighting)
      if (found) this.identify(call, found, resume)
      else this.parked.push({ call, resume })
    })
  }

  start(call: Call): Promise<void> {
    this.steps.waits.settled(call)
    return new Promise((resume) => {
      const isQuiet = !this.history.hasMore && this.stored.length === 0 && !this.steps.hasLegacy
      this.queued.set(call, resume)
      if (isQuiet && this.mayPay(call)) this.begin(call)
      else this.schedule()
    })
  }

  /** The call does no work any more, for now or for good. */
  stopped(call: Call): void {
    this.begun.delete(call)
    this.steps.stopped(call)
  }

  finished(call: Call): void {
    if (call.order === undefined) this.ended.add(call)
    this.steps.noteOutcome(call)
  }

  /** Resolves when it is the call's turn. */
  ready(call: Call): Promise<void> {
    this.steps.stopped(call)
    // The order no longer matters, and the code should get to its `finally`.
    if (this.steps.attempt.isStopping) return Promise.resolve()
    this.schedule()
    return new Promise((deliver) => (call.deliver = deliver))
  }

  /** Gives whether the stored outcomes were handed out rightly, as far as the end of the code shows. */
  verify(): boolean {
    const doubt = this.history.leftOver()
    if (doubt) this.steps.stopForDoubt(doubt.reason)
    return doubt === undefined
  }

  close(): void {
    this.isClosed = true
    this.outside.close()
    this.stopWaitingForLoose()
  }

  schedule(): void {
    if (this.isScheduled) return
    this.isScheduled = true
    const advance = (): void => {
      this.isScheduled = false
      if (!this.isClosed && !this.isMarking && !this.steps.attempt.isOver) this.advance()
    }
    if (++this.turns % TURNS_BEFORE_PAUSE === 0) setImmediate(advance)
    else afterTurn(advance)
  }

  private identify(call: Call, found: Entry | Doubt | 'new', resume: (call: Call) => void): void {
    if (found instanceof Doubt) return this.steps.stopForDoubt(found.reason)
    if (found === 'new') {
      call.id = this.steps.newId(call)
      call.isNew = true
      if (this.history.expectsCalls(call.sighting.cause)) call.place.added = true
      this.isReplaying = false
    } else {
      call.id = found.id
      call.record = found.record
      call.order = found.record.seq
      if (!found.isEmpty) call.place = found.call
    }
    this.admit(call, resume)
  }

  private admit(call: Call, resume: (call: Call) => void): void {
    const { id, kind, record, order } = call
    if (record?.status === 'again' && record.kind !== kind) call.record = undefined
    else if (record && record.kind !== kind)
      return this.steps.stopForChange(
        `"${id}" was a ${record.kind} when this task ran before, and is a ${kind} now. Rename it.`,
      )
    if (order !== undefined) (record?.early ? this.early : this.stored).push(call)
    else if (!this.history.hasMore && this.stored.length === 0) this.isReplaying = false
    this.stopWaitingForLoose()
    resume(call)
  }

  /** Does the first thing that can be done, from the surest to the last resort. */
  private advance(): void {
    const { history, steps } = this
    if (this.identifyParked((call) => history.isLeftBehind(call.sighting)) === 'identified')
      return this.schedule()
    const [first, early, next] = [this.stored.peek(), this.early.peek(), history.next]
    const isFirstNext = first !== undefined && (first.order ?? 0) <= (next?.record.seq ?? Infinity)
    const isLooseDue = !this.hasGivenUp && history.overdue(this.cause).length > 0
    const isStalled =
      isLooseDue || history.expectsCalls(this.cause) || (next !== undefined && !isFirstNext)
    const isEarlyDue = isStalled && history.passed >= (early?.record?.behind ?? -Infinity)
    if (early && (isEarlyDue || (first ? byOrder(early, first) < 0 : !isLooseDue)))
      return this.deliverStored(this.early)
    if (first && !isStalled) return this.deliverStored(this.stored)

    const doubt = this.identifyParked(() => true)
    if (doubt === 'identified') return this.schedule()
    for (const call of this.queued.keys()) {
      const inserted = call.isNew && history.doubtOfInsertion(call.sighting, call.isOnce)
      if (inserted) return steps.stopForDoubt(inserted.reason)
    }
    for (const call of this.queued.keys())
      if (call.order === undefined && this.mayPay(call)) this.begin(call)
    const isResuming = !this.owner && steps.waits.resumeNext()
    if (isLooseDue || (!isFirstNext && this.isLooseNext(next, first)))
      return this.waitForLoose(first)
    // The pass that began a wait went on with the stored outcomes meanwhile.
    const [ended] = this.ended
    if (first && ended && !ended.isNew && ended.kind !== 'step' && this.begun.size === 0)
      return this.deliverStored(this.stored)
    if (this.deliverNew(isStalled) || isResuming || (isStalled && this.begun.size > 0)) return
    if (first) return this.deliverStored(this.stored)
    if (doubt) return steps.stopForDoubt(doubt.reason)
    const [unpaid] = this.queued.keys()
    if (unpaid) return this.refusePayment(unpaid)
    steps.suspendWhenIdle()
  }

  /** Identifies the first parked call that can be. Otherwise gives why the first one cannot. */
  private identifyParked(isDue: (call: Call) => boolean): Doubt | 'identified' | undefined {
    let doubt: Doubt | undefined
    for (const [index, { call, resume }] of this.parked.entries()) {
      if (!isDue(call)) continue
      const found = this.history.matchMoved(call.sighting)
      if (found instanceof Doubt) {
        doubt ??= found
        continue
      }
      this.parked.splice(index, 1)
      this.identify(call, found, resume)
      return 'identified'
    }
    return doubt
  }

  private begin(call: Call): void {
    if (!this.steps.mayBegin(call)) return
    const resume = this.queued.get(call)
    this.queued.delete(call)
    if (call.order === undefined) this.begun.add(call)
    this.steps.started(call)
    resume?.()
  }

  /** A call that is done again in its old place holds back those after it. */
  private deliverStored(queue: TinyQueue<Call>): void {
    const call = queue.peek()
    if (call && this.queued.has(call)) this.begin(call)
    if (!call?.deliver) {
      if (this.owner || !this.steps.waits.resumeNext()) this.steps.suspendWhenIdle()
      return
    }
    queue.pop()
    if (queue === this.stored) this.history.pass(call.order ?? 0)
    this.handOver(call, queue === this.early)
  }

  /**
   * Gives whether a new outcome was delivered, or is about to be. If the history cannot go on without it,
   * its step was added to the code, and is marked so that later replays deliver it at the same point.
   */
  private deliverNew(isEarly: boolean): boolean {
    // Branches that go on to calls of the same name must get there in the order in which they began.
    const keepsOrder = isEarly && this.history.hasSiblings && this.begun.size > 0
    const [call] = keepsOrder ? this.begun : this.ended
    if (!call?.deliver) return call !== undefined
    this.begun.delete(call)
    this.ended.delete(call)
    if (isEarly) void this.handOverEarly(call)
    else this.handOver(call, false)
    return true
  }

  private async handOverEarly(call: Call): Promise<void> {
    const { record } = call
    const seq = this.steps.nextSeq()
    const { passed } = this.history
    const behind = Number.isFinite(passed) ? passed : undefined
    this.isMarking = true
    if (record) await this.steps.hold(() => call.write({ ...record, early: true, behind, seq }))
    this.isMarking = false
    if (!this.isClosed) this.handOver(call, true)
  }

  private handOver(call: Call, isEarly: boolean): void {
    const { cause } = call.sighting
    if (!call.isNew && !call.record?.early) this.overtakeLoose()
    this.cause = isEarly
      ? new Cause(call.id, cause.base ?? cause, cause.depth + 1)
      : new Cause(call.id)
    const hasMore = this.history.hasMore || this.stored.length > 0 || this.steps.hasLegacy
    this.isReplaying = call.isReplayed && hasMore
    this.stopWaitingForLoose()
    this.beginTurn()
    call.deliver?.()
    this.schedule()
  }

  /** The stored calls that may have been paid for and have not been reached, in this scope and around it. */
  private unreached(): Pick<Entry, 'id'>[] {
    const around = this.owner ? this.owner.scope.unreached() : this.steps.unreachedLegacy()
    return [...this.history.unreached(), ...around]
  }

  /** A new paid call waits until all that were stored have been reached, since it may be one of them renamed. */
  private mayPay(call: Call): boolean {
    return !call.isNew || !(call.isOnce || call.kind === 'spawn') || this.unreached().length === 0
  }

  private refusePayment(call: Call): void {
    const unreached = this.unreached()
    if (unreached.length === 0) return
    const names = someOf(
      unreached.map(({ id }) => `"${id}"`),
      5,
    )
    this.steps.stopForChange(
      `The new ${call.kind === 'spawn' ? 'spawn' : 'once step'} "${call.id}" would run, while the stored ${names} is not reached, so the same thing might be paid for twice. ` +
        'Restore the code and resume the run, or resume it with accept_changes to go on with the new code.',
    )
  }

  private isLooseNext(next: Entry | undefined, first: Call | undefined): boolean {
    if (!next?.call.loose || next.record.optional || this.hasGivenUp) return false
    const isLeftBehind = first && this.steps.seqOf(first.place.after) >= (next.record.seq ?? 0)
    return !isLeftBehind && !this.history.isRedoneBefore(next)
  }

  /**
   * The code may be busy outside steps, on its way to a stored call. It may also have changed, so that
   * the call never comes, and nothing tells these apart but time.
   */
  private waitForLoose(first: Call | undefined): void {
    const isAnythingHeld =
      first ?? (this.ended.size > 0 || this.queued.size > 0 || !this.steps.waits.isEmpty)
    if (!isAnythingHeld) return
    this.looseTimer ??= setTimeout(() => {
      this.looseTimer = undefined
      this.hasGivenUp = true
      this.schedule()
    }, LOOSE_CALL_MS)
  }

  /** A call that has not come in its place cannot be one that a later outcome leads to. */
  private overtakeLoose(): void {
    for (const entry of this.history.overdue(this.cause)) {
      this.outside.watch()
      entry.overtakenAt ??= this.outside.mark()
    }
  }

  private stopWaitingForLoose(): void {
    clearTimeout(this.looseTimer)
    this.looseTimer = undefined
  }
}
