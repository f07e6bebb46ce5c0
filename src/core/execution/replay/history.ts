// The stored calls of one scope: those of the executor itself, or those made inside one step.
// It says which record belongs to a call, or that this cannot be known.
import type { StepCall, StepRecord } from '../../model/stored.js'
import { someOf } from '../../nearest.js'

/** The outcome whose delivery led to a call. The start of the scope is one without an id. */
export class Cause {
  /** How many of its calls may have been added to the code. */
  strays = 0
  private calls: Map<string, { count: number; depth: number }> | undefined

  /**
   * An outcome that came out of turn is that of a step which was added later. What it leads to may be
   * stored under `base`, the cause that the added steps follow. `depth` counts them.
   */
  constructor(
    readonly id?: string,
    readonly base?: Cause,
    readonly depth = 0,
  ) {}

  callsOf(key: string): { count: number; depth: number } | undefined {
    return this.calls?.get(key)
  }

  /** Gives how many calls of this name the outcome has led to before. */
  count(key: string, depth = 0): number {
    const calls = this.calls?.get(key) ?? { count: 0, depth }
    ;(this.calls ??= new Map()).set(key, calls)
    return calls.count++
  }
}

/** A call as the executor has just made it. */
export interface Sighting {
  key: string
  /** Counts the calls of this name from 1. */
  use: number
  cause: Cause
  /** Counts those with the same cause from 0, or for a loose call, the loose ones. */
  nth: number
  isLoose: boolean
  /** The latest mark of `OutsideWork` that it follows from. */
  origin: number
  source: string | undefined
}

export interface Entry {
  id: string
  record: StepRecord
  call: StepCall
  key: string
  isCalled: boolean
  /** It, or a step inside it, may have been paid for. */
  isPaid: boolean
  /** Nothing is lost if it is never reached. */
  isEmpty: boolean
  /** The mark from which the replay went on without this call. */
  overtakenAt?: number
}

/** Why the engine cannot be sure which record belongs to a call. */
export class Doubt {
  constructor(readonly reason: string) {}
}

interface Named {
  byUse: Map<number, Entry>
  /** Those that are not empty, in the order of their use. */
  entries: Entry[]
  /** How many of those have not been called. */
  left: number
  hasRaced: boolean
  /** A paid one that was handed out while the calls may have been out of step with their records. */
  paidInDoubt?: Entry
}

/** The engine's own waits have names of their own, which no name of the executor can equal. */
export function keyOf(name: string, isInternal: boolean | undefined): string {
  return `${isInternal ? '!' : '='}${name}`
}

function placeOf(key: string, after: string | undefined, nth: number, isLoose = false): string {
  return JSON.stringify(isLoose ? [key, nth] : [key, nth, after])
}

/** Whether the call took the place of others. If its outcome came in turn, those were made beside it. */
function standsIn({ call, record }: Entry): boolean {
  return call.added === true && (record.seq === undefined || record.early === true)
}

function quoted(entries: readonly Entry[]): string {
  return someOf(
    entries.map(({ id }) => `"${id}"`),
    5,
  )
}

export class History {
  private readonly names = new Map<string, Named>()
  private readonly places = new Map<string, Entry>()
  /** By `seq`, without those that were delivered out of turn. */
  private readonly ordered: Entry[]
  private position = 0
  /** How many calls each outcome has yet to lead to. */
  private readonly expected = new Map<string | undefined, number>()
  /** The calls that were made after each outcome, and before the next. */
  private readonly following = new Map<string | undefined, Set<Entry>>()
  private readonly unreachedPaid = new Set<Entry>()
  private openLeft = 0
  /** Set if some outcome led to several calls of one name. */
  hasSiblings = false
  /** Records up to this `seq` were made when a failure that has since been repeated still stood. */
  private redoneUntil = -Infinity
  /** The `seq` of the first such failure. */
  private redoneFrom = Infinity
  /** Names whose records were handed out on less than full evidence. */
  private readonly unproven = new Map<string, Entry>()
  private hasComeLate = false
  /** After a repeated failure, a name that is used many times went on: with the next item, or with this one. */
  private mayHaveShifted = false
  /** The work of a repeated failure was edited, so other differences in source text say nothing. */
  private isEdited = false

