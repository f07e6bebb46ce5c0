// What the `apflow` command does about errors that nothing has caught.
import type { Execution } from '../../src/core/execution/task-scope.js'
import { messageOf } from '../../src/core/errors.js'
import type { Logger } from '../../src/core/logger.js'
import { failureOf } from '../../src/core/task-error.js'
import { trackMicrotasks } from './microtasks.js'
import { taskScope } from './scope.js'
import { trackSockets } from './sockets.js'

/** The fields of a log line about an error, with the task's secrets masked. */
function logFields(error: unknown, { run, task, redactor }: Execution): object {
  const err = new Error(redactor.text(messageOf(error)))
  err.stack = error instanceof Error ? redactor.text(String(error.stack)) : undefined
  return { err, run_id: run.header.id, task_id: task.def.id }
}

function handleException(error: unknown, owner: Execution | 'shared', logger: Logger): void {
  if (owner === 'shared') {
    const message =
      'An uncaught exception came from a connection that several tasks have used, so it fails none of them'
    return logger.error({ err: error }, message)
  }
  const fields = logFields(error, owner)
  if (owner.isOver)
    return logger.error(fields, 'An uncaught exception came from a task that is not running')
  logger.error(fields, 'An uncaught exception fails the task that it came from')
  owner.fail(failureOf(error))
}

/** Keeps one task's mistake from ending the process, and everyone's tasks with it. Call it once. */
export function handleUncaughtErrors(logger: Logger): void {
  trackMicrotasks()
  trackSockets()

  // Node calls the monitor first. Unless that adds a handler, Node ends the process in its usual way.
  process.on('uncaughtExceptionMonitor', (error) => {
    const { owner } = taskScope
    const isHandledByLoadedCode = process.listenerCount('uncaughtException') > 0
    if (!owner || isHandledByLoadedCode) return
    process.once('uncaughtException', () => handleException(error, owner, logger))
  })

  // A rejection fails no task: the executor may await the promise later, or not need its outcome.
  process.on('unhandledRejection', (error) => {
    const { owner } = taskScope
    const fields = typeof owner === 'object' ? logFields(error, owner) : { err: error }
    logger.error(fields, 'A promise was rejected and nothing handled it')
  })
}
