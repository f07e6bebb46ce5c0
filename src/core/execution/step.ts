// `ctx.step`: work whose outcome is stored, with retries and a timeout of its own.
import { setTimeout as delay } from 'node:timers/promises'
import { z } from 'zod'
import { secondsAfter } from '../clock.js'
import { parseOrThrow } from '../issues.js'
import type { Failure, StoredValue } from '../model/stored.js'
import { retrySchema, seconds, type RetryPolicy } from '../model/task.js'
import { StepRepeater } from '../run/repeated-failures.js'
import { isStuck, retryDelay } from '../run/retry.js'
import { INTERRUPTED, isUnderWay, mayRepeat } from '../run/step-records.js'
import type { StepOptions, StepTry } from './context.js'
import type { Call } from './replay/call.js'
import { sourceHash } from './replay/source-hash.js'
import { loadValue, storeValue } from './replay/stored-values.js'
import { never, type Steps } from './steps.js'
import { perform, type WorkResult } from './work.js'

const retryOptions = z.object({ retry: retrySchema.optional(), timeout: seconds.optional() })

const HOW_TO_REPEAT = 'the run is resumed with retry_interrupted'

/** These fail the task and are not thrown, so that no retry loop in the executor can catch them and pay again. */
function stopUnfinished(steps: Steps, id: string, failure: Failure | undefined): Promise<never> {
  const interrupted = {
    message:
      `Step "${id}" was started and did not finish, so it may or may not have taken effect. ` +
      `It is not repeated unless retry_on names "interrupted", or ${HOW_TO_REPEAT}.`,
    error_type: INTERRUPTED,
  }
  steps.attempt.abandon({ ...(failure ?? interrupted), retryable: false })
  return never()
}

async function stopUnstored(steps: Steps, call: Call, error: unknown): Promise<never> {
  const { message, error_type } = call.failureOf(error)
  const failure = {
    message: `${message} The step has taken effect, so it is not repeated unless ${HOW_TO_REPEAT}.`,
    error_type,
  }
  await call.write({ status: 'open', failure })
  call.scope.stopped(call)
  return stopUnfinished(steps, call.id, failure)
}

/** The mark of a `once` step must be on disk before its work starts, or a crash would hide that it did. */
async function begin(steps: Steps, call: Call, tries: number): Promise<void> {
  const { attempt } = steps
  await call.start()
  const isMarked = call.isOnce && !attempt.stopReason
  if (isMarked) await call.write({ status: 'open', tries: tries || undefined })
  if (!attempt.stopReason) return
  if (isMarked) await call.write({ status: 'again' })
  call.scope.stopped(call)
  throw attempt.stopReason
}

/** Inside another step the task cannot be suspended, so there the time passes in this process. */
async function waitForRetry(steps: Steps, call: Call, wakeAt: number): Promise<void> {
  if (!call.scope.owner) return call.wait(() => wakeAt)
  const { attempt } = steps
  call.scope.stopped(call)
  await delay(Math.max(wakeAt - attempt.now(), 0), undefined, { signal: attempt.signal }).catch(
    () => undefined,
  )
}

/** Gives whether there is another try, and if so prepares the step and those inside it for that. */
function planRetry(
  steps: Steps,
  call: Call,
  failed: Exclude<WorkResult, { value: unknown }>,
  tries: number,
  policy: RetryPolicy | undefined,
): boolean {
  const { error, cut_short, blamed = cut_short ? undefined : [] } = failed
  const failure = call.failureOf(error)
  const pause = retryDelay(policy, tries, failure, Math.random())
  if (
    pause === undefined ||
    !mayRepeat(call.recordWith({ status: 'failed', failure, cut_short }), policy)
  )
    return false
  const inside = steps.records.inside(call.id)
  if (isStuck(inside, blamed ?? [], policy)) return false
  const repeater = new StepRepeater(inside, {
    mayRepeat: (record) => mayRepeat(record, policy),
    withInherited: (_id, spawn) => spawn,
  })
  repeater.restart({ blamed, within: call.id })
  for (const [id, record] of repeater.changes) void steps.write(id, record)
  void call.write({ status: 'open', tries, wake_at: secondsAfter(steps.attempt.now(), pause) })
  steps.attempt.reporter.warn(
    `Step "${call.id}" failed in try ${tries}, and is tried again: ${failure.message}`,
  )
  return true
}

export async function step(
  steps: Steps,
  name: string,
  work: (given: StepTry) => unknown,
  options: StepOptions = {},
): Promise<unknown> {
  const { attempt } = steps
  const hasOwnRules = options.retry !== undefined || options.timeout !== undefined
  const { retry, timeout } = hasOwnRules
    ? parseOrThrow(retryOptions, options, `ctx.step("${name}")`)
    : options
  const once = Boolean(options.once)
  const call = await steps.enter(name, 'step', { once, source: sourceHash(work) })
  if (call.outcome) return call.replay(call.outcome)
  const earlier = call.record
  let tries = earlier?.tries ?? 0
  if (earlier && isUnderWay(earlier)) {
    const mayTryAgain = mayRepeat(earlier, retry) && ++tries < (retry?.max_attempts ?? 3)
    if (!mayTryAgain) return stopUnfinished(steps, call.id, earlier.failure)
  }
  for (;;) {
    const wakeAt = call.record?.wake_at
    if (wakeAt !== undefined) await waitForRetry(steps, call, wakeAt)
    await begin(steps, call, tries++)
    // A function with an optional parameter must not be given an argument that it never asked for.
    const run = (signal: AbortSignal | undefined): unknown =>
      hasOwnRules
        ? work({ signal: signal ?? attempt.signal, attempt: tries })
        : Reflect.apply(work, undefined, [])
    const result = await perform(steps, call, run, timeout)
    if (!('value' in result)) {
      if (planRetry(steps, call, result, tries, retry)) continue
      return call.fail(result.error, { blamed: result.blamed, cut_short: result.cut_short })
    }
    let stored: StoredValue
    try {
      stored = storeValue(result.value, `The value of step "${call.id}"`, attempt.values)
    } catch (error) {
      return call.isOnce ? stopUnstored(steps, call, error) : call.fail(error)
    }
    await call.finish(stored)
    return loadValue(stored, attempt.runtime.vault)
  }
}
