import type { TaskNode } from '../../core/run/task-node.js'
import { BatchedLookup } from '../batched-lookup.js'
import type { Sql } from './database.js'
import { partsOfDelta, readDeltas } from './read-deltas.js'
import { Replica, type Delta } from './replica.js'
import type { SharedValues } from './shared-values.js'

const KEEP_LIVE_MS = 10_000
const KEEP_ENDED_MS = 1000

/** The runs that this node has in memory, and how they are kept up with the database. */
export class Replicas {
  private readonly byId = new Map<string, Replica>()
  private readonly lookups = new BatchedLookup(async (ids) => this.catchUp(this.sql, ids, false))

  constructor(
    private readonly sql: Sql,
    private readonly values: SharedValues,
    /** Another node has changed these tasks. */
    private readonly changedElsewhere: (replica: Replica, tasks: readonly TaskNode[]) => void,
  ) {}

  get(id: string): Replica | undefined {
    const replica = this.byId.get(id)
    if (replica) replica.usedAt = performance.now()
    return replica
  }

  add(replica: Replica): void {
    this.byId.set(replica.id, replica)
  }

  remove(id: string): void {
    this.byId.delete(id)
  }

  /**
   * Calls `use` with the run as it is committed. With `mayLag`, one that is not known to have changed is
   * not read again, which will do for those who listen to it from then on.
   */
  async read<T>(
    id: string,
    use: (replica: Replica) => T,
    { mayLag = false } = {},
  ): Promise<T | undefined> {
    for (let isRead = false; ; isRead = true) {
      const replica = this.get(id)
      while (replica?.busy) await replica.busy
      const isKnown = replica !== undefined && replica.version > 0 && !replica.isBroken
      if (isKnown && (isRead || replica.run.ended || (mayLag && !replica.isStale)))
        return use(replica)
      if (!(await this.lookups.find([id])).has(id)) return undefined
    }
  }

  /** Reads what these runs lack. `areLocked` says that the caller is the transaction that holds them. */
  async catchUp(
    sql: Sql,
    ids: readonly string[],
    areLocked: boolean,
  ): Promise<Map<string, Replica>> {
    const known = ids.flatMap((id) => this.get(id) ?? [])
    for (const replica of known) {
      replica.pins++
      replica.isStale = false
    }
    try {
      const deltas = await readDeltas(
        sql,
        new Map(ids.map((id) => [id, this.byId.get(id)?.base ?? 0])),
      )
      await this.values.download(sql, [...deltas.values()].flatMap(partsOfDelta))
      const found = new Map<string, Replica>()
      for (const [id, delta] of deltas) {
        if (!areLocked) while (this.byId.get(id)?.busy) await this.byId.get(id)?.busy
        const replica = this.take(id, delta)
        if (replica) found.set(id, replica)
      }
      return found
    } catch (error) {
      for (const replica of known) replica.isStale = true
      throw error
    } finally {
      for (const replica of known) replica.pins--
    }
  }

  /** Without ids, any run may have changed. Those that someone follows are read at once. */
  noteChanged(ids: Iterable<string> = this.byId.keys()): void {
    const followed: string[] = []
    for (const id of ids) {
      const replica = this.byId.get(id)
      if (!replica || (replica.run.ended && replica.isReadable)) continue
      replica.isStale = true
      if (replica.pins > 0) followed.push(id)
    }
    // After a failure they are still stale, and the next round of upkeep reads them.
    if (followed.length > 0) this.lookups.find(followed).catch(() => undefined)
  }

  upkeep(): void {
    const now = performance.now()
    const behind: string[] = []
    for (const [id, replica] of this.byId) {
      const { pins, busy, isStale, isBroken, usedAt, run } = replica
      if (pins > 0 && (isStale || isBroken)) behind.push(id)
      if (pins === 0 && !busy && now - usedAt > (run.ended ? KEEP_ENDED_MS : KEEP_LIVE_MS))
        this.byId.delete(id)
    }
    this.noteChanged(behind)
  }

  notifyAll(): void {
    for (const replica of this.byId.values()) replica.notify()
  }

  private take(id: string, delta: Delta): Replica | undefined {
    const present = this.byId.get(id)
    if (present) {
      const before = present.base
      this.changedElsewhere(present, present.apply(delta))
      if (present.base !== before) present.notify()
      return present
    }
    const replica = delta.base === 0 ? Replica.from(delta) : undefined
    if (!replica) return undefined
    // A change may have been announced between the read and now, when nobody was here to hear.
    replica.isStale = !replica.run.ended
    this.add(replica)
    return replica
  }
}
