import { dormantCopy } from '../../scheduler/schedule.js'
import { newId } from '../ids.js'
import { copyWith } from '../model/large-fields.js'
import type { StoredTask, TaskDefinition } from '../model/stored.js'

/** New tasks under new ids, with `root` on top even of what it depends on. */
export function duplicate(
  root: StoredTask,
  chosen: readonly StoredTask[],
  linked: Set<StoredTask>,
  now: number,
): StoredTask[] {
  const ordered = [root, ...chosen.filter((task) => task !== root)]
  const ids = new Map<string | undefined, string>(ordered.map(({ def }) => [def.id, newId()]))
  const tree_id = ids.get(root.def.id) ?? ''
  const parentOf = (task: StoredTask): string | undefined =>
    task === root ? undefined : (ids.get(task.def.parent_id) ?? tree_id)
  const parents = new Set(ordered.map(parentOf))
  return ordered.map((task, position) => {
    const id = ids.get(task.def.id) ?? ''
    const dependencies = task.def.dependencies?.flatMap(({ id: old, required }) => {
      const renamed = ids.get(old)
      return renamed === undefined ? [] : [{ id: renamed, required }]
    })
    const def: TaskDefinition = {
      ...task.def,
      id,
      written_id: undefined,
      tree_id,
      position,
      created_at: now,
      parent_id: parentOf(task),
      dependencies: dependencies?.length ? dependencies : undefined,
      has_children: parents.has(id) || undefined,
      has_references: undefined,
      origin_type: linked.has(task) ? 'link' : 'copy',
      original_task_id: task.def.id,
      kept: true,
      schedule:
        task.def.schedule && !linked.has(task) ? dormantCopy(task.def.schedule, now) : undefined,
    }
    // A copy of work that is under way is not under way itself.
    const isUnderWay = task.state.status === 'in_progress'
    return {
      def,
      state: isUnderWay ? { status: 'pending' } : copyWith(task.state, { updated_at: now }),
    }
  })
}
