// Sleep, poll and ask: each stores what it waits for, and gives up the task's slot meanwhile.
import { z } from 'zod'
import { secondsAfter } from '../clock.js'
import { describeIssues, parseOrThrow } from '../issues.js'
import type { StepRecord } from '../model/stored.js'
import { jsonObject, seconds } from '../model/task.js'
import { compileSchema, isZod } from '../schema.js'
import { TaskError } from '../task-error.js'
import type { Attempt } from './attempt.js'
import type { AskOptions, PollOptions } from './context.js'
import type { Steps } from './steps.js'

const pollOptions = z.strictObject({
  every: seconds.default(5),
  backoff: z.number().min(1).default(1),
  max_interval: seconds.optional(),
  timeout: seconds.optional(),
})

const askOptions = z.strictObject({
  prompt: z.string(),
  schema: z.union([z.custom(isZod), jsonObject]).optional(),
  timeout: seconds.optional(),
})

export async function sleep(
  attempt: Attempt,
  steps: Steps,
  name: string,
  duration: number,
): Promise<void> {
  const { id, record } = await steps.enter(name, 'sleep')
  if (record?.status === 'done') return undefined
  parseOrThrow(z.number(), duration, `The seconds of ctx.sleep("${name}")`)
  const now = attempt.now()
  const wake_at = record?.wake_at ?? secondsAfter(now, duration)
  const isOver = wake_at <= now
  if (isOver) void steps.write(id, { kind: 'sleep', status: 'done' })
  else if (!record) void steps.write(id, { kind: 'sleep', status: 'open', wake_at })
  return isOver ? undefined : steps.wait(id)
}

export async function poll(
  attempt: Attempt,
  steps: Steps,
  name: string,
  check: () => unknown,
  options: PollOptions = {},
): Promise<unknown> {
  const { id, record } = await steps.enter(name, 'poll')
  if (record && record.status !== 'open') return steps.replay(id, record)
  if (record?.wake_at !== undefined && record.wake_at > attempt.now()) return steps.wait(id)
  const { every, backoff, max_interval, timeout } = parseOrThrow(
    pollOptions,
    options,
    `ctx.poll("${name}")`,
  )
  const deadline = record?.deadline ?? (timeout && secondsAfter(attempt.now(), timeout))
  const polls = record?.polls ?? 0
  const open: StepRecord = { kind: 'poll', status: 'open', deadline, polls: polls + 1 }

  const value = await steps.hold(async () => {
    const found = await steps.perform(id, open, check)
    return found === undefined ? undefined : steps.finish(id, open, found)
  })
  if (value !== undefined) return value
  const now = attempt.now()
  if (deadline !== undefined && now >= deadline) {
    const failure = {
      message: `Poll "${id}" had no outcome after ${timeout} s.`,
      error_type: 'poll_timeout',
    }
    await steps.hold(() => steps.writeFailure(id, open, failure))
    throw new TaskError(failure.message, failure)
  }
  const interval = Math.min(every * backoff ** polls, max_interval ?? Math.max(60, every))
  // The same record is written again, so storage does not grow with the number of checks.
  void steps.write(id, {
    ...open,
    wake_at: Math.min(secondsAfter(now, interval), deadline ?? Infinity),
  })
  return steps.wait(id)
}

/** Gives the question as it ends: timed out, or answered at the last moment. */
async function closeQuestion(
  attempt: Attempt,
  id: string,
  question: StepRecord,
  timeout: number | undefined,
): Promise<StepRecord> {
  const { run, task } = attempt
  const message = attempt.errorText(`Nobody answered "${id}" within ${timeout} s.`)
  const failure = { message, error_type: 'input_timeout' }
  const expired: StepRecord = { ...question, status: 'failed', wake_at: undefined, failure }
  let closed = expired
  await attempt.change(() => {
    const present = task.steps?.get(id)
    closed = present?.status === 'done' ? present : expired
    if (closed === expired) run.setStep(task, id, expired)
  })
  return closed
}

export async function ask(
  attempt: Attempt,
  steps: Steps,
  name: string,
  options: AskOptions,
): Promise<unknown> {
  const { id, record: found } = await steps.enter(name, 'ask')
  const { prompt, timeout } = parseOrThrow(askOptions, options, `ctx.ask("${name}")`)
  const { schema } = options
  const isLate = found?.status === 'open' && (found.wake_at ?? Infinity) <= attempt.now()
  const record = isLate ? await steps.hold(() => closeQuestion(attempt, id, found, timeout)) : found
  if (record && record.status !== 'open') {
    const answer = steps.replay(id, record)
    if (!isZod(schema)) return answer
    // The answer has met the JSON Schema form; this adds zod's transforms and refinements.
    const parsed = await z.safeParseAsync(schema, answer)
    if (parsed.success) return parsed.data
    return askAgain(attempt, steps, id, options, describeIssues(parsed.error.issues))
  }
  return record ? steps.wait(id) : pose(attempt, steps, id, { prompt, schema, timeout })
}

function askAgain(
  attempt: Attempt,
  steps: Steps,
  id: string,
  options: AskOptions,
  problem: string,
): Promise<never> {
  return pose(attempt, steps, id, {
    ...options,
    prompt: `${options.prompt}\nThe last answer was refused: ${problem}`,
  })
}

function pose(
  attempt: Attempt,
  steps: Steps,
  id: string,
  { prompt, schema, timeout }: AskOptions,
): Promise<never> {
  void steps.write(id, {
    kind: 'ask',
    status: 'open',
    prompt: attempt.redactor.text(prompt),
    schema: schema && compileSchema(schema, 'input').json,
    wake_at: timeout && secondsAfter(attempt.now(), timeout),
  })
  return steps.wait(id)
}