  constructor(
    entries: readonly Entry[],
    private readonly seqOf: (id: string | undefined) => number,
    private readonly isRedone: (id: string | undefined) => boolean,
  ) {
    for (const entry of entries.toSorted((a, b) => (a.call.use ?? 1) - (b.call.use ?? 1)))
      this.add(entry)
    this.ordered = entries
      .filter(({ record }) => record.seq !== undefined && !record.early)
      .toSorted((a, b) => (a.record.seq ?? 0) - (b.record.seq ?? 0))
  }

  /** The record whose outcome was delivered next. */
  get next(): Entry | undefined {
    return this.ordered[this.position]
  }

  /** Whether the executor has yet to get as far as it did before. */
  get hasMore(): boolean {
    return this.next !== undefined || this.openLeft > 0
  }

  /** Whether an outcome led to calls before that it has not led to now. */
  expectsCalls({ id, base }: Cause): boolean {
    return Boolean(this.expected.get(id) || (base && this.expected.get(base.id)))
  }

  /**
   * The calls that should come before the next outcome, and that may follow work outside steps. Work that
   * took no time before may take some now, unless as many other calls were made in their stead.
   */
  overdue({ id, base, strays }: Cause): Entry[] {
    const missing = [...this.uncalledAfter(id), ...(base ? this.uncalledAfter(base.id) : [])]
    const loose = missing.filter(({ call }) => call.loose)
    return base || missing.length - loose.length <= strays ? loose : missing
  }

  /** Those that may have been paid for, and that the executor should still reach. */
  unreached(): Entry[] {
    return [...this.unreachedPaid].filter((entry) => !this.isRedoneBefore(entry))
  }

  /** Whether the record was made on a path that a repeated failure may have changed. */
  isRedoneBefore({ record, call }: Entry): boolean {
    return this.redoneUntil >= (record.seq ?? this.seqOf(call.after))
  }

  /** Notes that outcomes up to this one have been delivered, or passed over. */
  pass(seq: number): void {
    while ((this.next?.record.seq ?? Infinity) <= seq) this.position++
  }

  /** Gives nothing if other calls must be seen first. */
  match(sighting: Sighting): Entry | Doubt | 'new' | undefined {
    const named = this.names.get(sighting.key)
    const found = named && this.inPlace(sighting, named)
    const isStray = !found || (!(found instanceof Doubt) && standsIn(found))
    if (isStray && !sighting.isLoose) sighting.cause.strays++
    if (!named) return 'new'
    if (found instanceof Doubt) return found
    if (!found) return named.left === 0 ? this.asNew(sighting, named) : undefined
    // The first call after a repeated failure looks the same whether it is a new call or the old one.
    const { id, base } = sighting.cause
    return this.take(found, sighting, this.isRedone(id) || this.isRedone(base?.id))
  }

  /** Whether the record that a moved call would get was due before the outcomes delivered so far. */
  isLeftBehind({ key, use }: Sighting): boolean {
    const { isCalled = true, record } = this.names.get(key)?.byUse.get(use) ?? {}
    return !isCalled && !record?.early && (record?.seq ?? Infinity) <= this.passed
  }

  /** For a call that is in no stored place, once no other call can take the records of its name. */
  matchMoved(sighting: Sighting): Entry | Doubt | 'new' {
    const named = this.names.get(sighting.key)
    if (!named) return 'new'
    const counted = named.byUse.get(sighting.use)
    const found = counted?.isCalled ? named.entries.find((entry) => !entry.isCalled) : counted
    // A gap in the uses is a step that was running when the process died.
    if (!found || found.isEmpty) return this.asNew(sighting, named)
    if (!this.isRedoneBefore(found) || named.entries.length === 1) {
      if (found.record.seq !== undefined && !found.record.early)
        this.pass(Math.min(this.seqOf(found.call.after), found.record.seq - 1))
      return this.take(found, sighting, true)
    }
    // Sleeping again does no harm, while the start of another sleep could cut this one short.
    if (found.record.optional || found.record.kind === 'sleep') return 'new'
    const left = named.entries.filter((entry) => !entry.isCalled)
    return new Doubt(
      `A repeated failure has led to a further call of "${found.call.name ?? found.id}", which may or may not be the stored ${quoted(left)}.`,
    )
  }

