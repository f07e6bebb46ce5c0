// `ctx.ask`: a question to the caller, whose answer is accepted once.
import { isDeepStrictEqual } from 'node:util'
import { deserialize, serialize } from 'node:v8'
import { z } from 'zod'
import { secondsAfter } from '../clock.js'
import { describeIssues, parseOrThrow } from '../issues.js'
import { cloneJson } from '../json.js'
import type { StepRecord } from '../model/stored.js'
import { jsonObject, seconds } from '../model/task.js'
import { compileSchema, isZod, type Schema } from '../schema.js'
import { TaskError } from '../task-error.js'
import type { AskOptions } from './context.js'
import type { Call } from './replay/call.js'
import { never, type Steps } from './steps.js'

const askOptions = z.strictObject({
  prompt: z.string(),
  schema: z.union([z.custom(isZod), jsonObject]).optional(),
  timeout: seconds.optional(),
})

type Parsed = { value: unknown } | { problem: string }

/** The answer has met the JSON Schema form; this adds zod's transforms and refinements. */
async function parse(answer: unknown, schema: Schema | undefined): Promise<Parsed> {
  if (!isZod(schema)) return { value: cloneJson(answer) }
  const parsed = await z.safeParseAsync(schema, cloneJson(answer))
  return parsed.success ? { value: parsed.data } : { problem: describeIssues(parsed.error.issues) }
}

/** What the schema made of the answer, dates and maps included. `false` if it has objects of other classes. */
function storeParsed(parsed: unknown, answer: unknown): StepRecord['parsed'] {
  if (isDeepStrictEqual(parsed, answer)) return undefined
  try {
    const bytes = serialize(parsed)
    return isDeepStrictEqual(deserialize(bytes), parsed) && bytes.toString('base64')
  } catch {
    return false
  }
}

function pose(
  steps: Steps,
  call: Call,
  { prompt, schema, timeout }: AskOptions,
  problem?: string,
): void {
  const { attempt } = steps
  void call.write({
    status: 'open',
    prompt: attempt.redactor.text(
      problem === undefined ? prompt : `${prompt}\nThe last answer was refused: ${problem}`,
    ),
    schema: schema && compileSchema(schema, 'input').json,
    wake_at: timeout && secondsAfter(attempt.now(), timeout),
  })
}

/** Gives the question once it is answered or has timed out, and that is durable. */
async function closing(steps: Steps, call: Call): Promise<StepRecord> {
  const { attempt } = steps
  const current = (): StepRecord | undefined => attempt.task.steps?.get(call.id)
  const dueAt = (): number | undefined => {
    const { status, wake_at, answered_at = 0 } = current() ?? {}
    return status === 'done' ? answered_at : wake_at
  }
  for (;;) {
    await call.wait(dueAt)
    let closed: StepRecord | undefined
    // An answer may come at the last moment, so this is decided within the change.
    await steps.hold(() =>
      attempt.change((now) => {
        closed = current()
        if (closed?.status !== 'open' || (closed.wake_at ?? Infinity) > now) return
        closed = { ...closed, status: 'failed' }
        attempt.run.setStep(attempt.task, call.id, closed)
      }),
    )
    if (attempt.isOver) return never()
    if (closed?.status === 'done' || closed?.status === 'failed') return closed
  }
}

export async function ask(steps: Steps, name: string, options: AskOptions): Promise<unknown> {
  const { schema, timeout } = {
    ...parseOrThrow(askOptions, options, `ctx.ask("${name}")`),
    schema: options.schema,
  }
  const call = await steps.enter(name, 'ask')
  const { outcome } = call
  if (outcome) {
    const { failure, parsed, value, call: place } = outcome
    if (typeof parsed === 'string')
      return call.replay(outcome, () => deserialize(Buffer.from(parsed, 'base64')))
    if (failure || (place && parsed === undefined)) return call.replay(outcome)
    const again = await steps.hold(() => parse(value, schema))
    if ('value' in again) return call.replay(outcome, () => again.value)
    if (place) {
      steps.stopForChange(
        `The answer to "${call.id}" was accepted before, and its schema refuses it now: ${again.problem}`,
      )
      return never()
    }
    // Format 1 did not store whether an answer had been accepted.
    pose(steps, call, options, again.problem)
  } else if (!call.record || call.record.status === 'again') pose(steps, call, options)

  for (;;) {
    const { status, value } = await closing(steps, call)
    if (status === 'failed')
      return call.fail(
        new TaskError(`Nobody answered "${call.id}" within ${timeout} s.`, {
          error_type: 'input_timeout',
        }),
      )
    const result = await steps.hold(() =>
      parse(value, schema).catch((error: unknown) => ({ error })),
    )
    if ('error' in result) return call.fail(result.error)
    if ('value' in result) {
      await call.finish({ value, parsed: storeParsed(result.value, value) })
      return result.value
    }
    pose(steps, call, options, result.problem)
  }
}
