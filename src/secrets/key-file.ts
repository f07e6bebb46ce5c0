import { randomBytes } from 'node:crypto'
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { syncFolder } from '../storage/sync-to-disk.js'

/** Reads the key, making it first if need be. It is on disk before anything depends on it. */
export function readOrCreateKey(path: string): string {
  if (!existsSync(path)) {
    const draft = `${path}.new`
    writeFileSync(draft, randomBytes(32).toString('base64url'), { mode: 0o600, flush: true })
    renameSync(draft, path)
    syncFolder(dirname(path))
  }
  return readFileSync(path, 'utf8').trim()
}
