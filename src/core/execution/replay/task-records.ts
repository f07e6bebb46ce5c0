import type { StepRecord } from '../../model/stored.js'
import { isLegacy, legacyOrder, mayHavePaid, type StepRecords } from '../../run/step-records.js'
import { History, keyOf, type Entry } from './history.js'

/**
 * One execution's copy of its task's steps. In a cluster the task's own may be rolled back or reread at
 * any time, so a replay reads this one.
 */
export class TaskRecords {
  readonly byId: Map<string, StepRecord>
  private readonly children = new Map<string | undefined, Set<string>>()
  private readonly reserved = new Set<string>()
  private lastSeq = 0
  /** Those of format 1 that no call has taken, with the order that they imply. */
  private readonly legacy = new Map<string, number | undefined>()
  private lastLegacy: string | undefined

  constructor(stored: StepRecords | undefined) {
    this.byId = new Map()
    for (const [id, record] of stored ?? []) this.set(id, record)
    const legacy = [...this.byId].filter(([, record]) => isLegacy(record))
    if (legacy.length === 0) return
    const order = legacyOrder(this.byId)
    for (const [id, { seq }] of legacy) this.legacy.set(id, seq ?? order.get(id))
    const [last] = [...this.byId].findLast(([, { status }]) => status !== 'again') ?? []
    if (last !== undefined && this.legacy.has(last)) this.lastLegacy = last
  }

  /** Whether the last step that format 1 stored has yet to be reached. */
  get hasLegacyAhead(): boolean {
    return this.lastLegacy !== undefined && this.legacy.has(this.lastLegacy)
  }

  set(id: string, record: StepRecord): void {
    this.byId.set(id, record)
    this.lastSeq = Math.max(this.lastSeq, record.seq ?? 0)
    if (!record.call) return
    const siblings = this.children.get(record.call.parent) ?? new Set()
    this.children.set(record.call.parent, siblings.add(id))
  }

  nextSeq(): number {
    return ++this.lastSeq
  }

  /** The place of an outcome in the order of delivery. The start of a scope comes before all. */
  seqOf(id: string | undefined): number {
    return (id === undefined ? undefined : this.byId.get(id)?.seq) ?? -Number.MAX_SAFE_INTEGER
  }

  /** An id is only a label, since a record says which call it belongs to. It must be one that no other call has. */
  newId(path: string, use: number): string {
    let id = idOf(path, use)
    for (let number = use + 1; this.byId.has(id) || this.reserved.has(id); number++)
      id = idOf(path, number)
    this.reserved.add(id)
    return id
  }

  /** Format 1 knew a call by this id alone. */
  takeLegacy(path: string, use: number): { id: string; order: number | undefined } | undefined {
    const id = this.legacy.size > 0 ? idOf(path, use) : ''
    const order = this.legacy.get(id)
    return this.legacy.delete(id) ? { id, order } : undefined
  }

  /** Format 1 does not say which steps were inside others, so those with a slash in their id are left out. */
  unreachedLegacy(): { id: string }[] {
    const paid = [...this.legacy.keys()].filter((id) => {
      const record = this.byId.get(id)
      return record && mayHavePaid(record) && !record.optional && !id.includes('/')
    })
    return paid.map((id) => ({ id }))
  }

  /** The records of the executor's own calls with this name. */
  named(name: string, isInternal = false): StepRecord[] {
    const records = [...(this.children.get(undefined) ?? [])].flatMap((id) => {
      const record = this.byId.get(id)
      const { name: own = id, internal = false } = record?.call ?? {}
      return record && own === name && internal === isInternal ? [record] : []
    })
    const legacy = this.byId.get(name)
    return legacy && isLegacy(legacy) ? [legacy, ...records] : records
  }

  /** The records of all that was called inside a step, at any depth. */
  inside(id: string): Map<string, StepRecord> {
    const ids = [...(this.children.get(id) ?? [])]
    const found = new Map<string, StepRecord>()
    for (const inner of ids) {
      const record = this.byId.get(inner)
      if (record) found.set(inner, record)
      for (const deeper of this.children.get(inner) ?? []) ids.push(deeper)
    }
    return found
  }

  /** The stored calls that were made inside a step, or without one, by the executor itself. */
  historyOf(parent: string | undefined): History {
    const entries = [...(this.children.get(parent) ?? [])].flatMap((id): Entry[] => {
      const record = this.byId.get(id)
      if (!record?.call) return []
      const { call, status, seq, inherited } = record
      const isEmpty =
        status === 'again' && seq === undefined && !inherited?.length && !this.children.has(id)
      const key = keyOf(call.name ?? id, call.internal)
      return [{ id, record, call, key, isCalled: false, isPaid: this.isPaid(id), isEmpty }]
    })
    const isRedone = (id: string | undefined): boolean =>
      id !== undefined && this.byId.get(id)?.redone !== undefined
    return new History(entries, (id) => this.seqOf(id), isRedone)
  }

  private isPaid(id: string): boolean {
    const record = this.byId.get(id)
    if (record && mayHavePaid(record)) return true
    return [...(this.children.get(id) ?? [])].some((inner) => this.isPaid(inner))
  }
}

function idOf(path: string, use: number): string {
  return use === 1 ? path : `${path}#${use}`
}
