// The process that holds the data folder saves the files that MCP hosts ordered before they quit.
import { readdir } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { PendingSaves } from '../../adapters/mcp/workspace/pending-saves.js'
import type { Core } from '../../src/core/core.js'
import type { Logger } from '../../src/core/logger.js'

export function savesDirOf(dataDir: string): string {
  return resolve(dataDir, 'saves')
}

export class WorkspaceSaves {
  private saves: Promise<PendingSaves> | undefined

  constructor(
    private readonly core: Core,
    private readonly dataDir: string,
    private readonly logger: Logger,
  ) {}

  /** Saves the files of runs that have ended, and watches the others. It never rejects. */
  async catchUp(): Promise<void> {
    const folder = savesDirOf(this.dataDir)
    // Most folders have nothing to save, and their processes load none of the code.
    const noted = await readdir(resolve(folder, 'pending')).catch(() => [])
    if (noted.length === 0) return
    this.saves ??= import('../../adapters/mcp/workspace/pending-saves.js').then(
      (module) => new module.PendingSaves(this.core, folder),
    )
    await this.saves
      .then((saves) => saves.catchUp())
      .catch((error: unknown) =>
        this.logger.warn({ err: error }, 'Files for a workspace are not saved yet'),
      )
  }

  /** Call this while the core is still open. */
  async close(): Promise<void> {
    await this.catchUp()
    await (await this.saves)?.close()
  }
}
