import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { openFileBlobs } from '../../src/artifacts/blobs.js'
import { dataPaths } from '../../src/core/engine-storage.js'
import { ApflowError, DataInUseError, invalid } from '../../src/core/errors.js'
import { resolveLimits } from '../../src/core/limits.js'
import { importOptional } from '../../src/core/optional-package.js'
import { readOrCreateKey } from '../../src/secrets/key-file.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import type { Moved } from '../../src/storage/postgres/verify-move.js'
import { renameDurably } from '../../src/storage/sync-to-disk.js'
import { ValueFiles, valuesFolderOf } from '../../src/storage/values/value-files.js'
import { createLogger } from '../observe/logger.js'
import type { Settings } from '../settings.js'

export function movedPath(dataDir: string): string {
  return `${dataPaths(dataDir).database}.moved`
}

async function openSource(dataDir: string): Promise<DuckDbStore> {
  const { database } = dataPaths(dataDir)
  if (!existsSync(database)) {
    const hint = existsSync(movedPath(dataDir))
      ? ` It has been moved. To move it again, rename ${movedPath(dataDir)} back, and its .values folder if it has one.`
      : ''
    throw invalid(`There is no database in ${resolve(dataDir)}.${hint}`)
  }
  return DuckDbStore.open(database).catch((error: unknown) => {
    if (!(error instanceof DataInUseError)) throw error
    throw new ApflowError(
      'conflict',
      `${resolve(dataDir)} is in use. Stop every apflow process on it first.`,
    )
  })
}

/** The source is renamed afterwards, or its unfinished runs could be done, and paid for, in both places. */
export async function moveToCluster(
  { dataDir, config, engine }: Settings,
  url: string,
): Promise<Moved> {
  const paths = dataPaths(dataDir)
  const { moveIn } = await importOptional(
    'PostgreSQL',
    () => import('../../src/storage/postgres/move-in.js'),
  )
  const store = await openSource(dataDir)
  let closing: Promise<void> | undefined
  const close = (): Promise<void> => (closing ??= store.close())
  try {
    const source = {
      store,
      values: new ValueFiles(paths.values),
      blobs: await openFileBlobs(paths.blobs),
    }
    return await moveIn(
      source,
      { url, schema: config.get('database_schema') },
      {
        key:
          engine.encryptionKey ?? (existsSync(paths.key) ? readOrCreateKey(paths.key) : undefined),
        limits: resolveLimits(engine.limits),
        logger: createLogger(config.get('log_level')),
        async retireSource() {
          await close()
          await renameDurably(paths.database, movedPath(dataDir))
          if (existsSync(paths.values))
            await renameDurably(paths.values, valuesFolderOf(movedPath(dataDir)))
        },
      },
    )
  } finally {
    await close()
  }
}
