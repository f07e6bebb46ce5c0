import { randomUUID } from 'node:crypto'
import { NodeStreamableHTTPServerTransport } from '@modelcontextprotocol/node'
import type { McpServer } from '@modelcontextprotocol/server'
import type { Caller } from '../../src/core/caller.js'
import { withRunHeaders } from '../transport/run-headers.js'
import type { McpOptions } from './options.js'
import { createMcpServer } from './server.js'

const MOST_SESSIONS = 1000

export interface Sender {
  caller: Caller | undefined
  llm_key: string | undefined
  baseUrl: string
}

/** A token that was renewed still stands for the same sender. */
function identityOf({ caller, llm_key }: Sender): string {
  return JSON.stringify([caller?.user_id, caller?.roles, llm_key])
}

interface Session {
  server: McpServer
  transport: NodeStreamableHTTPServerTransport
  /** Who opened it, and with what rights and key. */
  opener: string
}

/**
 * Before 2026, a form can only be shown to a client that has a session. Sessions hold nothing else
 * of worth: one that was evicted, or lost in a restart, is simply served without.
 */
export class Sessions {
  private readonly open = new Map<string, Session>()

  /** Those that their clients have ended, which must not be served again. */
  readonly ended = new Set<string | undefined>()

  constructor(private readonly options: McpOptions) {}

  find(id: string | undefined, sender: Sender): Session | undefined {
    const session = id === undefined ? undefined : this.open.get(id)
    if (id === undefined || !session || session.opener !== identityOf(sender)) return undefined
    // The map is kept in the order of last use.
    this.open.delete(id)
    this.open.set(id, session)
    return session
  }

  async create(sender: Sender, keepAliveMs: number): Promise<Session> {
    const transport = new NodeStreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      keepAliveMs,
      onsessioninitialized: (id) => this.add(id, session),
      onsessionclosed: (id) => this.end(id),
    })
    const { caller, llm_key, baseUrl } = sender
    const core = withRunHeaders(this.options.core, { llm_key })
    const server = createMcpServer(this.options, {
      core,
      caller,
      baseUrl,
      era: 'legacy',
      isLasting: true,
    })
    const session: Session = { server, transport, opener: identityOf(sender) }
    await server.connect(transport)
    return session
  }

  private end(id: string): void {
    this.open.delete(id)
    const [oldest] = this.ended.add(id)
    if (this.ended.size > MOST_SESSIONS) this.ended.delete(oldest)
  }

  /** An evicted session is not closed, so that a call which is under way in it still gets its answer. */
  private add(id: string, session: Session): void {
    this.open.set(id, session)
    const [oldest] = this.open.keys()
    if (this.open.size > MOST_SESSIONS && oldest !== undefined) this.open.delete(oldest)
  }
}
