import type * as A2a from '@a2a-js/sdk'
import {
  ExtendedAgentCardNotConfiguredError,
  TaskNotCancelableError,
  TaskNotFoundError,
  UnsupportedOperationError,
} from '@a2a-js/sdk/errors'
import type { A2ARequestHandler, ServerCallContext } from '@a2a-js/sdk/server'
import { invalid } from '../../src/core/errors.js'
import type { Run } from '../../src/core/model/run.js'
import { requirePush, requireStreaming } from './card-rules.js'
import { buildCard, readCard, type CardSettings } from './card.js'
import { toA2aError } from './errors.js'
import { exchangeOf, type Exchange } from './exchange.js'
import { readIncoming } from './incoming.js'
import { listTasks } from './list-tasks.js'
import { fromWebhook, PUSH_FORMAT, toWebhook } from './push-config.js'
import { send } from './send.js'
import { follow, reply, type Stream } from './streams.js'
import { messageReply, readRun, toTask } from './task.js'

function checkedLength(historyLength: number | undefined): number | undefined {
  if (historyLength === undefined || (Number.isInteger(historyLength) && historyLength >= 0))
    return historyLength
  throw invalid('historyLength must be a whole number from 0.')
}

function required(id: string, field = 'id'): string {
  if (!id) throw invalid(`${field} is required.`)
  return id
}

async function translated<T>(
  context: ServerCallContext,
  work: (exchange: Exchange) => Promise<T>,
): Promise<T> {
  try {
    return await work(exchangeOf(context))
  } catch (error) {
    throw toA2aError(error)
  }
}

/** A2A's methods over the core. It holds no state: an A2A task is a run. */
export class RequestHandler implements A2ARequestHandler {
  /** The transports read the card on every request, so this one has no skills to look up. */
  private readonly card: A2a.AgentCard

  constructor(private readonly settings: CardSettings & { defaultSkill: string | undefined }) {
    this.card = buildCard(settings, '', { executors: [], read_only: false })
  }

  async getAgentCard(): Promise<A2a.AgentCard> {
    return this.card
  }

  getAuthenticatedExtendedAgentCard(
    _request: unknown,
    context: ServerCallContext,
  ): Promise<A2a.AgentCard> {
    return translated(context, async (exchange) => {
      if (!this.card.capabilities?.extendedAgentCard)
        throw new UnsupportedOperationError('This agent has no extended card.')
      if (!this.settings.hasAuth) throw new ExtendedAgentCardNotConfiguredError()
      return readCard(this.settings, exchange)
    })
  }

  sendMessage(
    request: A2a.SendMessageRequest,
    context: ServerCallContext,
  ): Promise<A2a.Task | A2a.Message> {
    return translated(context, async (exchange) => {
      const historyLength = checkedLength(request.configuration?.historyLength)
      const blocks = !request.configuration?.returnImmediately
      const sent = await this.send(request, context, blocks)
      if ('messageId' in sent) return sent
      const run = blocks ? await exchange.settle(sent) : sent
      return (await messageReply(run, exchange)) ?? toTask(run, exchange, historyLength)
    })
  }

  async *sendMessageStream(request: A2a.SendMessageRequest, context: ServerCallContext): Stream {
    const historyLength = await translated(context, async () =>
      checkedLength(request.configuration?.historyLength),
    )
    requireStreaming(this.card)
    const sent = await translated(context, async () => this.send(request, context, false))
    if ('messageId' in sent) yield { payload: { $case: 'message', value: sent } }
    else yield* reply(sent, exchangeOf(context), historyLength)
  }

  async *resubscribe({ id }: A2a.SubscribeToTaskRequest, context: ServerCallContext): Stream {
    requireStreaming(this.card)
    const run = await translated(context, async (exchange) =>
      readRun({ id: required(id) }, exchange),
    )
    if (run.completed_at !== null)
      throw new UnsupportedOperationError(`Task ${id} has ended (${run.status}). Get it instead.`)
    yield* follow(run, exchangeOf(context))
  }

  getTask(
    { id, historyLength }: A2a.GetTaskRequest,
    context: ServerCallContext,
  ): Promise<A2a.Task> {
    return translated(context, async (exchange) =>
      toTask(await readRun({ id: required(id) }, exchange), exchange, checkedLength(historyLength)),
    )
  }