  /** At the end of the scope: records that are left over show that the others were handed out wrongly. */
  leftOver(): Doubt | undefined {
    for (const [key, taken] of this.unproven) {
      const left = this.names
        .get(key)
        ?.entries.filter(({ isCalled, record }) => !isCalled && record.status === 'done')
      if (left?.length && this.isRedoneBefore(taken))
        return new Doubt(
          `After a repeated failure, ${quoted([taken])} may have gone to another call than it was stored for, since ${quoted(left)} is no longer reached.`,
        )
    }
    return undefined
  }

  /**
   * For a new call that lengthens a row of finished calls of its name. The code may as well have put it
   * at the front of that row, and then each of the others got the outcome of its neighbour.
   */
  doubtOfInsertion(
    { key, use, cause, nth, isLoose }: Sighting,
    isOnce: boolean,
  ): Doubt | undefined {
    const before = this.names.get(key)?.byUse.get(use - 1)
    if (!before?.isCalled || isLoose || this.redoneUntil > -Infinity) return undefined
    const { id, call, record } = before
    if (record.status !== 'done' || record.optional || call.added || call.internal) return undefined
    const isInSequence = cause.id === id && this.overdue(new Cause(id)).length > 0
    // A plain step that was running at a crash has left no record, but a once step always has.
    const isInParallel = isOnce && nth > 0 && cause.id === call.after && !call.loose
    if (!isInSequence && !isInParallel) return undefined
    return new Doubt(
      `"${call.name ?? id}" is called more often in a row than before, so ${quoted([before])} may have gone to another call than it was stored for.`,
    )
  }

  /** A branch that raced another of the same name shows that the order of their records is chance. */
  doubtOfRace(key: string): Doubt | undefined {
    const loose = this.names
      .get(key)
      ?.entries.filter(({ call, record }) => call.loose && !record.optional)
    if (!loose?.length) return undefined
    return new Doubt(
      `Parallel branches wait for something outside steps before they call ${quoted(loose)}, so the order of these calls is chance.`,
    )
  }

  /** The `seq` up to which outcomes have been delivered, or passed over. */
  get passed(): number {
    return this.ordered[this.position - 1]?.record.seq ?? -Infinity
  }

  private add(entry: Entry): void {
    const { key, call, record } = entry
    const named: Named = this.names.get(key) ?? {
      byUse: new Map(),
      entries: [],
      left: 0,
      hasRaced: false,
    }
    this.names.set(key, named)
    const use = call.use ?? 1
    if (!entry.isEmpty || !named.byUse.has(use)) named.byUse.set(use, entry)
    const place = placeOf(key, call.after, call.nth ?? 0, call.loose)
    if (!entry.isEmpty || !this.places.has(place)) this.places.set(place, entry)
    if (entry.isEmpty) return
    named.entries.push(entry)
    named.left++
    named.hasRaced ||= call.raced === true
    this.hasSiblings ||= !call.loose && call.nth !== undefined
    if (entry.isPaid && !record.optional) this.unreachedPaid.add(entry)
    const peers = this.following.get(call.after) ?? new Set()
    if (!record.optional) this.following.set(call.after, peers.add(entry))
    this.expect(entry, 1)
  }

  private uncalledAfter(id: string | undefined): Entry[] {
    return [...(this.following.get(id) ?? [])].filter((entry) => !this.isRedoneBefore(entry))
  }

  private expect({ call, record }: Entry, change: 1 | -1): void {
    if (!call.loose) this.expected.set(call.after, (this.expected.get(call.after) ?? 0) + change)
    if (record.seq === undefined && record.status !== 'again') this.openLeft += change
  }

