import { splitLlmKey } from '../../secrets/llm-keys.js'
import type { LocalClient, ProviderSettings } from '../../secrets/local-client.js'
import { newGenerationSchema, type NewGeneration } from '../../spending/generation.js'
import { isoTime } from '../clock.js'
import { newId } from '../ids.js'
import { parseOrThrow } from '../issues.js'
import type { Attempt } from './attempt.js'
import type { Spending } from './context.js'
import type { Steps } from './steps.js'
import { poll } from './waits.js'

const LONGEST_PROMPT = 4000
const WHILE_OTHERS_PAY = { every: 0.25, backoff: 1.5, max_interval: 5 }

/** Shorter keys are stand-ins for servers that need none, such as "ollama", and occur in ordinary text. */
const SHORTEST_REAL_KEY = 12

function clientOf({ run, runtime, redactor }: Attempt): LocalClient | undefined {
  if (!run.header.client) return undefined
  const { kind, sealed } = run.header.client
  if (sealed === undefined) return { kind }
  try {
    const models = runtime.vault.open<ProviderSettings>(sealed)
    for (const { api_key = '' } of Object.values(models.providers))
      if (api_key.length >= SHORTEST_REAL_KEY) redactor.add(api_key)
    return { kind, models }
  } catch (error) {
    // Processes that share a data folder may differ in APFLOW_ENCRYPTION_KEY, and each have the keys.
    runtime.logger.warn({ err: error }, 'The provider keys that came with a run cannot be read')
    return { kind }
  }
}

async function keys(attempt: Attempt): ReturnType<Spending['keys']> {
  const { run, runtime, redactor } = attempt
  const { llm_key, user_id } = run.header
  const request = llm_key && runtime.vault.open<string>(llm_key)
  const stored = await runtime.llmKeys.of(user_id)
  if (request) redactor.add(splitLlmKey(request).key)
  for (const key of Object.values(stored)) redactor.add(key)
  return { request, stored, client: clientOf(attempt) }
}

/** The call that a budget has let through. */
interface Admission {
  model?: string
  released?: Promise<void>
}

async function admit(
  attempt: Attempt,
  steps: Steps,
  admission: Admission,
  name: string,
  model: string,
): Promise<void> {
  const { run, task, runtime } = attempt
  const { budgets } = runtime
  const id = `budget for ${name}`
  if (!(await steps.hold(() => attempt.patiently(() => budgets.applyTo(run))))) return
  await steps.hold(async () => admission.released)
  admission.model = model
  let isChecked = false
  const check = async (): Promise<true | undefined> => {
    isChecked = true
    return (await attempt.patiently(() => budgets.tryClaim(run, task, model))) || undefined
  }
  const verdict = (): Promise<unknown> =>
    poll(steps, id, check, WHILE_OTHERS_PAY, { internal: true })
  if (steps.records.named(name).every(({ status }) => status === 'again')) {
    // A stored verdict does not count: by a later attempt or run, the money may be gone.
    while (!isChecked) await verdict()
    return
  }
  // The step will not pay again, but a job that it started may still be under way.
  for (const { status } of steps.records.named(id, true)) if (status === 'done') await verdict()
  await steps.hold(() => attempt.patiently(() => budgets.reclaim(run, task, model)))
}

/** Executors add the cost to the run right after its entry. In a cluster, others see it only with that commit. */
async function release(attempt: Attempt): Promise<void> {
  const { run, task, runtime } = attempt
  if (runtime.backend.isShared) await attempt.change(() => undefined)
  // A claim that stays is dropped once its task has ended.
  await runtime.budgets.release(run, task).catch(() => undefined)
}

async function record(attempt: Attempt, admission: Admission, given: NewGeneration): Promise<void> {
  const { run, task, runtime, redactor } = attempt
  const { id, prompt, ...fields } = parseOrThrow(newGenerationSchema, given, 'The generation')
  const user_id = run.header.user_id ?? null
  const entry = {
    id: id === undefined ? newId() : [user_id, id].filter(Boolean).join(' '),
    ...fields,
    prompt: redactor.text(prompt).slice(0, LONGEST_PROMPT),
    user_id,
    run_id: run.header.id,
    task_id: task.def.id,
    created_at: isoTime(attempt.now()),
  }
  // What was paid for must not be lost because its entry could not be written.
  const write = (isRepeat: boolean): Promise<void> =>
    runtime.ledger.write(entry, isRepeat || id !== undefined)
  await attempt.patiently(write).catch((error: unknown) => {
    runtime.logger.error(
      { err: error, generation: entry },
      'A paid call is missing from the history',
    )
  })
  if (entry.status === 'submitted') return
  const isUnpriced = entry.status === 'completed' && entry.usage.cost === undefined
  if (isUnpriced && (await attempt.patiently(() => runtime.budgets.applyTo(run)))) {
    const message = `${entry.model} reported no cost, so no budget counts this call. Set its price in APFLOW_MODEL_PRICES.`
    attempt.reporter.log('warn', message)
  }
  if (admission.model === undefined) return
  const cost = isUnpriced ? 0 : entry.usage.cost
  if (cost !== undefined) runtime.budgets.notePrice(admission.model, cost)
  admission.model = undefined
  admission.released = release(attempt)
}

export function taskSpending(attempt: Attempt, steps: Steps): Spending {
  const admission: Admission = {}
  return {
    keys: () => steps.hold(() => attempt.patiently(() => keys(attempt))),
    admit: (name, model) => admit(attempt, steps, admission, name, model),
    record: (generation) => steps.hold(() => record(attempt, admission, generation)),
  }
}
