// DuckDB's write-ahead log: a header, then entries of a length, a checksum and a body. DuckDB takes a
// wrong length for the torn end, and drops every commit after it; an end of zeros it takes for damage.
import { chmodSync, existsSync, readFileSync, statSync, truncateSync } from 'node:fs'
import { basename, dirname } from 'node:path'
import { syncFolder } from '../sync-to-disk.js'

/** In hex: its type and version, the database's id, and the number of the last checkpoint. */
const NUMBER = '(?:[89a-f].)*[0-7].'
const HEADER = new RegExp(`^640062650002(?:660010(?:${NUMBER}){16})?(?:6700${NUMBER})?ffff`)
const LONGEST_HEADER = 64
const BODY_AT = 16
/** The entry that ends each commit is always the same. */
const COMMIT = Buffer.from('0500000000000000e7fe7d722fed3d5e640064ffff', 'hex')

/** Where the last commit ends that following the lengths leads to. */
function endOfCommits(bytes: Buffer): number {
  let at = (HEADER.exec(bytes.toString('hex', 0, LONGEST_HEADER))?.[0].length ?? 0) / 2
  let end = 0
  while (at > 0 && at + BODY_AT < bytes.length) {
    const next = at + BODY_AT + Number(bytes.readBigUInt64LE(at))
    if (next === at + BODY_AT) break
    if (bytes.subarray(at, next).equals(COMMIT)) end = next
    at = next
  }
  return end
}

export class LogFile {
  private readonly path: string
  private seen = { identity: '', size: 0 }

  constructor(database: string) {
    this.path = `${database}.wal`
  }

  get exists(): boolean {
    return existsSync(this.path)
  }

  /** Throws if there is a commit past bad bytes. If it ends in zeros, gives a way to cut the torn write off. */
  check(): (() => void) | undefined {
    if (!this.exists) return undefined
    const bytes = readFileSync(this.path)
    const end = endOfCommits(bytes)
    if (bytes.includes(COMMIT, end)) throw new Error(`${basename(this.path)} is damaged.`)
    if (!bytes.subarray(-BODY_AT).equals(Buffer.alloc(BODY_AT))) return undefined
    return () => {
      // Another process may have got there first, and be writing to it.
      if (this.exists && readFileSync(this.path).equals(bytes)) truncateSync(this.path, end)
    }
  }

  /** After each checkpoint DuckDB makes a new log, open to all users, and does not sync its name. */
  secure(): void {
    try {
      const { ino, birthtimeMs, size } = statSync(this.path, { throwIfNoEntry: false }) ?? {}
      const now = { identity: `${ino} ${birthtimeMs}`, size: size ?? 0 }
      if (now.identity !== this.seen.identity || now.size < this.seen.size) {
        makePrivate(this.path)
        syncFolder(dirname(this.path))
      }
      this.seen = now
    } catch {
      // The commit stands, and must not be repeated. The next one tries this again.
    }
  }
}

/** As far as the file system lets us: some have no modes, and the file may be another user's. */
export function makePrivate(path: string): void {
  try {
    chmodSync(path, 0o600)
  } catch {
    // The folder's own mode still applies.
  }
}
