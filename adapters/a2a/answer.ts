// A message that answers the question of a run.
import { UnsupportedOperationError } from '@a2a-js/sdk/errors'
import { ApflowError, invalid } from '../../src/core/errors.js'
import { repeats, textOf, type Message } from '../../src/core/model/message.js'
import { questionsMeant, type Run } from '../../src/core/model/run.js'
import type { Incoming } from './incoming.js'
import { readAnswer } from './message.js'
import { jsonObjectIn, textsOf, withTextAsData } from './parts.js'
import { isShownAt, readRun } from './task.js'
import { writtenFor } from './written-inputs.js'

/** A repeated message is looked for in this many of a context's latest runs. */
const RECENT_RUNS = 20

/** The message as it came, and as it was stored if its JSON text was taken as data. */
async function storedForms({ message, skill, exchange }: Incoming): Promise<Message[]> {
  if (!textsOf(message).some(jsonObjectIn)) return [message]
  const ids = skill === undefined ? [] : [skill]
  const { executors } = await exchange.core.call('system.executors', { ids }, exchange.caller)
  const info = executors.find(({ id }) => id === skill)
  const data = info ? writtenFor(message, info)?.value : jsonObjectIn(textOf(message))
  return data ? [message, { ...message, parts: withTextAsData(message, data) }] : [message]
}

function hasMessage(run: Run, forms: readonly Message[]): boolean {
  return run.messages.some((stored) => forms.some((form) => repeats(stored, form)))
}

/** The run that a message with only a contextId belongs to: one that has it, or the only one that asks. */
export async function findRunInContext(incoming: Incoming): Promise<Run | undefined> {
  const { contextId: context_id, exchange } = incoming
  const { core, caller } = exchange
  // An admin may list everybody's runs, but a conversation is one user's.
  const user_id = caller?.user_id
  const list = async (filter: { asking?: true; limit?: number }) => {
    const params = { context_id, user_id, order: 'updated_at', ...filter } as const
    const found = await core.call('runs.list', params, caller)
    return found.filter((run) => isShownAt(exchange, run))
  }
  const [recent, [asking, alsoAsking]] = await Promise.all([
    list({ limit: RECENT_RUNS }),
    list({ asking: true }),
  ])
  const runs = await Promise.all(recent.map((run) => readRun(run, exchange)))
  const forms = await storedForms(incoming)
  const earlier = runs.find((run) => hasMessage(run, forms))
  return earlier ?? (asking && !alsoAsking ? readRun(asking, exchange) : undefined)
}

/** Gives the run as it is after the answer. Sending the same answer again changes nothing. */
export async function answer(run: Run, incoming: Incoming): Promise<Run> {
  const { message, asked, contextId, webhook, exchange } = incoming
  const { core, caller } = exchange
  const run_id = run.id
  if (contextId && contextId !== run.context_id)
    throw invalid(`Task ${run_id} belongs to the context ${run.context_id}, not ${contextId}.`)
  if (hasMessage(run, await storedForms(incoming))) return run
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
  const value = readAnswer(incoming, question)
  try {
    await core.call('tasks.input', { run_id, task_id, name, value, message }, caller)
  } catch (error) {
    const doesNotFit = error instanceof ApflowError && error.code === 'invalid_params'
    if (!doesNotFit || exchange.skill === undefined) throw error
    // Frameworks lose the conversation after a protocol error, so a skill's agent asks again.
    const prompt = `${error.message}\n${question.prompt}`
    // The new time tells clients that this is not the status which they have just answered.
    const updated_at = new Date().toISOString()
    return { ...run, updated_at, input_requests: [{ ...question, prompt }] }
  }
  return readRun(run, exchange)
}
