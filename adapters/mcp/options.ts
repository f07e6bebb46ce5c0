import type { McpServer } from '@modelcontextprotocol/server'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import type { PendingSaves } from './workspace/pending-saves.js'

export interface McpOptions {
  core: Core
  /** How long a tool call waits for its run before it gives a handle. Default 25. */
  waitSeconds?: number
  /** The names of the tools to offer, with `*` for any characters, or `essentials`. Default: all. */
  tools?: readonly string[]
  /** Called with each of the SDK's servers, to add resources or prompts of your own. */
  configure?: (server: McpServer, caller: Caller | undefined) => void
  /** Where artifacts can be downloaded. Over HTTP, the default is the URL that the request came to. */
  baseUrl?: string
}

export const DEFAULT_WAIT_SECONDS = 25

/** Whom one server works for, and what its transport allows. */
export interface Client {
  core: Core
  caller: Caller | undefined
  baseUrl?: string | undefined
  isStdio?: boolean
  /** The folder whose files tools may read and write. */
  workspace?: string | undefined
  saves?: PendingSaves | undefined
  /** Whether the host may show its model `structuredContent` in place of `content`. */
  hidesContent?: boolean
  /** Tells a host that keeps a list of resources that there are new ones. */
  resourcesChanged?: (() => Promise<void>) | undefined
}
