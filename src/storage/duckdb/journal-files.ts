import { readdirSync, writeSync } from 'node:fs'
import { open, readFile, rm, type FileHandle } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import type { JournalRow } from '../store.js'
import { syncFolder } from '../sync-to-disk.js'
import { readFrames, toFrame, type Frames } from './journal-frames.js'

/** Old rows go a file at a time. */
const FILE_BYTES = 2 * 1024 * 1024
const SUFFIX = '.journal-'

interface JournalFile {
  path: string
  firstSeq: number
  lastSeq: number
}

interface OpenFile {
  file: JournalFile
  handle: FileHandle
  bytes: number
  /** A write failed, and may have left something past `bytes`. */
  hasDebris: boolean
}

/** Those that a process left beside the database, oldest first. */
export function findJournalFiles(database: string): JournalFile[] {
  const prefix = basename(database) + SUFFIX
  return readdirSync(dirname(database))
    .filter((name) => name.startsWith(prefix) && /^\d+$/.test(name.slice(prefix.length)))
    .map((name) => ({
      path: join(dirname(database), name),
      firstSeq: Number(name.slice(prefix.length)),
      lastSeq: Number.MAX_SAFE_INTEGER,
    }))
    .toSorted((a, b) => a.firstSeq - b.firstSeq)
}

/**
 * Journal rows that are durable and not in the database. Appending to a file takes a quarter of
 * the time of DuckDB's smallest commit, and does not wait for its checkpoints. Calls must not overlap.
 */
export class JournalFiles {
  private readonly files: JournalFile[]
  private newest: OpenFile | undefined

  /** Only for the process that has locked the database. */
  constructor(private readonly database: string) {
    this.files = findJournalFiles(database)
  }

  async append(row: JournalRow): Promise<void> {
    if (this.newest?.hasDebris) await this.clearDebris(this.newest)
    if (this.newest && this.newest.bytes >= FILE_BYTES) await this.close()
    const newest = this.newest ?? (await this.create(row.seq))
    const frame = toFrame(row)
    newest.file.lastSeq = row.seq
    newest.hasDebris = true
    // This only copies to the system's cache, which is quicker than asking a thread to.
    for (let done = 0; done < frame.length;)
      done += writeSync(newest.handle.fd, frame, done, frame.length - done, newest.bytes + done)
    await newest.handle.datasync()
    newest.bytes += frame.length
    newest.hasDebris = false
  }

  /** The rows of one file after another. Throws at a damaged one. */
  async *read(): AsyncGenerator<Frames> {
    for (const { path } of this.files) {
      const frames = readFrames(await readFile(path))
      const { end } = frames
      if (end === 'damaged' || (end === 'torn' && path !== this.files.at(-1)?.path))
        throw new Error(`${basename(path)} is damaged.`)
      yield frames
    }
  }

  /** Removes the files that hold nothing from `seq` on. Gives the seq below which no row is left. */
  async removeBefore(seq: number): Promise<number> {
    for (let [oldest] = this.files; oldest && oldest.lastSeq < seq; [oldest] = this.files) {
      if (oldest === this.newest?.file) await this.close()
      await rm(oldest.path, { force: true })
      syncFolder(dirname(oldest.path))
      this.files.shift()
    }
    return Math.min(seq, this.files[0]?.firstSeq ?? seq)
  }

  async close(): Promise<void> {
    const { newest } = this
    this.newest = undefined
    await newest?.handle.close()
  }

  private async clearDebris(newest: OpenFile): Promise<void> {
    await newest.handle.truncate(newest.bytes)
    await newest.handle.datasync()
  }

  private async create(seq: number): Promise<OpenFile> {
    const file = { path: `${this.database}${SUFFIX}${seq}`, firstSeq: seq, lastSeq: seq }
    const handle = await open(file.path, 'wx', 0o600)
    this.files.push(file)
    try {
      syncFolder(dirname(file.path))
    } catch (error) {
      await handle.close()
      throw error
    }
    return (this.newest = { file, handle, bytes: 0, hasDebris: false })
  }
}
