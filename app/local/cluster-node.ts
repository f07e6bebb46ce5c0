// In a cluster no process holds anything: each is a node with an engine of its own.
import type { Logger } from '../../src/core/logger.js'
import type { Loaded } from '../load/load.js'
import type { Settings } from '../settings.js'
import { finishWorkAsNode } from './background.js'
import type { Link } from './link.js'
import { openOwnEngine } from './own-engine.js'
import { admitOf, socketsOf } from './sockets.js'

export async function join(
  settings: Settings,
  loaded: readonly Loaded[],
  logger: Logger,
): Promise<Link> {
  const admit = await admitOf(settings)
  const own = await openOwnEngine(settings, loaded, { logger })
  const { engine, runtime, accounts, metrics, update } = own
  const sockets = socketsOf(own, admit)
  return {
    core: own.coreFor(settings.client),
    accounts,
    metrics,
    own: { runtime, update, finishWork: finishWorkAsNode(runtime) },
    handleUpgrade: sockets.handleUpgrade,
    close: (grace) => engine.close({ grace }).finally(() => sockets.close()),
  }
}
