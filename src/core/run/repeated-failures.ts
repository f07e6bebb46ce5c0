// Which failed steps are done again. Each retry or resume gives every failure that may be repeated one
// more try. Those that ended the attempt take it at once, and so do those on which nothing was built.
// The others stay failed, and keep their tries in case the executor turns out to fail because of them.
import { groupBy } from '../group-by.js'
import { copyWith } from '../model/large-fields.js'
import type { StepRecord } from '../model/stored.js'
import { areAlike, hasPaidFallback, type PastCall } from './fallbacks.js'
import {
  hasUnknownOutcome,
  isLegacy,
  legacyOrder,
  mayHavePaid,
  parentOf,
  type StepRecords,
} from './step-records.js'

export interface RepeatRules {
  /** Whether a step that did not finish may be done again. */
  mayRepeat(record: StepRecord): boolean
  /** A spawn with what its children leave to the next ones, as `inherited`. */
  withInherited(id: string, spawn: StepRecord): StepRecord
}

export interface RestartOptions {
  /** The steps whose errors ended the attempt. Empty for an error of the executor's own, and absent if it was stopped. */
  blamed: readonly string[] | undefined
  /** Restarts only what was called inside this step. */
  within?: string
  /** Even failures that were built on are done again. */
  repeatsCaught?: boolean | undefined
}

/** One task's steps while they are being changed. */
export class StepRepeater {
  readonly changes = new Map<string, StepRecord>()
  private readonly records: Map<string, StepRecord>
  private readonly children: Map<string | undefined, string[]>
  private readonly sleeps: Map<string | undefined, string[]>
  private readonly lastSeq: number

  constructor(
    stored: StepRecords,
    private readonly rules: RepeatRules,
  ) {
    this.records = new Map(stored)
    this.children = groupBy([...stored.keys()], (id) => parentOf(id, stored))
    const sleeps = [...stored.keys()].filter((id) => this.get(id).kind === 'sleep')
    this.sleeps = groupBy(sleeps, (id) => parentOf(id, stored))
    // Writing a record moves it to the end, which would change an order that is only implied.
    for (const [id, seq] of legacyOrder(stored))
      if (this.get(id).seq === undefined) this.update(id, { seq })
    this.lastSeq = [...stored.values()].reduce((last, { seq = 0 }) => Math.max(last, seq), 0)
  }

  /** Prepares the steps for the next attempt. */
  restart({ blamed, within, repeatsCaught = false }: RestartOptions): void {
    this.grantTries(within)
    const culprits = new Set(blamed)
    const ownErrors = blamed?.length === 0 ? [within] : this.innermost(culprits)
    for (const scope of ownErrors)
      for (const id of this.failuresIn(scope)) this.update(id, { suspect: true })
    this.repeatIn(within, (id) => repeatsCaught || culprits.has(id))
  }

  /**
   * For an attempt that would end with an error. Repeats the failures that stayed and that the error
   * comes from, and gives whether the executor should run again. `isNew` names this execution's outcomes.
   */
  repeatCauses(
    blamed: readonly string[],
    isNew: ReadonlySet<string>,
    hasMoreAttempts: boolean,
  ): boolean {
    const culprits = new Set(blamed)
    const scopes = new Set(blamed.map((id) => parentOf(id, this.records)))
    const held = new Set(
      [...scopes].flatMap((scope) => [
        ...this.held(scope, (id) => culprits.has(id), hasMoreAttempts),
      ]),
    )
    const owed = blamed.filter((id) => this.hasTry(id) && !held.has(id))
    if (owed.length > 0) return this.repeatWithThrowers(owed, blamed)
    for (const scope of blamed.length === 0 ? [undefined] : this.innermost(culprits)) {
      const newest = this.suspectIn(scope, hasMoreAttempts)
      if (newest === undefined) continue
      const throwers = blamed.filter(
        (id) => id === scope || this.get(id).blamed?.includes(scope ?? ''),
      )
      if (!throwers.every((id) => this.rules.mayRepeat(this.get(id)))) continue
      // An error that follows new work may be a passing one. Only one that a replay gives again counts.
      const isConfirmed = this.get(newest).probed || [...isNew].every((id) => culprits.has(id))
      this.update(newest, { probed: true })
      for (const id of throwers) this.repeat(id)
      if (isConfirmed) this.repeatWithInner(newest)
      return true
    }
    return false
  }

