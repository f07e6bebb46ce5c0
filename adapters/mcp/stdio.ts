import { randomUUID } from 'node:crypto'
import { realpathSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Readable, Writable } from 'node:stream'
import { serveStdio, StdioServerTransport } from '@modelcontextprotocol/server/stdio'
import { invalid } from '../../src/core/errors.js'
import { defaultLimits } from '../../src/core/limits.js'
import type { McpOptions } from './options.js'
import { createMcpServer } from './server.js'
import { tellOfTools, ToolChanges } from './tool-changes.js'
import { PendingSaves } from './workspace/pending-saves.js'

export interface McpStdioOptions extends McpOptions {
  /** Default: the streams of this process. Nothing else may write to `output`. */
  input?: Readable
  output?: Writable
  /** The largest request. Default 16 MiB. */
  requestBytes?: number
  /** A folder in which tools may read images and save what they make. */
  workspace?: string
  /**
   * Where files that are still to be saved are noted, so that a later server can save them.
   * Default: a new temporary folder, which only this server knows.
   */
  savesDir?: string
}

function checkedWorkspace(folder: string): string {
  if (statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return realpathSync.native(folder)
  throw invalid(`The workspace ${folder} is not a folder.`)
}

/**
 * MCP over standard input and output.
 *
 * @example
 * const server = serveMcpStdio({ core: engine })
 */
export function serveMcpStdio(options: McpStdioOptions): { close(): Promise<void> } {
  const { core, savesDir = join(tmpdir(), `apflow-saves-${randomUUID()}`) } = options
  const workspace =
    options.workspace === undefined ? undefined : checkedWorkspace(options.workspace)
  const saves = new PendingSaves(core, savesDir)
  // If this fails, each file is still saved at the next look at its run.
  saves.catchUp().catch(() => undefined)
  const baseUrl = options.baseUrl?.replace(/\/+$/, '')
  const setup = {
    core,
    caller: undefined,
    baseUrl,
    workspace,
    saves,
    isStdio: true,
    isLasting: true,
  }
  // Room above the limit, so that the core refuses by name before the transport gives up.
  const maxBufferSize = 2 * (options.requestBytes ?? defaultLimits.request_bytes)
  const transport = new StdioServerTransport(options.input, options.output, { maxBufferSize })
  const changes = new ToolChanges(options.core)
  let stopTelling: (() => void) | undefined
  const served = serveStdio(
    ({ era }) => {
      const server = createMcpServer(options, { ...setup, era })
      // The SDK makes a second server if the client turns out to be of the other era.
      stopTelling?.()
      stopTelling = tellOfTools(server, changes)
      return server
    },
    { transport },
  )
  return {
    async close() {
      stopTelling?.()
      await Promise.all([served.close(), saves.close()])
    },
  }
}
