import { createHash } from 'node:crypto'
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { ApflowError, messageOf } from '../../core/errors.js'
import { syncFolder } from '../sync-to-disk.js'

const KEY_PREFIX = 'apflow-value-'

/** Finds keys in stored text. JavaScript, DuckDB and PostgreSQL all read it the same way. */
export const KEY_PATTERN = `${KEY_PREFIX}[0-9a-f]{64}`

const WHOLE_KEY = new RegExp(`^${KEY_PATTERN}$`)

/** Where the large values of an embedded database are. */
export function valuesFolderOf(database: string): string {
  return `${database}.values`
}

export function keyOf(content: Buffer): string {
  return KEY_PREFIX + createHash('sha256').update(content).digest('hex')
}

/** Users' text can look like a key too, so some of these may name no value. */
export function keysIn(text: string): string[] {
  return text.match(new RegExp(KEY_PATTERN, 'g')) ?? []
}

/**
 * The JSON of large values, each in a file that is named after its hash. Calls are synchronous,
 * because the rules of a run read values and cannot wait.
 */
export class ValueFiles {
  /** A `cache` holds copies of values that are durable elsewhere, so it is never synced. */
  constructor(
    readonly folder: string,
    private readonly role: 'durable' | 'cache' = 'durable',
  ) {}

  has(key: string): boolean {
    return existsSync(this.pathOf(key))
  }

  keys(): string[] {
    return this.names().filter((name) => WHOLE_KEY.test(name))
  }

  /** Gives the key, once the content is durable. */
  write(content: Buffer): string {
    const key = keyOf(content)
    const path = this.pathOf(key)
    const isDurable = this.role === 'durable'
    const isNewFolder = mkdirSync(this.folder, { recursive: true, mode: 0o700 }) !== undefined
    if (this.holds(key, content)) utimesSync(path, new Date(), new Date())
    else {
      const draft = `${path}.draft`
      try {
        writeFileSync(draft, content, { mode: 0o600, flush: isDurable })
        renameSync(draft, path)
      } finally {
        rmSync(draft, { force: true })
      }
    }
    if (isDurable) syncFolder(this.folder)
    if (isDurable && isNewFolder) syncFolder(dirname(this.folder))
    return key
  }

  /** Throws if the file is missing or has changed. */
  read(key: string): Buffer {
    try {
      const content = readFileSync(this.pathOf(key))
      if (keyOf(content) !== key) throw new Error(`${this.pathOf(key)} is damaged.`)
      return content
    } catch (error) {
      const advice = this.role === 'durable' ? 'Restore it from a backup.' : 'Restart this node.'
      const message = `A stored value could not be read: ${messageOf(error)}\n${advice}`
      throw new ApflowError('unavailable', message, { cause: error })
    }
  }

  /** Removes the files that were last written before the time, except these. Drafts go too. */
  removeAllBut(kept: ReadonlySet<string>, writtenBefore: number): void {
    for (const name of this.names()) {
      const path = join(this.folder, name)
      if (!kept.has(name) && statSync(path).mtimeMs < writtenBefore) rmSync(path)
    }
  }

  private holds(key: string, content: Buffer): boolean {
    return this.has(key) && readFileSync(this.pathOf(key)).equals(content)
  }

  private names(): string[] {
    if (!existsSync(this.folder)) return []
    return readdirSync(this.folder).filter((name) => name.startsWith(KEY_PREFIX))
  }

  private pathOf(key: string): string {
    if (!WHOLE_KEY.test(key)) throw new Error(`"${key}" is not the key of a value.`)
    return join(this.folder, key)
  }
}