  private repeatWithThrowers(owed: readonly string[], blamed: readonly string[]): boolean {
    const causes = new Set(owed)
    const throwers = blamed.filter(
      (id) => !causes.has(id) && this.get(id).blamed?.some((cause) => causes.has(cause)),
    )
    if (!throwers.every((id) => this.rules.mayRepeat(this.get(id)))) return false
    for (const id of throwers) this.repeat(id)
    for (const id of owed) if (this.hasTry(id)) this.repeatWithInner(id)
    return true
  }

  private grantTries(scope: string | undefined): void {
    for (const id of this.children.get(scope) ?? []) {
      const record = this.get(id)
      const { kind, status, wake_at } = record
      if (status === 'done') continue
      const isCutShort = status === 'open' && kind === 'step' && wake_at === undefined
      const isRepeatable = this.rules.mayRepeat(record)
      if (status === 'failed')
        this.update(id, {
          owed: isRepeatable ? (record.owed ?? 0) + 1 : undefined,
          probed: undefined,
        })
      else if (isCutShort && isRepeatable) this.set(id, withoutOutcome(record))
      this.grantTries(id)
    }
  }

  private repeatIn(scope: string | undefined, isWanted: (id: string) => boolean): void {
    const builtOn = this.lastBuiltOn(scope)
    const held = this.held(scope, isWanted)
    for (const id of this.children.get(scope) ?? []) {
      const isDue = isWanted(id) || !this.isBuiltOn(id, builtOn)
      if (this.hasTry(id) && isDue && !held.has(id)) this.repeat(id, builtOn)
      const { status } = this.get(id)
      if (status === 'again' || status === 'open') this.repeatIn(id, isWanted)
    }
  }

  /**
   * The failures that wait for a later one, which has the name of a paid step between them. If they
   * succeeded first, nothing would show whether the paid step or the failed one is being called.
   */
  private held(
    scope: string | undefined,
    isWanted: (id: string) => boolean,
    hasMoreAttempts = false,
  ): Set<string> {
    const builtOn = this.lastBuiltOn(scope)
    const ids = this.children.get(scope) ?? []
    const nameOf = (id: string): string => this.get(id).call?.name ?? id
    const isDue = (id: string): boolean =>
      (isWanted(id) || !this.isBuiltOn(id, builtOn)) &&
      (this.hasTry(id) || (hasMoreAttempts && this.rules.mayRepeat(this.get(id))))
    const lastDue = new Map<string, number>()
    for (const id of this.failuresIn(scope).filter(isDue))
      lastDue.set(nameOf(id), Math.max(this.seqOf(id), lastDue.get(nameOf(id)) ?? -Infinity))
    const lastPaid = ids
      .filter((id) => this.seqOf(id) < (lastDue.get(nameOf(id)) ?? -Infinity) && this.isPaid(id))
      .reduce((last, id) => Math.max(last, this.seqOf(id)), -Infinity)
    const followed = ids.flatMap((id) => this.get(id).call?.after ?? [])
    return new Set(followed.filter((id) => this.seqOf(id) < lastPaid))
  }

  /**
   * The failure that an error of the executor's own is most likely to come from: the newest one, or if that
   * has had its try, the newest of its batch that has not.
   */
  private suspectIn(scope: string | undefined, hasMoreAttempts: boolean): string | undefined {
    const calls = (this.children.get(scope) ?? [])
      .toSorted((a, b) => this.seqOf(a) - this.seqOf(b) || 0)
      .map((id): PastCall => ({ id, record: this.get(id), isPaid: this.isPaid(id) }))
    const failures = calls.filter(({ record }) => record.status === 'failed')
    const newest = failures.at(-1)
    const batch = failures.filter((failure) => newest && areAlike(failure, newest))
    const ids = new Set(batch.map(({ id }) => id))
    const held = this.held(scope, (id) => ids.has(id), hasMoreAttempts)
    const found = batch.findLast(({ id, record }) => record.suspect && this.hasTry(id))
    return found && !held.has(found.id) && !hasPaidFallback(found, calls) ? found.id : undefined
  }

  private isPaid(id: string): boolean {
    const record = this.get(id)
    const inner = this.children.get(id) ?? []
    return (
      record.status === 'done' && (mayHavePaid(record) || inner.some((one) => this.isPaid(one)))
    )
  }

