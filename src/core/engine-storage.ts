import { access, constants, mkdir } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { z } from 'zod'
import { openFileBlobs, type BlobStore } from '../artifacts/blobs.js'
import { readOrCreateKey } from '../secrets/key-file.js'
import { Vault } from '../secrets/vault.js'
import type { Backend } from '../storage/backend.js'
import { LocalBackend } from '../storage/local/local-backend.js'
import type { Store } from '../storage/store.js'
import { valuesFolderOf } from '../storage/values/value-files.js'
import type { Clock } from './clock.js'
import type { EngineOptions } from './engine-options.js'
import { ApflowError, invalid, messageOf } from './errors.js'
import { newNodeId } from './ids.js'
import { parseOrThrow } from './issues.js'
import type { Limits } from './limits.js'
import type { Logger } from './logger.js'
import { labelsSchema, roleSchema } from './model/node.js'
import { identifier } from './model/task.js'
import type { Offers } from './offers.js'
import { importOptional } from './optional-package.js'

export interface DataPaths {
  database: string
  key: string
  blobs: string
  values: string
}

export function dataPaths(dataDir: string): DataPaths {
  const folder = resolve(dataDir)
  const database = join(folder, 'apflow.duckdb')
  return {
    database,
    values: valuesFolderOf(database),
    key: join(folder, 'secret.key'),
    blobs: join(folder, 'blobs'),
  }
}

export async function makeDataDir(dataDir: string): Promise<void> {
  try {
    await mkdir(dataDir, { recursive: true, mode: 0o700 })
    await access(dataDir, constants.W_OK)
  } catch (error) {
    throw new ApflowError(
      'unavailable',
      `Cannot use ${dataDir} as the data folder: ${messageOf(error)}\nMake the folder writable, or use another.`,
    )
  }
}

function needs(option: string): never {
  throw new ApflowError(
    'unavailable',
    `This engine has no dataDir, so it needs the ${option} option for this.`,
  )
}

const noBlobs: BlobStore = {
  write: () => needs('blobs'),
  read: () => needs('blobs'),
  remove: () => needs('blobs'),
}

async function openDuckDb(path: string | undefined): Promise<Store> {
  if (path === undefined)
    throw invalid('openEngine needs a dataDir: the folder to keep its data in.')
  const { DuckDbStore } = await import('../storage/duckdb/duckdb-store.js')
  return DuckDbStore.open(path)
}

interface Storage {
  backend: Backend
  blobs: BlobStore
  vault: Vault
}

interface Parts {
  clock: Clock
  limits: Limits
  logger: Logger
  offers: Offers
}

async function openFolder(options: EngineOptions, parts: Parts): Promise<Storage> {
  const { dataDir, encryptionKey } = options
  if (dataDir) await makeDataDir(dataDir)
  const paths = dataDir ? dataPaths(dataDir) : undefined
  const vault = new Vault(
    () => encryptionKey ?? (paths ? readOrCreateKey(paths.key) : needs('encryptionKey')),
  )
  const store = options.store ?? (await openDuckDb(paths?.database))
  try {
    const blobs = options.blobs ?? (paths ? await openFileBlobs(paths.blobs) : noBlobs)
    return { vault, blobs, backend: await LocalBackend.open(store, parts) }
  } catch (error) {
    await store.close()
    throw error
  }
}

const clusterSchema = z.strictObject({
  url: z.string(),
  schema: z.string().optional(),
  nodeId: identifier.default(newNodeId),
  role: roleSchema.default('worker'),
  labels: labelsSchema.default({}),
})

/** A key in the database would protect nothing that is kept there. */
function lacksKey(): never {
  throw invalid(
    'This needs a credential to be stored, so every node of the cluster needs the same APFLOW_ENCRYPTION_KEY.',
  )
}

async function joinCluster(
  { cluster, encryptionKey, store, blobs }: EngineOptions,
  parts: Parts,
): Promise<Storage> {
  if (store) throw invalid('Give store or cluster, not both.')
  const { nodeId: id, role, labels, ...address } = parseOrThrow(clusterSchema, cluster, 'cluster')
  const { openPostgres } = await importOptional(
    'PostgreSQL',
    () => import('../storage/postgres/open.js'),
  )
  const identity = { id, role, labels, concurrency: parts.limits.concurrency }
  const backend = await openPostgres(address, encryptionKey, { ...parts, identity })
  return {
    backend,
    blobs: blobs ?? backend.blobs,
    vault: new Vault(() => encryptionKey ?? lacksKey()),
  }
}

/** The places where an engine keeps things: a cluster's database, those it was given, or its data folder. */
export function openStorage(options: EngineOptions, parts: Parts): Promise<Storage> {
  if (options.encryptionKey !== undefined && options.encryptionKey.length < 16)
    throw invalid('The encryption key must have at least 16 characters.')
  return options.cluster ? joinCluster(options, parts) : openFolder(options, parts)
}
