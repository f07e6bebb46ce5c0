import { parseOwn } from '../../core/json.js'
import type { ValueFiles } from './value-files.js'

const MOST_BYTES = 16 * 1024 * 1024

/** Keeps the values that were read last, so that many dependents of one task load its result once. */
export class RecentValues {
  /** The least recently read comes first. */
  private readonly entries = new Map<string, { value: unknown; bytes: number }>()
  private bytes = 0

  constructor(private readonly files: ValueFiles) {}

  read(key: string): unknown {
    const entry = this.entries.get(key) ?? this.load(key)
    this.entries.delete(key)
    this.entries.set(key, entry)
    for (const [oldest, { bytes }] of this.entries) {
      if (this.bytes <= MOST_BYTES) break
      this.entries.delete(oldest)
      this.bytes -= bytes
    }
    return entry.value
  }

  private load(key: string): { value: unknown; bytes: number } {
    const content = this.files.read(key)
    const value = parseOwn<unknown>(content.toString())
    this.bytes += content.length
    return { value, bytes: content.length }
  }
}
