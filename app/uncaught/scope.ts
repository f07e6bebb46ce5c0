import { TaskScope, type Owner } from '../../src/core/execution/task-scope.js'

/** There is one for the process, as there is one handler of uncaught exceptions. */
export const taskScope = new TaskScope()

/**
 * Runs a callback of the event loop as the owner's code. An exception is thrown again from a callback of
 * its own, since by the time it had left this function, nothing would show whose it was.
 */
export function runCallbackAs<T>(owner: Owner, callback: () => T): T | undefined {
  return taskScope.run(owner, () => {
    try {
      return callback()
    } catch (error) {
      process.nextTick(() => {
        throw error
      })
      return undefined
    }
  })
}
