// Runs the function that a step or a poll was given.
import { secondsAfter } from '../clock.js'
import { failureOf, TaskError } from '../task-error.js'
import type { Call } from './replay/call.js'
import { never, type Steps } from './steps.js'
import { runAsTask } from './task-scope.js'

export type WorkResult =
  | { value: unknown }
  /** `blamed` are the steps behind the error. `cut_short` says that the work may still be going on. */
  | { error: unknown; blamed?: string[] | undefined; cut_short?: true }

/** Gives the error once the seconds are up, and aborts the signal that the work was given. */
function deadlineFor(
  steps: Steps,
  call: Call,
  seconds: number,
): { signal: AbortSignal; passed: Promise<TaskError>; cancel: () => void } {
  const { attempt } = steps
  const controller = new AbortController()
  const outer = steps.currentWork?.signal ?? attempt.signal
  let cancel = (): void => {}
  const passed = new Promise<TaskError>((resolve) => {
    cancel = attempt.runtime.clock.at(secondsAfter(attempt.now(), seconds), () => {
      const warning = call.isOnce ? ' It may have taken effect all the same.' : ''
      const message = `Step "${call.id}" timed out after ${seconds} s.${warning}`
      resolve(new TaskError(message, { error_type: 'timeout' }))
      runAsTask(attempt, () => controller.abort(new DOMException(message, 'TimeoutError')))
    })
  })
  return { signal: AbortSignal.any([controller.signal, outer]), passed, cancel }
}

/** Throws only if the task has been stopped, since work that was cut short has no outcome to store. */
export async function perform(
  steps: Steps,
  call: Call,
  run: (signal: AbortSignal | undefined) => unknown,
  timeout?: number,
): Promise<WorkResult> {
  const { attempt } = steps
  const deadline = timeout === undefined ? undefined : deadlineFor(steps, call, timeout)
  const signal = deadline?.signal ?? steps.currentWork?.signal
  const { work, result } = steps.beginWork(call, () => run(signal), signal)
  const outcome: Promise<WorkResult> = result.then(
    (value) => ({ value }),
    (error: unknown) => ({ error }),
  )
  const timedOut = deadline?.passed.then((error): WorkResult => ({ error, cut_short: true }))
  const ended = await (timedOut ? Promise.race([timedOut, outcome]) : outcome)
  deadline?.cancel()
  const isSound = !('value' in ended) || (work.scope?.verify() ?? true)
  steps.endWork(work)
  if (!isSound) return never()
  if ('value' in ended) return ended
  if (attempt.stopReason) {
    const hadNoEffect = !ended.cut_short && !work.scope && failureOf(ended.error).retryable === true
    if (call.isOnce && hadNoEffect && !attempt.isOver) await call.write({ status: 'again' })
    call.scope.stopped(call)
    throw ended.error
  }
  if (ended.cut_short) return ended
  if (work.scope) await steps.paidWorkFinished(call)
  const blamed = steps.blameIn(work, ended.error)
  return { error: ended.error, blamed: blamed.length > 0 ? blamed : undefined }
}
