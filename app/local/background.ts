// The process of an MCP server outlives its host for as long as it has work to finish.
import { EventEmitter, once } from 'node:events'
import type { Runtime } from '../../src/core/runtime.js'
import type { Settings } from '../settings.js'
import { readAddress } from './address.js'
import type { Guests } from './guests.js'
import { saveNeededFiles } from './needed-files.js'
import { isInOnceStep, unfinishedTasks } from './unfinished-work.js'

const CHECK_MS = 250
/** An executor that hangs, or polls without a timeout, must not keep the process for ever. */
const LONGEST_STAY_MS = 24 * 3600_000

/** Resolves when this process has stopped working and can close. `onStay` says that it takes a while. */
export type FinishWork = (onStay: () => void) => Promise<void>

/** Decides when a holder whose host has quit gives the data folder up, and knows who waits for it. */
export class Background {
  private state: 'serving' | 'finishing' | 'stopped' = 'serving'
  /** The servers and MCP hosts that would take the folder over. */
  private readonly successors = new Set<string>()
  private readonly events = new EventEmitter().setMaxListeners(0)

  constructor(
    private readonly runtime: Runtime,
    private readonly guests: Guests,
    private readonly settings: Settings,
  ) {}

  /** Whether the host has quit. */
  get isActive(): boolean {
    return this.state !== 'serving'
  }

  get hasStopped(): boolean {
    return this.state === 'stopped'
  }

  /** Resolves once it is decided whether the folder is given up right away. */
  async addSuccessor(id: string): Promise<void> {
    this.successors.add(id)
    if (this.state === 'finishing') await once(this.events, 'checked')
  }

  removeSuccessor(id: string): void {
    this.successors.delete(id)
  }

  readonly finishWork: FinishWork = async (onStay) => {
    const { runtime, settings } = this
    const deadline = Date.now() + LONGEST_STAY_MS
    this.state = 'finishing'
    this.guests.enterBackground()
    for (;;) {
      const isFolderRemoved = (await readAddress(settings.dataDir)) === undefined
      if (isFolderRemoved || Date.now() > deadline) return this.stop(0)
      const tasks = await unfinishedTasks(runtime)
      // The grace is for a task that an attached process has started since the check.
      if (tasks.length === 0) return this.stop(settings.config.get('shutdown_grace'))
      if (this.successors.size > 0 && !tasks.some(isInOnceStep)) {
        await this.stop(0)
        return saveNeededFiles(settings.dataDir, this.guests)
      }
      this.events.emit('checked')
      onStay()
      await pause()
    }
  }

  private stop(graceSeconds: number): Promise<void> {
    this.state = 'stopped'
    this.events.emit('checked')
    return this.runtime.backend.stopWork(graceSeconds)
  }
}

/** A node of a cluster finishes the tasks that it runs, and those that no worker can run. */
export function finishWorkAsNode(runtime: Runtime): FinishWork {
  const { backend, registry } = runtime
  async function isNeeded(): Promise<boolean> {
    if (!backend.isIdle) return true
    const nodes = await backend.nodes()
    const workers = nodes.filter(({ role, status }) => role === 'worker' && status === 'healthy')
    const elsewhere = new Set(workers.flatMap(({ executors }) => executors))
    const onlyHere = [...registry.executors].filter(
      ([id, { isRemote }]) => !isRemote && !elsewhere.has(id),
    )
    if (onlyHere.length === 0) return false
    const tasks = await unfinishedTasks(runtime)
    return onlyHere.some(([id]) => tasks.some(({ def }) => def.executor === id))
  }
  return async (onStay) => {
    const deadline = Date.now() + LONGEST_STAY_MS
    while (Date.now() < deadline && (await isNeeded())) {
      onStay()
      await pause()
    }
  }
}

function pause(): Promise<void> {
  return new Promise((done) => setTimeout(done, CHECK_MS))
}
