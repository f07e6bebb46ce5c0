// Sending a message: it starts a run, or answers one that asks.
import type { Message as A2aMessage } from '@a2a-js/sdk'
import { newId } from '../../src/core/ids.js'
import { parseOrThrow } from '../../src/core/issues.js'
import type { Run } from '../../src/core/model/run.js'
import type { ExecuteReply } from '../../src/core/operations/run-reply.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { dollars } from '../../src/spending/generation.js'
import { answer, findRunInContext } from './answer.js'
import type { Incoming } from './incoming.js'
import { readWork, skillsText, type Describe } from './message.js'
import { impliedTypes } from './output-modes.js'
import { toMessage } from './parts.js'
import { keyOfContent, keyOfId, wasStartedBy } from './repeats.js'
import { readRun } from './task.js'

/** Quick work ends within the call that starts it. The wait is short, since the run may be another message's. */
const FIRST_WAIT_SECONDS = 1

export interface SendOptions {
  defaultSkill: string | undefined
  /** Whether the caller is going to wait for the run. */
  blocks: boolean
}

function listSkills(offered: ExecutorInfo[], { contextId, exchange }: Incoming): A2aMessage {
  const parts = [{ type: 'text', text: skillsText(offered, exchange.baseUrl) } as const]
  return toMessage(
    { id: newId(), role: 'agent', parts },
    { taskId: '', contextId: contextId || newId() },
  )
}

async function start(
  incoming: Incoming,
  { defaultSkill, blocks }: SendOptions,
): Promise<Run | A2aMessage> {
  const { asked, contextId, webhook, exchange } = incoming
  const { core, caller } = exchange
  const describe: Describe = async (ids) =>
    (await core.call('system.executors', { ids }, caller)).executors
  const work = await readWork(incoming, defaultSkill, describe)
  if (!work) return listSkills(await describe(), incoming)
  const { request, parts } = incoming.message
  const message = {
    ...incoming.message,
    parts: work.parts ?? parts,
    request: request && {
      ...request,
      accepted_types: request.accepted_types ?? impliedTypes(parts),
    },
  }
  const execute = (idempotency_key: string): Promise<ExecuteReply> =>
    core.handleExecute(
      {
        message,
        context_id: contextId || undefined,
        idempotency_key,
        use_demo: asked.use_demo === true,
        budget:
          asked.budget == null ? undefined : parseOrThrow(dollars, asked.budget, 'metadata.budget'),
        webhook_config: webhook,
        wait: blocks ? FIRST_WAIT_SECONDS : 0,
        include_tasks: false,
        ...work.params,
      },
      caller,
    )
  const sent = { ...incoming, message }
  const first = await execute(keyOfId(message))
  // A reply has no run if the stored tree that was asked for is running already.
  const isReusedId = first.run !== undefined && !wasStartedBy(first.run, sent, work.params.executor)
  const reply = isReusedId ? await execute(keyOfContent(sent)) : first
  return reply.run ?? readRun({ id: reply.run_id }, exchange)
}

/** Gives the run, or a reply if the message names no work. */
export async function send(incoming: Incoming, options: SendOptions): Promise<Run | A2aMessage> {
  const { taskId, contextId, skill, exchange } = incoming
  if (taskId) return answer(await readRun({ id: taskId }, exchange), incoming)
  const inContext = skill !== undefined && contextId ? await findRunInContext(incoming) : undefined
  return inContext ? answer(inContext, incoming) : start(incoming, options)
}