  private repeatWithInner(id: string): void {
    const { blamed = [] } = this.get(id)
    this.repeat(id)
    for (const scope of blamed.length === 0 ? [id] : this.innermost(new Set(blamed)))
      for (const inner of this.failuresIn(scope)) this.update(inner, { suspect: true })
    this.repeatIn(id, (inner) => blamed.includes(inner))
  }

  /** A failure that was built on keeps its place in the order, so that what followed it is replayed after it. */
  private repeat(id: string, builtOn = this.lastBuiltOn(parentOf(id, this.records))): void {
    const failed = this.get(id)
    const record = withoutOutcome(
      failed.kind === 'spawn' ? this.rules.withInherited(id, failed) : failed,
    )
    const place = this.isBuiltOn(id, builtOn)
      ? { redone: this.lastSeq }
      : { seq: undefined, early: undefined, redone: undefined }
    if (place.redone === undefined) this.forgetSleepsAfter(id)
    this.set(id, { ...record, ...place, owed: Math.max((failed.owed ?? 0) - 1, 0) || undefined })
  }

  /** Once the failure is gone, another sleep of the same name could take their records and end too soon. */
  private forgetSleepsAfter(failure: string): void {
    for (const id of this.sleeps.get(parentOf(failure, this.records)) ?? []) {
      const record = this.get(id)
      const { after, internal } = record.call ?? {}
      if (record.status === 'again' || internal || !after) continue
      if (this.seqOf(after) >= this.seqOf(failure))
        this.set(id, { ...withoutOutcome(record), seq: undefined, early: undefined })
    }
  }

  /** An outcome that came out of turn was followed by older ones. */
  private isBuiltOn(id: string, lastBuiltOn: number): boolean {
    return this.get(id).early === true || this.seqOf(id) <= lastBuiltOn
  }

  /** The latest outcome that had been delivered when something was called that has left work behind. */
  private lastBuiltOn(scope: string | undefined): number {
    let last = -Infinity
    for (const id of this.children.get(scope) ?? []) {
      if (!this.hasLeftWork(id)) continue
      const record = this.get(id)
      const after = record.call?.after
      // Format 1 does not say when a step was called, so it counts as called when it ended.
      if (isLegacy(record)) last = Math.max(last, Math.min(this.seqOf(id), 0) - 1)
      else if (after !== undefined && this.records.has(after))
        last = Math.max(last, this.get(after).seq ?? last)
    }
    return last
  }

  private hasLeftWork(id: string): boolean {
    const record = this.get(id)
    const { kind, status, call } = record
    if (status === 'done') return kind !== 'sleep' && !call?.internal
    if (kind === 'spawn')
      return mayHavePaid(status === 'failed' ? this.rules.withInherited(id, record) : record)
    if (hasUnknownOutcome(record) || (mayHavePaid(record) && !this.rules.mayRepeat(record)))
      return true
    return (this.children.get(id) ?? []).some((inner) => this.hasLeftWork(inner))
  }

  /** Those of the steps that threw an error of their own, and did not pass another's on. */
  private innermost(culprits: ReadonlySet<string>): string[] {
    return [...culprits].filter((id) => this.records.has(id) && !this.get(id).blamed?.length)
  }

  private failuresIn(scope: string | undefined): string[] {
    return (this.children.get(scope) ?? []).filter((id) => this.get(id).status === 'failed')
  }

  private hasTry(id: string): boolean {
    const { status, owed = 0 } = this.records.get(id) ?? {}
    return status === 'failed' && owed > 0
  }

  /** An outcome that was never delivered comes after all others. */
  private seqOf(id: string): number {
    return this.get(id).seq ?? Infinity
  }

  private get(id: string): StepRecord {
    return this.records.get(id) ?? { kind: 'step', status: 'again' }
  }

  private update(id: string, patch: Partial<StepRecord>): void {
    this.set(id, copyWith(this.get(id), patch))
  }

  private set(id: string, record: StepRecord): void {
    this.records.set(id, record)
    this.changes.set(id, record)
  }
}

/** The record of a step that is to be done again: which call it is, and nothing of what happened. */
export function withoutOutcome(record: StepRecord): StepRecord {
  const { kind, call, seq, early, behind, redone, optional, owed, suspect, round, inherited } =
    record
  return {
    kind,
    status: 'again',
    call,
    seq,
    early,
    behind,
    redone,
    optional,
    owed,
    suspect,
    round,
    inherited,
  }
}
