// A task that ends without completing may have left a job running elsewhere. A further task removes that.
import { newId } from '../ids.js'
import type { StoredTask } from '../model/stored.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'

const RETRY = { max_attempts: 3, initial_delay: 1 }
const TIMEOUT_SECONDS = 30

/** The task that this one cleans up after, if that is what it is for. */
export function cleansUpAfter(run: RunState, { def }: TaskNode): TaskNode | undefined {
  return def.cleans_up && run.byId.get(def.parent_id ?? '')
}

/** Its scope is its own, so its outcome changes neither the run's status nor its result. */
export function cleanUpFor(run: RunState, { def }: TaskNode, now: number): StoredTask {
  const { id, key, tree_id, user_id, executor, placement, fields } = def
  return {
    def: {
      id: newId(),
      key: `clean up after ${key}`,
      tree_id,
      position: run.tasks.length,
      created_at: now,
      parent_id: id,
      user_id,
      executor,
      placement,
      fields,
      priority: 0,
      timeout: TIMEOUT_SECONDS,
      retry: RETRY,
      cleans_up: true,
      spawned_by: { task_id: id, step: '', round: 1 },
    },
    state: { status: 'pending' },
  }
}
