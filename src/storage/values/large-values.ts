// Moves large values out of runs as they are written, and connects them again when runs are read.
import type { Limits } from '../../core/limits.js'
import {
  largeFieldsOf,
  setLargeField,
  SMALLEST_LARGE_BYTES,
  takeReferences,
  type LargeValue,
} from '../../core/model/large-fields.js'
import type {
  Inheritance,
  RunHeader,
  StepRecord,
  StoredMessage,
  StoredTask,
  TaskDefinition,
  TaskState,
} from '../../core/model/stored.js'
import type { RunState } from '../../core/run/run-state.js'
import { RecentValues } from './recent-values.js'
import type { ValueFiles } from './value-files.js'

/** A stored object whose fields may be large. */
export type Part = RunHeader | TaskDefinition | TaskState | StepRecord | StoredMessage | Inheritance

/** The fields that hold users' data, and that no list, count or dispatch has to look at. */
const MOVABLE_FIELDS = [
  'result',
  'value',
  'thrown',
  'sealed',
  'inputs',
  'params',
  'metadata',
  'message',
]

/** A value of this size goes to disk. In a run that holds much already, smaller ones do too. */
const LARGE_BYTES = 64 * 1024

/** How often values that nothing refers to are looked for, and how old they must be to go. */
export const SWEEP_SECONDS = 600

export function partsOfTask({ def, state, steps = [] }: StoredTask): Part[] {
  return [def, state, ...steps.map(([, record]) => record)]
}

/** These parts, and those that their spawns hand on to children. */
function withInherited(parts: readonly Part[]): Part[] {
  const found = [...parts]
  for (const part of found) {
    if ('steps' in part) for (const [, record] of part.steps) found.push(record)
    if ('inherited' in part) for (const [, left] of part.inherited ?? []) found.push(left)
  }
  return found
}

export class LargeValues {
  /** The values that objects in memory may still read. */
  private readonly inUse = new Map<string, WeakRef<LargeValue>>()
  private readonly recent: RecentValues | undefined

  /** Without files, all values stay in their rows. */
  constructor(
    private readonly files: ValueFiles | undefined,
    private readonly limits: Pick<Limits, 'run_bytes' | 'read_bytes'>,
  ) {
    this.recent = files && new RecentValues(files)
  }

  /**
   * The JSON to store for `content`. The large values of `parts`, which are within it, move to disk
   * first. What is left is counted towards the size of the run.
   */
  encode(content: unknown, parts: readonly Part[], run?: Pick<RunState, 'writtenBytes'>): string {
    let text = JSON.stringify(content)
    if (this.moveOut(parts, text.length, run?.writtenBytes)) text = JSON.stringify(content)
    if (run) run.writtenBytes += text.length
    return text
  }

  /** Says whether any value has moved. `bytes` is the length of a text that holds all the parts. */
  moveOut(parts: readonly Part[], bytes: number, runBytes = 0): boolean {
    if (bytes < SMALLEST_LARGE_BYTES) return false
    // It halves with each sixteenth of the limit, so that a run of many medium values does not reach that.
    const halvings = Math.floor((16 * runBytes) / this.limits.run_bytes)
    const threshold = Math.max(LARGE_BYTES / 2 ** halvings, SMALLEST_LARGE_BYTES)
    if (bytes < threshold) return false
    let hasMoved = false
    for (const part of withInherited(parts))
      for (const name of MOVABLE_FIELDS) if (this.moveField(part, name, threshold)) hasMoved = true
    return hasMoved
  }

  /** Lets parts that were just parsed read their large values. Gives the keys of those. */
  attach(parts: readonly Part[]): string[] {
    const keys: string[] = []
    for (const part of withInherited(parts)) {
      const references = takeReferences(part)
      if (!references) continue
      for (const [name, { key, bytes }] of Object.entries(references)) {
        setLargeField(part, name, this.valueAt(key, bytes))
        keys.push(key)
      }
    }
    return keys
  }

  /** Removes the files that neither memory nor the store refers to, unless they are new. */
  async sweep(findStoredKeys: () => Promise<readonly string[]>): Promise<void> {
    const { files } = this
    if (!files || files.keys().length === 0) return
    const writtenBefore = Date.now() - SWEEP_SECONDS * 1000
    // Memory is looked at before and after, since runs enter and leave it during the search.
    const kept = [this.keysInUse(), await findStoredKeys(), this.keysInUse()]
    files.removeAllBut(new Set(kept.flat()), writtenBefore)
  }

  private keysInUse(): string[] {
    for (const [key, value] of this.inUse) if (!value.deref()) this.inUse.delete(key)
    return [...this.inUse.keys()]
  }

  private moveField(part: Part, name: string, threshold: number): boolean {
    if (!this.files || largeFieldsOf(part)?.has(name)) return false
    const text = JSON.stringify(Reflect.get(part, name) ?? null)
    if (text.length < threshold) return false
    const content = Buffer.from(text)
    try {
      setLargeField(part, name, this.valueAt(this.files.write(content), content.length))
      return true
    } catch {
      // The value stays in its row. If the disk is full, the write of that row reports it.
      return false
    }
  }

  private valueAt(key: string, bytes: number): LargeValue {
    const known = this.inUse.get(key)?.deref()
    if (known) return known
    const { recent } = this
    const read = (): unknown => {
      if (!recent)
        throw new Error(`The store refers to ${key}, but has no folder for large values.`)
      return recent.read(key)
    }
    const value = { key, bytes, readLimit: this.limits.read_bytes, read }
    this.inUse.set(key, new WeakRef(value))
    return value
  }
}
