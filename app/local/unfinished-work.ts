// What a process must stay for after its MCP host has quit.
import { isUnderWay } from '../../src/core/run/step-records.js'
import type { TaskNode } from '../../src/core/run/task-node.js'
import { dueAt } from '../../src/core/run/transitions.js'
import type { Runtime } from '../../src/core/runtime.js'

/** A task that sleeps for longer goes on when the data folder is next opened. */
const LONGEST_WAIT_MS = 10 * 60_000

/** A video job polls for a missing key, which only another process can bring. */
function waitsForKey({ def, state: { waiting_for } }: TaskNode): boolean {
  const isKeyPoll = waiting_for?.type === 'poll' && /^key\b/.test(waiting_for.name ?? '')
  return def.executor === 'video_executor' && isKeyPoll
}

function goesOnUnattended(task: TaskNode, now: number): boolean {
  if (task.state.running) return true
  return !waitsForKey(task) && (dueAt(task) ?? Infinity) <= now + LONGEST_WAIT_MS
}

/** The unfinished tasks of all runs that can make progress soon without anybody's help. */
export async function unfinishedTasks({ backend, clock }: Runtime): Promise<TaskNode[]> {
  const runs = await backend.findRuns({ statuses: ['pending', 'in_progress'] })
  const tasksByRun = await Promise.all(
    runs.map(({ id }) => backend.readRun(id, (run) => run.tasks)),
  )
  const now = clock.now()
  return tasksByRun.flatMap((tasks = []) =>
    tasks.some((task) => goesOnUnattended(task, now)) ? tasks.filter((task) => !task.ended) : [],
  )
}

/** Whether stopping the task now would lose a call that cannot be repeated, such as a paid one. */
export function isInOnceStep({ state, steps }: TaskNode): boolean {
  if (!state.running || !steps) return false
  return [...steps.values()].some(isUnderWay)
}
