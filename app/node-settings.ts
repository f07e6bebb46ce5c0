// What the settings make of a process in a cluster.
import { resolve } from 'node:path'
import { invalid } from '../src/core/errors.js'
import { newNodeId } from '../src/core/ids.js'
import type { NodeRole } from '../src/core/model/node.js'
import { placeOf } from '../src/core/database-url.js'
import { schedulerOf, type Settings } from './settings.js'

/** The same after the settings are read again. */
let unnamed: string | undefined

export function needsCluster(subject: string): never {
  throw invalid(`${subject} needs a cluster. Set DATABASE_URL, or give --database-url.`)
}

/** For `serve` and `worker`. Other commands on the same machine must not take their name. */
export function asNode(
  settings: Settings,
  role: NodeRole = settings.config.get('node_role'),
): Settings {
  const { config, engine } = settings
  const scheduler = config.get('scheduler') ? schedulerOf(config) : undefined
  const lasting = { ...settings, scheduler, logsRuns: true, isLongLived: true }
  if (!engine.cluster) return role === 'api' ? needsCluster('A node that runs no tasks') : lasting
  const nodeId = config.get('node_id') ?? (unnamed ??= newNodeId())
  return { ...lasting, engine: { ...engine, cluster: { ...engine.cluster, nodeId, role } } }
}

export function placeOfData({ engine: { cluster }, dataDir }: Settings): string {
  return cluster ? placeOf(cluster.url) : resolve(dataDir)
}