  private inPlace(
    { key, use, cause, nth, isLoose }: Sighting,
    named: Named,
  ): Entry | Doubt | undefined {
    const free = (entry: Entry | undefined): Entry | undefined =>
      entry?.isCalled ? undefined : entry
    const own = free(this.places.get(placeOf(key, cause.id, (cause.callsOf(key)?.count ?? 1) - 1)))
    if (own) return own
    const { base, depth } = cause
    const earlier = base?.callsOf(key)
    const beforeAdded = base && free(this.places.get(placeOf(key, base.id, earlier?.count ?? 0)))
    if (base && beforeAdded) {
      base.count(key, depth)
      if (!earlier || earlier.depth === depth || beforeAdded.record.optional) return beforeAdded
      return new Doubt(
        `Only some of the parallel calls of ${quoted([beforeAdded])} come after an added step, so their order is not known.`,
      )
    }
    const counted = free(named.byUse.get(use))
    const isAfterSame =
      counted?.call.after === cause.id || (base && counted?.call.after === base.id)
    if (counted?.call.loose && isAfterSame) return counted
    const loose = isLoose ? free(this.places.get(placeOf(key, undefined, nth, true))) : undefined
    return loose && !this.isRedoneBefore(loose) ? loose : undefined
  }

  private asNew(sighting: Sighting, named: Named): Entry | Doubt | 'new' {
    const { key, use } = sighting
    const taken = this.unproven.get(key)
    if (taken && (this.hasComeLate || this.isRedoneBefore(taken)))
      return new Doubt(
        `"${taken.call.name ?? taken.id}" is called more often than before, so ${quoted([taken])} may have gone to another call than it was stored for.`,
      )
    const empty = named.byUse.get(use)
    return empty?.isEmpty && !empty.isCalled && empty.record.kind !== 'spawn'
      ? this.take(empty, sighting, false)
      : 'new'
  }

  /** Why a record that is in the call's place may still not be the call's own. */
  private objectionTo(entry: Entry, { origin, source }: Sighting): Doubt | 'new' | undefined {
    const { key, call, record } = entry
    const named = this.names.get(key)
    const raced = call.loose && named?.hasRaced && this.doubtOfRace(key)
    if (raced) return raced
    if (origin >= (entry.overtakenAt ?? Infinity))
      return new Doubt(
        `${quoted([entry])} was not called in its place, and a later call has its name. That may be another call.`,
      )
    if (record.status === 'again' && named?.paidInDoubt)
      return new Doubt(
        `After a repeated failure, ${quoted([named.paidInDoubt])} may have gone to another call than it was stored for. Repeating ${quoted([entry])} might then pay twice.`,
      )
    const isComparable = record.kind === 'step' && !this.isEdited && record.redone === undefined
    const isOther =
      isComparable &&
      record.status === 'done' &&
      this.isRedoneBefore(entry) &&
      this.seqOf(call.after) >= this.redoneFrom &&
      call.source !== source
    if (!isOther) return undefined
    return !entry.isPaid || record.optional
      ? 'new'
      : new Doubt(
          `${quoted([entry])} was stored after a failure that has since been repeated, and is now called with other work.`,
        )
  }

  private take(entry: Entry, sighting: Sighting, isUnproven: boolean): Entry | Doubt | 'new' {
    const { key, call, record } = entry
    const named = this.names.get(key)
    const objection = this.objectionTo(entry, sighting)
    if (objection) return objection
    entry.isCalled = true
    if (record.redone !== undefined) {
      this.isEdited ||= call.source !== sighting.source
      this.redoneFrom = Math.min(this.redoneFrom, record.seq ?? Infinity)
    }
    this.redoneUntil = Math.max(this.redoneUntil, record.redone ?? -Infinity)
    if (entry.isEmpty || !named) return entry
    named.left--
    this.unreachedPaid.delete(entry)
    this.following.get(call.after)?.delete(entry)
    this.expect(entry, -1)
    this.hasComeLate ||= !record.early && !call.loose && (record.seq ?? Infinity) <= this.passed
    if (isUnproven && record.kind !== 'sleep' && !record.optional) {
      this.unproven.set(key, entry)
      this.mayHaveShifted ||= named.entries.length > 1 && this.isRedoneBefore(entry)
    }
    if (this.mayHaveShifted && entry.isPaid && record.status === 'done') named.paidInDoubt ??= entry
    return entry
  }
}
