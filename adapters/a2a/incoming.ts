// Checks a request to send a message, and gathers what starting and answering both need.
import type { AgentCard, SendMessageRequest } from '@a2a-js/sdk'
import type { ServerCallContext } from '@a2a-js/sdk/server'
import { invalid } from '../../src/core/errors.js'
import { newId } from '../../src/core/ids.js'
import type { JsonObject } from '../../src/core/json.js'
import type { ExecuteRequest } from '../../src/core/operations/execute.js'
import { requireExtensions, requireInputModes, requirePush } from './card-rules.js'
import { exchangeOf, type Exchange } from './exchange.js'
import { fromMessage } from './parts.js'
import { toWebhook } from './push-config.js'
import { targetOf, type Sent } from './repeats.js'

export interface Incoming extends Sent {
  taskId: string
  webhook: ExecuteRequest['webhook_config']
  exchange: Exchange
}

export function readIncoming(
  request: SendMessageRequest,
  context: ServerCallContext,
  card: AgentCard,
): Incoming {
  if (!request.message) throw invalid('message is required.')
  const { taskId, contextId } = request.message
  const exchange = exchangeOf(context)
  const { skill } = exchange
  const message = fromMessage(request.message)
  const asked: JsonObject = { ...request.metadata, ...message.metadata }
  if (message.parts.length === 0 && asked.task_id === undefined && asked.skill_id === undefined)
    throw invalid('message.parts must have at least one part.')
  if (skill !== undefined && (asked.skill_id ?? skill) !== skill)
    throw invalid(`This agent has only the skill "${skill}". Leave out metadata.skill_id.`)
  requireExtensions(card, context.requestedExtensions)
  requireInputModes(card, message)
  const { taskPushNotificationConfig: push, acceptedOutputModes } = request.configuration ?? {}
  if (push) requirePush(card)
  message.request = {
    id: newId(),
    target: targetOf(skill, asked),
    accepted_types: acceptedOutputModes?.length ? acceptedOutputModes : undefined,
  }
  const webhook = push && toWebhook(push, context.requestedVersion, exchange)
  return { message, asked, taskId, contextId, skill, webhook, exchange }
}
