// Follows a task's code through its callbacks, so that the `apflow` command can tell whose an exception is.
import { AsyncLocalStorage } from 'node:async_hooks'
import type { Redactor } from '../../secrets/redactor.js'
import type { Worker } from '../../storage/backend.js'
import type { Failure } from '../model/stored.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'

/** One execution of a task's code. */
export interface Execution {
  readonly run: RunState
  readonly task: TaskNode
  readonly redactor: Redactor
  /** The task has ended or waits, so an exception can no longer fail it. */
  readonly isOver: boolean
  fail(failure: Failure): void
}

/** Whose code runs: one task's, that of a connection which several tasks use, or else the server's. */
export type Owner = Execution | 'shared' | undefined

/** On Node 20, using one makes every promise in the process slower, so the library has none. */
export class TaskScope {
  private readonly storage = new AsyncLocalStorage<Owner>()

  get owner(): Owner {
    return this.storage.getStore()
  }

  /** The owner also gets every callback that `work` schedules. */
  run<T>(owner: Owner, work: () => T): T {
    return this.storage.run(owner, work)
  }

  /**
   * Makes the methods of `part` run as the server's code. Otherwise a commit or a timer that one task
   * happens to start would count as that task's, with everything that follows from it.
   */
  asServer<Part extends object>(part: Part): Part {
    return new Proxy(part, {
      get: (target, name) => {
        const member: unknown = Reflect.get(target, name)
        if (typeof member !== 'function') return member
        return (...args: unknown[]): unknown =>
          this.run(undefined, (): unknown => Reflect.apply(member, target, args))
      },
    })
  }

  /** Makes the changes that tasks ask for run as the server's code. */
  withServerClaims(worker: Worker): Worker {
    return { ...worker, start: (claim) => worker.start(this.asServer(claim)) }
  }
}

/** Every call from the engine into a task's code goes through this, aborting its signal included. */
export function runAsTask<T>(
  execution: Execution & { runtime: { taskScope: TaskScope | undefined } },
  work: () => T,
): T {
  const { taskScope } = execution.runtime
  return taskScope ? taskScope.run(execution, work) : work()
}
