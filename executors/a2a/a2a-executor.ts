import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor } from '../../src/core/executor.js'
import { jsonObject } from '../../src/core/model/task.js'
import { TaskError } from '../../src/core/task-error.js'
import { httpUrl } from '../../src/outbound/http-url.js'
import { partText } from '../../src/templates/template.js'
import { fillUrl } from '../../src/templates/url.js'
import {
  bearer,
  headerCredentials,
  headersInput,
  pollInterval,
  timeoutInput,
} from '../outside/inputs.js'
import { freshOutcome, lookPatiently, pacing } from '../outside/jobs.js'
import type { Agent, Standing } from './agent.js'
import { contentSchema, messageOf, partOf } from './parts.js'

const input = z
  .strictObject({
    url: httpUrl.describe('Of the agent, or of its card.'),
    message: z.string().optional().describe('Text to send.'),
    data: jsonObject.optional().describe('Data to send.'),
    skill_id: z.string().optional().describe('A skill on its card.'),
    context_id: z.string().optional().describe('Goes on with an earlier conversation.'),
    metadata: jsonObject.optional().describe('Sent with the message.'),
    auth_token: z.string().optional().describe('Bearer token.'),
    headers: headersInput,
    poll_interval: pollInterval,
    timeout: timeoutInput(3600).describe(
      'Seconds for each stretch of work; waiting for an answer does not count.',
    ),
  })
  .refine(
    ({ message, data, skill_id }) => (message ?? data ?? skill_id) !== undefined,
    'Give a message, data or a skill_id',
  )
type Inputs = z.output<typeof input>

const output = contentSchema.extend({
  success: z.boolean(),
  state: z.string(),
  task_id: z.string().nullable(),
  context_id: z.string(),
})

async function agentOf({ url, headers, auth_token }: Inputs, ctx: Context): Promise<Agent> {
  const sdk = await import('./agent.js')
  return new sdk.Agent({ url, headers: { ...headers, ...bearer(auth_token) } }, ctx)
}

const isAsking = ({ state }: Standing): boolean =>
  state === 'input_required' || state === 'auth_required'

async function converse(
  agent: Agent,
  card: unknown,
  inputs: Inputs,
  ctx: Context,
): Promise<Standing> {
  const noted = async (standing: Standing): Promise<Standing> => {
    await ctx.setCleanUp(standing.content ? undefined : standing.task_id)
    return standing
  }
  // Once the user has signed in elsewhere, the agent may have gone on without a message.
  const movedOn = async (asked: Standing | undefined): Promise<Standing | undefined> => {
    if (asked?.state !== 'auth_required') return undefined
    const now = await agent.look(card, asked.task_id ?? '').catch(() => asked)
    return now.state === asked.state && now.said === asked.said ? undefined : now
  }
  const send = (message: Parameters<Agent['send']>[1], asked?: Standing): Promise<Standing> => {
    const work = async (): Promise<Standing> =>
      noted((await movedOn(asked)) ?? (await agent.send(card, message, inputs.timeout)))
    return ctx.step('send', work, { once: true })
  }

  const {
    message,
    data = message === undefined ? {} : undefined,
    skill_id,
    context_id: contextId = '',
  } = inputs
  const parts = [message, data].filter((value) => value !== undefined).map(partOf)
  let standing = await send(
    messageOf(parts, {
      contextId,
      metadata: skill_id ? { ...inputs.metadata, skill_id } : inputs.metadata,
    }),
  )
  // Right after an answer, the task may still show its question.
  let answered: string | undefined
  const needsUs = (now: Standing): boolean =>
    now.content !== undefined || (isAsking(now) && now.mark !== answered)
  while (!standing.content) {
    const taskId = standing.task_id ?? ''
    const look = async (): Promise<Standing | undefined> => {
      const now = await agent.look(card, taskId)
      ctx.progress(0, now.said || now.state)
      return needsUs(now) ? noted(now) : undefined
    }
    if (!needsUs(standing)) {
      standing = await ctx.poll('follow', lookPatiently(ctx, look), pacing(inputs))
      continue
    }
    const answer = await ctx.ask('input', {
      prompt: standing.said || 'The agent needs more input.',
      schema: standing.schema,
    })
    answered = standing.mark
    standing = await send(
      messageOf([partOf(typeof answer === 'object' ? answer : partText({ value: answer }))], {
        taskId,
        contextId: standing.context_id,
      }),
      standing,
    )
  }
  return standing
}

function resultOf({ state, task_id, context_id, content }: Standing): object {
  return { success: state === 'completed', state, task_id, context_id, ...content }
}

function failureIn(standing: Standing): TaskError | undefined {
  const { state, said } = standing
  if (state === 'completed') return undefined
  const retryable = state === 'failed' ? undefined : false
  return new TaskError(`The agent's task ended as ${state}${said ? `: ${said}` : '.'}`, {
    error_type: `agent_${state}`,
    retryable,
    result: resultOf(standing),
  })
}

export const a2aExecutor = defineExecutor({
  id: 'a2a_executor',
  name: 'Call an agent',
  description:
    'Ask or delegate a task to another agent over A2A, and wait for its result. Its questions and a cancel are passed along.',
  extension: 'a2a',
  tags: ['agents'],
  hints: { open_world: true },
  input,
  output,
  credentials: ['auth_token', ...headerCredentials],
  fill: { url: fillUrl },
  async execute(inputs, ctx) {
    const agent = await agentOf(inputs, ctx)
    const card = await ctx.step('read card', () => agent.readCard())
    return resultOf(await freshOutcome(ctx, () => converse(agent, card, inputs, ctx), failureIn))
  },
  async cleanUp(taskId, inputs, ctx) {
    const agent = await agentOf(inputs, ctx)
    await agent.cancel(await agent.readCard(), String(taskId))
  },
  demo: {
    success: true,
    state: 'completed',
    task_id: 'demo',
    context_id: 'demo',
    text: 'Demo response',
    data: [],
    files: [],
  },
})
