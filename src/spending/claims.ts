// The paid calls that were let through, and whose cost is not known yet.
import type { RunState } from '../core/run/run-state.js'
import type { TaskNode } from '../core/run/task-node.js'
import type { Backend } from '../storage/backend.js'
import { Records } from '../storage/records.js'

export interface Claim {
  run_id: string
  /** The place of its task in the run. */
  index: number
  user_id: string | undefined
  model: string
  /** The dearest call of that model that its process had seen. */
  price: number | undefined
}

export interface Claims {
  /** For work that reads a user's claims and then adds one. */
  alone<T>(run: RunState, work: () => Promise<T>): Promise<T>
  /** Those of the run's user, without that of this task. */
  others(run: RunState, task: TaskNode): Promise<() => Claim[]>
  /** Only where they are kept in memory. */
  has?(task: TaskNode): boolean
  add(task: TaskNode, claim: Claim): void | Promise<void>
  remove(run: RunState, task: TaskNode): void | Promise<void>
}

/** A task that waits for anything but its provider is not in the middle of a call. */
function isCalling({ ended, state }: TaskNode): boolean {
  return !ended && ['poll', 'sleep', undefined].includes(state.waiting_for?.type)
}

/** One process needs no lock: nothing comes between its look at the claims and its own. */
export function localClaims(): Claims {
  const claims = new Map<TaskNode, Claim>()
  return {
    alone: (_run, work) => work(),
    others: async (run, task) => () => {
      claims.delete(task)
      for (const other of claims.keys()) if (!isCalling(other)) claims.delete(other)
      return [...claims.values()].filter(({ user_id }) => user_id === run.header.user_id)
    },
    has: (task) => claims.has(task),
    add: (task, claim) => void claims.set(task, claim),
    remove: (_run, task) => void claims.delete(task),
  }
}

/** In a cluster a task may end on another node than it began, so its claim is stored. */
export function storedClaims(backend: Backend): Claims {
  const collection = 'claims'
  const idOf = ({ run_id, index }: Pick<Claim, 'run_id' | 'index'>): string => `${run_id} ${index}`
  const records = new Records<Claim>(backend, collection, (claim) => ({
    id: idOf(claim),
    user_id: claim.user_id ?? '',
    created_at: 0,
  }))
  const isOpen = ({ run_id, index }: Claim): Promise<boolean | undefined> =>
    backend.readRun(run_id, ({ tasks }) => tasks[index] && isCalling(tasks[index]))
  return {
    alone: ({ header }, work) => backend.lock(`claims ${header.user_id}`, work),
    async others({ header }, task) {
      const stored = await records.find({ user_id: header.user_id ?? '' })
      const areOpen = await Promise.all(stored.map(isOpen))
      const isOther = ({ run_id, index }: Claim): boolean =>
        run_id !== header.id || index !== task.index
      const open = stored.filter((claim, place) => areOpen[place] && isOther(claim))
      await records.remove(stored.filter((claim) => !open.includes(claim)))
      return () => open
    },
    add: (_task, claim) => records.save(claim),
    remove: ({ header }, { index }) =>
      backend.write({ remove_records: [{ collection, id: idOf({ run_id: header.id, index }) }] }),
  }
}
