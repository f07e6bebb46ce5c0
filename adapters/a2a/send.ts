// Sending a message: it starts a run, or answers one that asks.
import type { AgentCard, Message as A2aMessage, SendMessageRequest } from '@a2a-js/sdk'
import { UnsupportedOperationError } from '@a2a-js/sdk/errors'
import type { ServerCallContext } from '@a2a-js/sdk/server'
import { invalid } from '../../src/core/errors.js'
import { newId } from '../../src/core/ids.js'
import { parseOrThrow } from '../../src/core/issues.js'
import type { JsonObject } from '../../src/core/json.js'
import type { Message } from '../../src/core/model/message.js'
import { questionsMeant, type Run } from '../../src/core/model/run.js'
import type { ExecuteRequest } from '../../src/core/operations/execute.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { dollars } from '../../src/spending/generation.js'
import { requireExtensions, requireInputModes, requirePush } from './card-rules.js'
import { exchangeOf, type Exchange } from './exchange.js'
import { readAnswer, readRequest, skillsText } from './message.js'
import { fromMessage, toMessage } from './parts.js'
import { toWebhook } from './push-config.js'
import { readRun } from './updates.js'

export interface SendSettings {
  card: AgentCard
  defaultSkill: string | undefined
}

interface Incoming {
  message: Message
  /** The metadata of the request and of its message. */
  asked: JsonObject
  contextId: string
  webhook: ExecuteRequest['webhook_config']
  wait: number
  exchange: Exchange
}

async function answer(
  run_id: string,
  { message, asked, contextId, webhook, wait, exchange }: Incoming,
): Promise<Run> {
  const { core, caller } = exchange
  const run = await readRun({ id: run_id }, exchange)
  if (contextId && contextId !== run.context_id) {
    throw invalid(`Task ${run_id} belongs to the context ${run.context_id}, not ${contextId}.`)
  }
  if (!run.messages.some(({ id }) => id === message.id)) {
    const [question] = questionsMeant(run.input_requests, asked)
    if (!question) {
      const state =
        run.completed_at === null ? 'is not waiting for this answer' : `has ended (${run.status})`
      throw new UnsupportedOperationError(
        `Task ${run_id} ${state}. For new work, send the message with its contextId alone.`,
      )
    }
    if (webhook)
      await core.call('webhooks.set', { ...webhook, id: webhook.id ?? run_id, run_id }, caller)
    const { task_id, name } = question
    await core.call(
      'tasks.input',
      { run_id, task_id, name, value: readAnswer(message, question), message },
      caller,
    )
  }
  return core.handleStatus({ run_id, wait, include_tasks: false }, caller)
}

async function start(
  { message, asked, contextId, webhook, wait, exchange }: Incoming,
  { defaultSkill }: SendSettings,
): Promise<Run | A2aMessage> {
  const { core, caller } = exchange
  const offered = async (): Promise<ExecutorInfo[]> =>
    (await core.call('system.executors', {}, caller)).executors
  const work = await readRequest(message, asked, defaultSkill, offered)
  if (!work) {
    const parts = [{ type: 'text', text: skillsText(await offered()) } as const]
    return toMessage(
      { id: newId(), role: 'agent', parts },
      { taskId: '', contextId: contextId || newId() },
    )
  }
  const reply = await core.handleExecute(
    {
      message,
      context_id: contextId || undefined,
      idempotency_key: `a2a ${message.id}`,
      use_demo: asked.use_demo === true,
      budget:
        asked.budget == null ? undefined : parseOrThrow(dollars, asked.budget, 'metadata.budget'),
      webhook_config: webhook,
      wait,
      include_tasks: false,
      ...work,
    },
    caller,
  )
  return (
    reply.run ?? core.handleStatus({ run_id: reply.run_id, wait, include_tasks: false }, caller)
  )
}

/** Gives the run after at most `wait` seconds, or a reply if the message names no work. */
export function send(
  request: SendMessageRequest,
  context: ServerCallContext,
  wait: number,
  settings: SendSettings,
): Promise<Run | A2aMessage> {
  if (!request.message) throw invalid('message is required.')
  const { taskId, contextId } = request.message
  const message = fromMessage(request.message)
  const asked: JsonObject = { ...request.metadata, ...message.metadata }
  if (message.parts.length === 0 && asked.task_id === undefined && asked.skill_id === undefined) {
    throw invalid('message.parts must have at least one part.')
  }
  requireExtensions(settings.card, context.requestedExtensions)
  requireInputModes(settings.card, message)
  const exchange = exchangeOf(context)
  const push = request.configuration?.taskPushNotificationConfig
  if (push) requirePush(settings.card)
  const webhook =
    push && toWebhook(push, { version: context.requestedVersion, base_url: exchange.baseUrl })
  const incoming = { message, asked, contextId, webhook, wait, exchange }
  return taskId ? answer(taskId, incoming) : start(incoming, settings)
}
