// The process that holds the data folder: it runs the engine, and serves it on a local socket.
import { createServer } from 'node:http'
import type { Express } from 'express'
import { dataPaths, makeDataDir } from '../../src/core/engine-storage.js'
import type { Logger } from '../../src/core/logger.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import type { Loaded } from '../load/load.js'
import { listen, stopListening } from '../server/listening.js'
import type { Settings } from '../settings.js'
import { newAddress } from './address.js'
import { Background } from './background.js'
import { Guests } from './guests.js'
import type { Link } from './link.js'
import { loadNeededFiles } from './needed-files.js'
import { openOwnEngine } from './own-engine.js'
import { admitOf, socketsOf } from './sockets.js'
import { WorkspaceSaves } from './workspace-saves.js'

export async function hold(
  settings: Settings,
  loaded: readonly Loaded[],
  logger: Logger,
): Promise<Link> {
  await makeDataDir(settings.dataDir)
  const admit = await admitOf(settings)
  const store = await DuckDbStore.open(dataPaths(settings.dataDir).database)
  const own = await openOwnEngine(settings, loaded, {
    store,
    logger,
  }).catch(async (error: unknown) => {
    await store.close()
    throw error
  })
  const { engine, runtime, accounts, metrics, update } = own
  const sockets = socketsOf(own, admit)
  const guests = new Guests(runtime, loaded)
  const background = new Background(runtime, guests, settings)
  const saves = new WorkspaceSaves(engine, settings.dataDir, logger)
  // Most commands end before anybody calls, and so never load Express.
  let routes: Promise<Express> | undefined
  const server = createServer((request, response) => {
    routes ??= import('./holder-routes.js').then(({ holderRoutes }) =>
      holderRoutes(own, { store, guests, background, saves, settings }),
    )
    routes.then((app) => void app(request, response)).catch(() => response.destroy())
  }).on('upgrade', sockets.handleUpgrade)
  try {
    if (settings.isLongLived) await loadNeededFiles(settings.dataDir, guests, logger)
    const address = await newAddress(settings.dataDir)
    await listen(server, { path: address.socketPath })
    await address.publish()
    if (!settings.idle) void saves.catchUp()
    return {
      core: own.coreFor(settings.client),
      accounts,
      metrics,
      own: { runtime, update, finishWork: background.finishWork },
      handleUpgrade: sockets.handleUpgrade,
      async close(grace) {
        if (!settings.idle) await saves.close()
        // First, since the next holder may publish its own as soon as the database is free.
        await address.withdraw()
        await engine.close({ grace }).finally(() => {
          sockets.close()
          return stopListening(server)
        })
      },
    }
  } catch (error) {
    server.close()
    await engine.close({ grace: 0 })
    throw error
  }
}
