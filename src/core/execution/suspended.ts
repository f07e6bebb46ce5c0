// Replaying a long history at every wake would make a loop of steps and waits quadratic. So such an
// execution is kept in memory while its task waits, and goes on where it stopped. Storage has all that
// it knows, so dropping it costs only a replay.
import type { TaskNode } from '../run/task-node.js'

/** A shorter history is replayed, which is cheap and keeps the memory of waiting tasks small. */
export const FEWEST_STEPS_KEPT = 50
const MOST_KEPT = 256
const KEPT_MS = 60_000

export class SuspendedExecutions<Execution extends { discard(): void }> {
  private readonly kept = new Map<TaskNode, { execution: Execution; timer: NodeJS.Timeout }>()

  keep(task: TaskNode, execution: Execution): void {
    const [oldest] = this.kept.keys()
    if (oldest && this.kept.size >= MOST_KEPT) this.drop(oldest)
    this.kept.set(task, { execution, timer: setTimeout(() => this.drop(task), KEPT_MS).unref() })
  }

  take(task: TaskNode): Execution | undefined {
    const found = this.kept.get(task)
    this.kept.delete(task)
    clearTimeout(found?.timer)
    return found?.execution
  }

  drop(task: TaskNode): void {
    this.take(task)?.discard()
  }

  clear(): void {
    for (const task of this.kept.keys()) this.drop(task)
  }
}
