// What every way of starting a run shares: its params, idempotency, and storing it.
import { z } from 'zod'
import { endWithRun } from '../../observation/run-span.js'
import { webhookConfigSchema, type WebhookConfig } from '../../outbox/webhook.js'
import { llmKeyParam } from '../../secrets/llm-keys.js'
import { mask, secretsIn } from '../../secrets/masking.js'
import type { Vault } from '../../secrets/vault.js'
import { dollars } from '../../spending/generation.js'
import { newId } from '../ids.js'
import type { Message } from '../model/message.js'
import type { RunHeader, StoredMessage, StoredTask } from '../model/stored.js'
import { identifier } from '../model/task.js'
import { RunState } from '../run/run-state.js'
import { admit } from '../run/transitions.js'
import { waitParam, type Call } from './operation.js'

export const startParams = {
  wait: waitParam,
  include_tasks: z.boolean().optional().describe('With false, run.tasks is left empty.'),
  webhook_config: webhookConfigSchema.optional().describe('Where to send its events.'),
  idempotency_key: identifier.optional().describe('Sending the same key again gives the same run.'),
  budget: dollars.optional().describe('USD. Once the run has cost this much, paid calls fail.'),
  llm_key: llmKeyParam.optional().describe('A model key for this run: "key" or "provider:key".'),
  traceparent: z.string().optional().describe('The W3C trace context of the caller.'),
  use_streaming: z.boolean().optional().describe('Over HTTP, answer with a stream of events.'),
}

/** The run that answers a request, and whether it is someone's earlier one that is in the way. */
export interface Started {
  runId: string
  busy?: true
  reused?: true
  /** Saves reading it back. */
  run?: RunState
}

export interface RunFields extends Omit<RunHeader, 'id' | 'status' | 'created_at'> {
  message?: Message
  webhook?: WebhookConfig
}

export type RunOptions = Omit<RunFields, 'tree_id' | 'name' | 'user_id'>

/** The message that carried the tasks also carried their credentials. */
function openingMessage(
  message: Message,
  run: Omit<RunFields, 'message'>,
  tasks: readonly StoredTask[],
  vault: Vault,
): StoredMessage {
  const secrets = new Set(
    [run, ...tasks.map(({ def }) => def)].flatMap(({ sealed }) => secretsIn(sealed, vault)),
  )
  const { masked, sealed } = mask(message, (_path, text) => secrets.has(text), vault)
  return { message: masked, sealed, opens: true }
}

export async function insertRun(
  { message, webhook, ...fields }: RunFields,
  tasks: readonly StoredTask[],
  { runtime, client }: Call,
  replaces?: string[],
): Promise<Started> {
  const { outbox, backend, hooks } = runtime
  const id = newId()
  const startedBy = client && {
    kind: client.kind,
    sealed: client.models && runtime.vault.seal(client.models),
  }
  // Before the run, so that no crash can leave an acknowledged run without it.
  const saved =
    webhook && (await outbox.save(id, fields.user_id, { ...webhook, id: webhook.id ?? id }))
  const now = runtime.clock.now()
  const messages = message && [openingMessage(message, fields, tasks, runtime.vault)]
  const span = runtime.tracer?.startRun(
    { id, name: fields.name, user_id: fields.user_id ?? null },
    fields.traceparent,
  )
  const run = new RunState(
    {
      id,
      status: 'pending',
      created_at: now,
      ...fields,
      client: startedBy,
      traceparent: span?.traceparent,
    },
    tasks,
    [],
    messages,
  )
  admit(run, run.tasks, now)
  runtime.collectors.expect(run)
  try {
    await backend.insertRun(run, replaces)
  } catch (error) {
    runtime.collectors.forget(run)
    throw error
  } finally {
    // The webhook of a run that was refused is removed by the sender, once it is sure of that.
    if (saved) outbox.start(saved)
    if (span) void endWithRun(span, id, backend)
  }
  if (!replaces && !fields.demo) hooks.treeCreated(tasks)
  hooks.runStarted(run)
  runtime.collectors.runStarted(run)
  return { runId: id, run }
}

/** Calls `start` with the key to store, unless this caller has used the key before. */
export function once(
  key: string | undefined,
  { runtime, caller }: Call,
  start: (storedKey?: string) => Promise<Started>,
): Promise<Started> {
  if (key === undefined) return start()
  const storedKey = `${caller?.user_id ?? ''}\n${key}`
  return runtime.backend.lock(`key ${storedKey}`, async () => {
    const runId = await runtime.backend.findRunId(storedKey)
    return runId === undefined ? start(storedKey) : { runId, reused: true }
  })
}
