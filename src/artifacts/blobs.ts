import { createWriteStream } from 'node:fs'
import { mkdir, open, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import type { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { syncFolder } from '../storage/sync-to-disk.js'
import type { ByteRange } from './artifact.js'

/** Where the bytes of artifacts live. Keys are UUIDs, and the bytes of a key never change. */
export interface BlobStore {
  /** Resolves once the bytes are durable. If `chunks` throws, nothing is kept. */
  write(key: string, chunks: AsyncIterable<Uint8Array>): Promise<void>
  read(key: string, range?: ByteRange): Promise<Readable>
  /** A key that is not there is no error. */
  remove(key: string): Promise<void>
}

/** Blobs as files. Only the process that holds the data folder may call this. */
export async function openFileBlobs(folder: string): Promise<BlobStore> {
  const drafts = join(folder, 'drafts')
  // Half-written files of a process that died.
  await rm(drafts, { recursive: true, force: true })

  function pathOf(key: string): string {
    if (!/^[\da-f-]{36}$/.test(key)) throw new Error(`"${key}" is not a blob key.`)
    return join(folder, key.slice(-2), key)
  }

  return {
    async write(key, chunks) {
      const path = pathOf(key)
      const draft = join(drafts, key)
      await mkdir(drafts, { recursive: true, mode: 0o700 })
      const isNewFolder = await mkdir(dirname(path), { recursive: true, mode: 0o700 })
      try {
        await pipeline(chunks, createWriteStream(draft, { mode: 0o600, flush: true }))
        await rename(draft, path)
      } finally {
        await rm(draft, { force: true })
      }
      syncFolder(dirname(path))
      if (isNewFolder) for (const above of [folder, dirname(folder)]) syncFolder(above)
    },
    async read(key, range) {
      const file = await open(pathOf(key))
      return file.createReadStream(range)
    },
    remove: (key) => rm(pathOf(key), { force: true }),
  }
}
