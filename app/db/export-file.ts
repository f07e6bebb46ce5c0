// Exports are JSON lines, gzipped if the name ends in .gz.
import { createReadStream, createWriteStream, existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline'
import { PassThrough, pipeline as connect } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { createGunzip, createGzip } from 'node:zlib'
import { openFileBlobs } from '../../src/artifacts/blobs.js'
import { dataPaths, makeDataDir } from '../../src/core/engine-storage.js'
import { ApflowError, invalid, messageOf } from '../../src/core/errors.js'
import { parseOwn } from '../../src/core/json.js'
import { withScratchFolder } from '../../src/core/scratch-folder.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import { renameDurably } from '../../src/storage/sync-to-disk.js'
import {
  exportItems,
  importItems,
  type Content,
  type Item,
  type Tally,
} from '../../src/storage/transfer.js'
import { KEY_PATTERN, ValueFiles } from '../../src/storage/values/value-files.js'
import { backUp } from './backup.js'

async function withContent<T>(folder: string, use: (content: Content) => Promise<T>): Promise<T> {
  const paths = dataPaths(folder)
  const store = await DuckDbStore.open(paths.database)
  const values = new ValueFiles(paths.values)
  return use({ store, values, blobs: await openFileBlobs(paths.blobs) }).finally(() =>
    store.close(),
  )
}

/** Inside the data folder, which is private and on the right disk for a rename. */
function withScratch<T>(dataDir: string, use: (folder: string) => Promise<T>): Promise<T> {
  return withScratchFolder(use, dataDir)
}

async function* toLines(items: AsyncIterable<Item>): AsyncGenerator<string> {
  for await (const item of items) yield `${JSON.stringify(item)}\n`
}

export async function exportToFile(dataDir: string, file: string): Promise<void> {
  if (!existsSync(dataPaths(dataDir).database))
    throw invalid(`There is no database in ${resolve(dataDir)}.`)
  if (existsSync(file)) throw invalid(`${file} exists already. Name a new file.`)
  await withScratch(dataDir, async (snapshot) => {
    await backUp(dataDir, snapshot)
    const packer = file.endsWith('.gz') ? createGzip() : new PassThrough()
    try {
      await withContent(snapshot, async (content) => {
        // The values of deleted runs may not have been swept yet, and must not be exported.
        const used = await content.store.largeValues?.search(KEY_PATTERN)
        content.values.removeAllBut(new Set(used), Infinity)
        await pipeline(
          toLines(exportItems(content)),
          packer,
          createWriteStream(file, { mode: 0o600, flush: true }),
        )
      })
    } catch (error) {
      await rm(file, { force: true })
      throw new ApflowError('unavailable', `Cannot write ${file}: ${messageOf(error)}`)
    }
  })
}

async function* readItems(file: string): AsyncGenerator<Item> {
  const unpacker = file.endsWith('.gz') ? createGunzip() : new PassThrough()
  const input = connect(createReadStream(file), unpacker, () => undefined)
  let number = 0
  try {
    for await (const line of createInterface({ input, crlfDelay: Infinity })) {
      number++
      if (line.trim()) yield parseOwn<Item>(line.trim())
    }
  } catch (error) {
    throw invalid(`Cannot read ${file}${number > 0 ? `, line ${number}` : ''}: ${messageOf(error)}`)
  }
}

/** The database appears only once all of the file has been read. */
export async function importFromFile(dataDir: string, file: string): Promise<Tally> {
  const to = dataPaths(dataDir)
  if (existsSync(to.database))
    throw invalid(`${resolve(dataDir)} has a database already. Import into a new --data-dir.`)
  await makeDataDir(dataDir)
  return withScratch(dataDir, async (scratch) => {
    const tally = await withContent(scratch, (content) => importItems(readItems(file), content))
    const from = dataPaths(scratch)
    if (existsSync(from.blobs)) await renameDurably(from.blobs, to.blobs)
    if (existsSync(from.values)) await renameDurably(from.values, to.values)
    await renameDurably(from.database, to.database)
    return tally
  })
}
