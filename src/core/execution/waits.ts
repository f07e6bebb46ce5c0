// Sleep and poll: each stores what it waits for, and gives up the task's slot meanwhile.
import { z } from 'zod'
import { secondsAfter } from '../clock.js'
import { parseOrThrow } from '../issues.js'
import type { StoredValue } from '../model/stored.js'
import { seconds } from '../model/task.js'
import { TaskError } from '../task-error.js'
import type { PollOptions } from './context.js'
import type { CallOptions } from './replay/sequencer.js'
import { loadValue, storeValue } from './replay/stored-values.js'
import type { Steps } from './steps.js'
import { perform } from './work.js'

const anyNumber = z.number()

const pollOptions = z.strictObject({
  every: seconds.default(5),
  backoff: z.number().min(1).default(1),
  max_interval: seconds.optional(),
  timeout: seconds.optional(),
})

export async function sleep(steps: Steps, name: string, duration: number): Promise<void> {
  parseOrThrow(anyNumber, duration, `The seconds of ctx.sleep("${name}")`)
  const call = await steps.enter(name, 'sleep')
  if (call.outcome) {
    await call.replay(call.outcome)
    return
  }
  const now = steps.attempt.now()
  const wake_at = call.record?.wake_at ?? secondsAfter(now, duration)
  if (wake_at > now && call.record?.status !== 'open') void call.write({ status: 'open', wake_at })
  await call.wait(() => wake_at)
  await call.finish({})
}

export async function poll(
  steps: Steps,
  name: string,
  check: () => unknown,
  options: PollOptions = {},
  callOptions?: CallOptions,
): Promise<unknown> {
  const { attempt } = steps
  const { every, backoff, max_interval, timeout } = parseOrThrow(
    pollOptions,
    options,
    `ctx.poll("${name}")`,
  )
  const call = await steps.enter(name, 'poll', callOptions)
  if (call.outcome) return call.replay(call.outcome)
  const deadline = call.record?.deadline ?? (timeout && secondsAfter(attempt.now(), timeout))
  for (let polls = call.record?.polls ?? 0; ; polls++) {
    const wakeAt = call.record?.wake_at
    if (wakeAt !== undefined) await call.wait(() => wakeAt)
    await call.start()
    const result = await perform(steps, call, () => check())
    if (!('value' in result)) return call.fail(result.error, { blamed: result.blamed })
    let stored: StoredValue
    try {
      stored = storeValue(result.value, `The value of step "${call.id}"`, attempt.values)
    } catch (error) {
      return call.fail(error)
    }
    if (stored.value !== undefined || stored.sealed !== undefined) {
      await call.finish(stored)
      return loadValue(stored, attempt.runtime.vault)
    }
    const now = attempt.now()
    if (deadline !== undefined && now >= deadline)
      return call.fail(
        new TaskError(`Poll "${call.id}" had no outcome after ${timeout} s.`, {
          error_type: 'poll_timeout',
        }),
      )
    const interval = Math.min(every * backoff ** polls, max_interval ?? Math.max(60, every))
    const wake_at = Math.min(Math.max(secondsAfter(now, interval), now + 1), deadline ?? Infinity)
    // The same record is written again, so storage does not grow with the number of checks.
    void call.write({ status: 'open', deadline, polls: polls + 1, wake_at })
  }
}
