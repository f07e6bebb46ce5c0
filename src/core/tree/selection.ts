// Picks parts of a stored tree.
import { groupBy } from '../group-by.js'
import type { StoredTask, TaskDefinition } from '../model/stored.js'

export class StoredTree {
  private readonly byId: Map<string, StoredTask>
  private readonly children: Map<string | undefined, StoredTask[]>

  constructor(readonly tasks: readonly StoredTask[]) {
    this.byId = new Map(tasks.map((task) => [task.def.id, task]))
    this.children = groupBy(tasks, ({ def }) => def.parent_id)
  }

  get(id: string | undefined): StoredTask | undefined {
    return id === undefined ? undefined : this.byId.get(id)
  }

  childrenOf(task: StoredTask): StoredTask[] {
    return this.children.get(task.def.id) ?? []
  }

  /** The task and all below it, parents first. */
  subtree(root: StoredTask): StoredTask[] {
    const found = [root]
    for (const task of found) for (const child of this.childrenOf(task)) found.push(child)
    return found
  }

  /** These tasks with all that they wait for, in the tree's order. Spawned tasks are left out. */
  withUpstream(start: readonly StoredTask[]): StoredTask[] {
    const found = new Set(start.filter(({ def }) => !def.spawned_by))
    const belowGroup = new Set<StoredTask>()
    for (const task of found) {
      for (const { id } of task.def.dependencies ?? []) {
        const upstream = this.get(id)
        if (upstream) found.add(upstream)
      }
      const below = task.def.executor === undefined && !belowGroup.has(task) ? [task] : []
      for (const member of below) {
        found.add(member)
        belowGroup.add(member)
        for (const child of this.childrenOf(member)) {
          if (!child.def.spawned_by && !belowGroup.has(child)) below.push(child)
        }
      }
    }
    return this.tasks.filter((task) => found.has(task))
  }

  /** The tasks that these spawned in their last run, at any depth. */
  spawnedBy(spawners: readonly StoredTask[]): StoredTask[] {
    const direct = spawners.flatMap((task) =>
      this.childrenOf(task).filter(({ def }) => def.spawned_by),
    )
    return direct.flatMap((task) => this.subtree(task))
  }

  /** The definition for a new run, in which nothing has been spawned yet. */
  withoutSpawned(task: StoredTask): TaskDefinition {
    const has_children = this.childrenOf(task).some(({ def }) => !def.spawned_by) || undefined
    return has_children === task.def.has_children ? task.def : { ...task.def, has_children }
  }
}
