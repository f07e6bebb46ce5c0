// Another agent, through the SDK's client.
import { AgentCard, Role, TaskState, type Message, type Task } from '@a2a-js/sdk'
import {
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  RestTransportFactory,
  type Client,
} from '@a2a-js/sdk/client'
import type { Context } from '../../src/core/execution/context.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { cappedFetch } from '../outside/capped-fetch.js'
import { exchange, statusFailure } from '../outside/exchange.js'
import { contentOf, dataOf, textOf, type Content } from './parts.js'

const REQUEST_SECONDS = 60
const legacyCompat = { enabled: true }

export interface Address {
  url: string
  headers: Record<string, string>
}

/** Where a task stands. Its content is read only once it has ended. */
export interface Standing {
  task_id: string | null
  context_id: string
  /** `completed`, `input_required` and so on. */
  state: string
  /** Tells one question from the next. */
  mark: string
  said: string
  schema?: JsonObject
  content?: Content
}

function hasEnded({ state }: Pick<Standing, 'state'>): boolean {
  return ['completed', 'failed', 'canceled', 'rejected'].includes(state)
}

/** Some agents give each of their own errors the status 500. */
function isOwnError({ status }: Response, body: string): boolean {
  if (status !== 500) return false
  try {
    const reply: unknown = JSON.parse(body)
    return isObject(reply) && reply.jsonrpc === '2.0' && isObject(reply.error)
  } catch {
    return false
  }
}

export class Agent {
  constructor(
    private readonly address: Address,
    private readonly ctx: Context,
  ) {}

  /** The URL is the card's own, or the agent's. */
  readCard(): Promise<unknown> {
    const { url } = this.address
    return this.talk(REQUEST_SECONDS, async (fetchImpl) => {
      const resolver = new DefaultAgentCardResolver({ fetchImpl, legacyCompat })
      const isCard = /\.json$|\/agent-card$/.test(new URL(url).pathname)
      const card = await (isCard
        ? resolver.resolve(url, url)
        : resolver.resolve(url.replace(/\/*$/, '/'), '.well-known/agent-card.json'))
      return AgentCard.toJSON({ ...card, skills: [] })
    })
  }

  /** An agent need not heed `returnImmediately`, so this may take as long as its task. */
  async send(card: unknown, message: Omit<Message, 'role'>, seconds: number): Promise<Standing> {
    const configuration = {
      returnImmediately: true,
      acceptedOutputModes: [],
      taskPushNotificationConfig: undefined,
      historyLength: 0,
    }
    const request = {
      tenant: '',
      message: { ...message, role: Role.ROLE_USER },
      configuration,
      metadata: undefined,
    }
    const reply = await this.call(card, seconds, (client) => client.sendMessage(request))
    if (!('messageId' in reply)) return this.standingOf(reply)
    const content = await contentOf([reply.parts], this.ctx)
    return {
      task_id: reply.taskId || null,
      context_id: reply.contextId,
      state: 'completed',
      mark: '',
      said: content.text,
      content,
    }
  }

  async look(card: unknown, id: string): Promise<Standing> {
    return this.standingOf(
      await this.call(card, REQUEST_SECONDS, (client) =>
        client.getTask({ tenant: '', id, historyLength: 0 }),
      ),
    )
  }

  async cancel(card: unknown, id: string): Promise<void> {
    try {
      await this.call(card, REQUEST_SECONDS, (client) =>
        client.cancelTask({ tenant: '', id, metadata: undefined }),
      )
    } catch (error) {
      if (!hasEnded(await this.look(card, id))) throw error
    }
  }

  private async standingOf({ id, contextId, status, artifacts }: Task): Promise<Standing> {
    const state = (TaskState[status?.state ?? 0] ?? '').replace('TASK_STATE_', '').toLowerCase()
    const spoken = status?.message?.parts ?? []
    const schema = dataOf(spoken)
      .map((data) => isObject(data) && data.schema)
      .find(isObject)
    const groups = artifacts.length > 0 ? artifacts.map(({ parts }) => parts) : [spoken]
    const content = hasEnded({ state }) ? await contentOf(groups, this.ctx) : undefined
    const said = textOf([spoken])
    return {
      task_id: id,
      context_id: contextId,
      state,
      mark: `${status?.message?.messageId} ${status?.timestamp}`,
      said,
      schema,
      content,
    }
  }

  private call<T>(card: unknown, seconds: number, use: (client: Client) => Promise<T>): Promise<T> {
    return this.talk(seconds, async (fetchImpl) => {
      const options = { fetchImpl, legacyCompat }
      const transports = [JsonRpcTransportFactory, RestTransportFactory].map(
        // oxlint-disable-next-line typescript/no-unsafe-class-instance-assignment -- the SDK's options class exists only as a type
        (Factory) => new Factory(options),
      )
      return use(
        await new ClientFactory({ transports }).createFromAgentCard(AgentCard.fromJSON(card)),
      )
    })
  }

  private talk<T>(timeout: number, use: (fetchImpl: typeof fetch) => Promise<T>): Promise<T> {
    const { url, headers } = this.address
    const label = `The agent at ${new URL(url).origin}`
    return exchange(this.ctx, { label, timeout, error_type: 'a2a_error' }, (signal) => {
      const guarded = cappedFetch(this.ctx, url, headers, signal)
      // The SDK would hide a status or a broken connection behind its failure to parse the body.
      return use((input, init) =>
        exchange(this.ctx, { label, timeout }, async () => {
          const response = await guarded(input, init)
          const text = await response.text()
          const isFromDoor = /^(401|403|408|429|5..)$/.test(String(response.status))
          if (isFromDoor && !isOwnError(response, text)) throw statusFailure(label, response, text)
          return new Response(text || null, response)
        }),
      )
    })
  }
}
