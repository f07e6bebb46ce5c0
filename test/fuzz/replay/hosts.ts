// Engines that a test can kill and start again on the same data.
import { setImmediate as nextTurn } from 'node:timers/promises'
import {
  memoryBlobs,
  memoryStore,
  openTestEngine,
  VirtualClock,
  type TestEngine,
} from '../../../src/testing/index.js'
import { afterUse } from '../../support/clean-up.js'
import { quiet } from '../../support/engines.js'
import { emptyDatabase, encryptionKey, onPostgres } from '../../support/postgres.js'
import { programExecutor } from './interpreter.mjs'

export interface Host {
  engine: TestEngine
  /** From now on, the executors of this engine stand still. */
  kill(): void
  restart(): Promise<void>
  /** Forgets earlier runs, where that makes the next ones faster. */
  reset(): Promise<void>
}

/**
 * The embedded backend on a store in memory. The next engine gets only the commits that were made
 * before the kill, as after a real crash.
 */
function embeddedStorage() {
  let durable: Parameters<ReturnType<typeof memoryStore>['commit']>[0][] = []
  const blobs = memoryBlobs()
  return {
    forget: () => void (durable = []),
    async options(isKilled: () => boolean) {
      const store = memoryStore()
      for (const batch of durable) await store.commit(structuredClone(batch))
      const commit = async (batch) => {
        await nextTurn()
        if (!isKilled()) durable.push(structuredClone(batch))
        await store.commit(batch)
        await nextTurn()
      }
      return { store: { ...store, commit }, blobs }
    },
  }
}

/** On PostgreSQL a kill is a shutdown without grace, so writes that are under way still arrive. */
function postgresStorage() {
  const cluster = { ...emptyDatabase(), nodeId: 'one' }
  return { forget: undefined, options: async () => ({ cluster }) }
}

export async function openHost(currentWorld: () => object): Promise<Host> {
  const storage = onPostgres ? postgresStorage() : embeddedStorage()
  const clock = new VirtualClock()
  let life = { isKilled: false }

  async function start() {
    const own = { isKilled: false }
    life = own
    const isKilled = () => own.isKilled
    const executors = [programExecutor(() => ({ ...currentWorld(), isKilled }))]
    const options = await storage.options(isKilled)
    return openTestEngine({ ...options, executors, clock, encryptionKey, logger: quiet })
  }

  const host: Host = {
    engine: await start(),
    kill: () => void (life.isKilled = true),
    async restart() {
      await host.engine.close({ grace: 0 })
      host.engine = await start()
    },
    async reset() {
      if (!storage.forget) return
      host.kill()
      storage.forget()
      await host.restart()
    },
  }
  afterUse(() => host.engine.close({ grace: 0 }))
  return host
}
