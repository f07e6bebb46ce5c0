import { setTimeout as delay } from 'node:timers/promises'
import { invalid } from '../../src/core/errors.js'
import { checkFlow } from '../../src/core/extensions.js'
import type { Runtime } from '../../src/core/runtime.js'
import { load, type Loaded } from '../load/load.js'
import { unfinishedTasks } from './unfinished-work.js'

const CHECK_MS = 1000

interface LoadedFile {
  /** The attached processes that named it. */
  users: number
  ids: string[]
  /** An MCP host has left it, and unfinished runs may still need it. */
  isKept: boolean
}

/**
 * The executors that attached processes bring. They run in the holder, where the tasks are, and are
 * offered for as long as some process that named their file stays attached. Those of an MCP host
 * stay until the runs that need them have finished, or another process brings a newer version.
 */
export class Guests {
  private readonly files = new Map<string, LoadedFile>()
  private readonly own: Set<string>
  private isInBackground = false
  private isRemovingKept = false

  constructor(
    private readonly runtime: Runtime,
    private readonly loaded: readonly Loaded[],
  ) {
    this.own = new Set(loaded.map(({ path }) => path))
  }

  /** Gives a function to call when the process has left. With `keep`, its runs can still finish. */
  async admit(paths: readonly string[], { keep = false } = {}): Promise<() => void> {
    if (paths.length > 0) (await import('../load/import-module.js')).forgetModules()
    const loaded = await load(paths, this.own)
    const admitted: string[] = []
    const leave = (isKept: boolean): void =>
      admitted.splice(0).forEach((path) => this.release(path, isKept))
    try {
      for (const file of loaded) {
        this.retain(file)
        admitted.push(file.path)
      }
      for (const executor of loaded.flatMap((file) => file.executors))
        checkFlow(executor, this.runtime)
    } catch (error) {
      leave(false)
      throw error
    }
    this.runtime.backend.executorsChanged()
    return () => leave(keep)
  }

  /** The holder's own host has quit, so a process that attaches may replace its executors too. */
  enterBackground(): void {
    this.isInBackground = true
    for (const { path, executors, plugins } of this.loaded) {
      if (plugins.length > 0) continue
      this.own.delete(path)
      this.files.set(path, { users: 0, ids: executors.map(({ id }) => id), isKept: true })
    }
  }

  /** All kept files if a run needs one of them, since an executor may spawn those of the others. */
  async neededFiles(): Promise<string[]> {
    const tasks = await unfinishedTasks(this.runtime)
    const needed = new Set(tasks.map(({ def }) => def.executor))
    const kept = [...this.files].filter(([, { isKept }]) => isKept)
    const isNeeded = kept.some(([, { ids }]) => ids.some((id) => needed.has(id)))
    return isNeeded ? kept.map(([path]) => path) : []
  }

  private retain({ path, executors, plugins }: Loaded): void {
    const present = this.files.get(path)
    if (present && present.users > 0) {
      present.users++
      return
    }
    const advice = 'Give that process the same --load, or use another --data-dir.'
    if (plugins.length > 0)
      throw invalid(
        `${path} is a plugin, which only the process that holds the data folder can load. ${advice}`,
      )
    this.remove(path)
    const tookOver = executors.filter(({ id }) => this.dropKeptExecutor(id))
    const file: LoadedFile = {
      users: 1,
      ids: [],
      isKept: present !== undefined || tookOver.length > 0,
    }
    this.files.set(path, file)
    try {
      for (const executor of executors) {
        if (this.runtime.registry.executors.has(executor.id)) {
          throw invalid(
            `${path}: the process that holds the data folder has another executor "${executor.id}". ${advice}`,
          )
        }
        this.runtime.registry.addExecutor(executor)
        file.ids.push(executor.id)
      }
    } catch (error) {
      this.remove(path)
      throw error
    }
  }

  /** Gives whether a file that no process uses any more had an executor of this id. */
  private dropKeptExecutor(id: string): boolean {
    const file = [...this.files.values()].find(({ users, ids }) => users === 0 && ids.includes(id))
    if (!file) return false
    file.ids = file.ids.filter((other) => other !== id)
    this.runtime.registry.removeExecutor(id)
    return true
  }

  private release(path: string, keep: boolean): void {
    const file = this.files.get(path)
    if (!file) return
    file.isKept ||= keep
    if (--file.users > 0) return
    if (!file.isKept) return this.remove(path)
    this.removeKeptLater().catch((error: unknown) =>
      this.runtime.logger.debug({ err: error }, 'The executors of a host that quit stay loaded'),
    )
  }

  private async removeKeptLater(): Promise<void> {
    if (this.isRemovingKept) return
    this.isRemovingKept = true
    try {
      while ((await this.neededFiles()).length > 0) await delay(CHECK_MS, undefined, { ref: false })
    } finally {
      this.isRemovingKept = false
    }
    // An attached process may rely on a file that was the holder's own, and the holder ends soon.
    if (this.isInBackground) return
    for (const [path, { users }] of this.files) if (users === 0) this.remove(path)
  }

  private remove(path: string): void {
    for (const id of this.files.get(path)?.ids ?? []) this.runtime.registry.removeExecutor(id)
    this.files.delete(path)
  }
}