  listTasks(
    request: A2a.ListTasksRequest,
    context: ServerCallContext,
  ): Promise<A2a.ListTasksResponse> {
    return translated(context, async (exchange) =>
      listTasks({ ...request, historyLength: checkedLength(request.historyLength) }, exchange),
    )
  }

  cancelTask(
    { id, metadata }: A2a.CancelTaskRequest,
    context: ServerCallContext,
  ): Promise<A2a.Task> {
    return translated(context, async (exchange) => {
      const { status, completed_at } = await readRun({ id: required(id) }, exchange)
      // Cancelling twice is no error, so that a client can repeat a call whose answer it lost.
      if (completed_at !== null && status !== 'cancelled')
        throw new TaskNotCancelableError(`Task ${id} has ended (${status}).`)
      const reason: unknown = metadata?.error_message
      const params = { run_id: id, error_message: typeof reason === 'string' ? reason : undefined }
      return toTask(await exchange.core.call('runs.cancel', params, exchange.caller), exchange)
    })
  }

  createTaskPushNotificationConfig(
    config: A2a.TaskPushNotificationConfig,
    context: ServerCallContext,
  ): Promise<A2a.TaskPushNotificationConfig> {
    return translated(context, async (exchange) => {
      const { core, caller } = exchange
      const run_id = await this.pushTaskId(config.taskId, exchange)
      const webhook = toWebhook(config, context.requestedVersion, exchange)
      // In 0.3, one without an id is the task's own, and setting it again replaces it.
      if (context.requestedVersion.startsWith('0.')) webhook.id ??= run_id
      return fromWebhook(await core.call('webhooks.set', { ...webhook, run_id }, caller))
    })
  }

  async getTaskPushNotificationConfig(
    { taskId, id }: A2a.GetTaskPushNotificationConfigRequest,
    context: ServerCallContext,
  ): Promise<A2a.TaskPushNotificationConfig> {
    // In A2A 0.3 the id may be left out.
    const found = (await this.pushConfigs(taskId, context)).find(
      (config) => !id || config.id === id,
    )
    if (!found)
      throw new TaskNotFoundError(
        `Task ${taskId} has no push notification config${id ? ` "${id}"` : ''}.`,
      )
    return found
  }

  async listTaskPushNotificationConfigs(
    { taskId, pageSize, pageToken }: A2a.ListTaskPushNotificationConfigsRequest,
    context: ServerCallContext,
  ): Promise<A2a.ListTaskPushNotificationConfigsResponse> {
    const all = await this.pushConfigs(taskId, context)
    const start = pageToken ? all.findIndex(({ id }) => id === pageToken) : 0
    if (start < 0)
      throw toA2aError(invalid('pageToken must be the nextPageToken of an earlier page.'))
    const end = pageSize > 0 ? start + pageSize : all.length
    return { configs: all.slice(start, end), nextPageToken: all[end]?.id ?? '' }
  }

  deleteTaskPushNotificationConfig(
    { taskId, id }: A2a.DeleteTaskPushNotificationConfigRequest,
    context: ServerCallContext,
  ): Promise<void> {
    return translated(context, async (exchange) => {
      const run_id = await this.pushTaskId(taskId, exchange)
      await exchange.core.call('webhooks.delete', { run_id, id: required(id) }, exchange.caller)
    })
  }

  private send(
    request: A2a.SendMessageRequest,
    context: ServerCallContext,
    blocks: boolean,
  ): Promise<Run | A2a.Message> {
    const { defaultSkill } = this.settings
    return send(readIncoming(request, context, this.card), { defaultSkill, blocks })
  }

  /** Checks that push is offered, and that the task is one of this agent. */
  private async pushTaskId(taskId: string, exchange: Exchange): Promise<string> {
    requirePush(this.card)
    return (await readRun({ id: required(taskId, 'taskId') }, exchange)).id
  }

  private pushConfigs(
    taskId: string,
    context: ServerCallContext,
  ): Promise<A2a.TaskPushNotificationConfig[]> {
    return translated(context, async (exchange) => {
      const run_id = await this.pushTaskId(taskId, exchange)
      const webhooks = await exchange.core.call('webhooks.list', { run_id }, exchange.caller)
      return webhooks.filter(({ format }) => format === PUSH_FORMAT).map(fromWebhook)
    })
  }
}
