import { constants, existsSync } from 'node:fs'
import { copyFile, mkdir, readdir, rm } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { dataPaths, makeDataDir, type DataPaths } from '../../src/core/engine-storage.js'
import { DataInUseError, invalid, systemCode } from '../../src/core/errors.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import { renameDurably, syncFile, syncFolder } from '../../src/storage/sync-to-disk.js'
import { ValueFiles } from '../../src/storage/values/value-files.js'
import { askHolder, holderEndpoint } from '../local/attach.js'

/** Has the database copied by whoever can open it: this process, or the one that holds it. */
async function copyDatabase(dataDir: string, to: string): Promise<void> {
  try {
    const store = await DuckDbStore.open(dataPaths(dataDir).database)
    await store.copyTo(to).finally(() => store.close())
  } catch (error) {
    const endpoint = error instanceof DataInUseError && (await holderEndpoint(dataDir))
    if (!endpoint) throw error
    await askHolder(endpoint, '/copy', { to })
  }
}

async function copyDurably(from: string, to: string): Promise<void> {
  await copyFile(from, to, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE)
  syncFile(to)
}

/** Copies the files that the target lacks. One may be deleted at any moment. */
async function copyMissing(from: string, to: string, names: readonly string[]): Promise<void> {
  if (names.length === 0) return
  await mkdir(to, { recursive: true, mode: 0o700 })
  for (const name of names) {
    await copyDurably(join(from, name), join(to, name)).catch((error: unknown) => {
      if (systemCode(error) !== 'EEXIST' && systemCode(error) !== 'ENOENT') throw error
    })
  }
  syncFolder(to)
}

/** Copies the large values and the bytes of artifacts. */
async function copyFiles(from: DataPaths, to: DataPaths): Promise<void> {
  await copyMissing(from.values, to.values, new ValueFiles(from.values).keys())
  if (!existsSync(from.blobs)) return
  for (const shard of await readdir(from.blobs)) {
    if (shard === 'drafts') continue
    const folder = join(from.blobs, shard)
    await copyMissing(folder, join(to.blobs, shard), await readdir(folder))
  }
  if (existsSync(to.blobs)) syncFolder(to.blobs)
}

/** Makes `target` a data folder with the state of one moment, while the source stays in use. */
export async function backUp(dataDir: string, target: string): Promise<void> {
  const from = dataPaths(dataDir)
  const to = dataPaths(target)
  if (!existsSync(from.database)) throw invalid(`There is no database in ${resolve(dataDir)}.`)
  await makeDataDir(target)
  if ((await readdir(target)).length > 0)
    throw invalid(`${target} is not empty. Name a new folder.`)
  const draft = join(dirname(to.database), 'unfinished.duckdb')
  try {
    // Before, for files that are deleted during the copy; after, for those added.
    await copyFiles(from, to)
    await copyDatabase(dataDir, draft)
    await copyFiles(from, to)
    if (existsSync(from.key)) await copyDurably(from.key, to.key)
    await renameDurably(draft, to.database)
  } catch (error) {
    await Promise.all(
      [draft, to.blobs, to.values, to.key].map((path) =>
        rm(path, { recursive: true, force: true }),
      ),
    )
    throw error
  }
}
