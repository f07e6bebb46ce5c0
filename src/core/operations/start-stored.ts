// Runs of tasks that are stored already: themselves, or a copy.
import { escapeTemplates } from '../../templates/template.js'
import { ApflowError, invalid } from '../errors.js'
import type { JsonObject } from '../json.js'
import { withFieldOf } from '../model/large-fields.js'
import type { Inheritance, StoredTask, TaskDefinition } from '../model/stored.js'
import { inherit } from '../run/inheritance.js'
import type { Runtime } from '../runtime.js'
import { duplicate } from '../tree/duplicate.js'
import { peersOf, reviseDefinition } from '../tree/revision.js'
import { StoredTree } from '../tree/selection.js'
import { readOnlyError, refuseArchived, withTree, type Call, type LockedTree } from './operation.js'
import { insertRun, type RunFields, type RunOptions, type Started } from './start-run.js'

interface CopyParams {
  copy_execution?: boolean
  copy_children?: boolean
  inputs?: JsonObject
}

function isLink({ def, state }: StoredTask): boolean {
  return def.origin_type === 'link' && state.status === 'completed'
}

function requireExecutor({ executor, disabled, key }: TaskDefinition, { runtime }: Call): void {
  if (executor !== undefined && !disabled)
    runtime.registry.require(executor, `Task "${key}" is orphaned`)
}

/** Starts a new run of some stored tasks. Links keep their results, as do tasks that inherit one. */
export function startAgain(
  tree: StoredTree,
  chosen: readonly StoredTask[],
  run: { fields: RunFields; inherited?: Map<string, Inheritance> },
  call: Call,
): Promise<Started> {
  const { clock } = call.runtime
  const tasks = chosen.map((task) => {
    refuseArchived(task)
    const { def, state } = task
    const left = isLink(task) ? withFieldOf({}, state, 'result') : run.inherited?.get(def.id)
    if (!(left && 'result' in left)) requireExecutor(def, call)
    return inherit(
      tree.withoutSpawned(task),
      def.executor === undefined ? undefined : left,
      clock.now(),
    )
  })
  const replaces = [...chosen, ...tree.spawnedBy(chosen)].map(({ def }) => def.id)
  return insertRun(run.fields, tasks, call, replaces)
}

function refuseDisabled({ def }: StoredTask): void {
  if (def.disabled)
    throw new ApflowError('conflict', `Task "${def.key}" is disabled. Set enabled to true first.`)
}

/** Starts one task of a stored tree with what it waits for; the root stands for the whole tree. */
export async function startTask(
  { task, tasks, liveRunId }: LockedTree,
  options: RunOptions,
  call: Call,
): Promise<Started> {
  const { id, tree_id, key, name = key, user_id, spawned_by } = task.def
  if (liveRunId !== undefined) return { runId: liveRunId, busy: true }
  if (spawned_by)
    throw invalid(`Task "${key}" was spawned at run time. Execute the task that spawned it.`)
  refuseDisabled(task)
  const tree = new StoredTree(tasks)
  const chosen = tree.withUpstream(id === tree_id ? tasks : [task])
  return startAgain(tree, chosen, { fields: { tree_id, name, user_id, ...options } }, call)
}

/** The first is the root. */
function withInputs(
  [root, ...others]: readonly TaskDefinition[],
  given: JsonObject,
  runtime: Runtime,
): TaskDefinition[] {
  if (!root?.executor) throw invalid('A group has no inputs. Give params, for its tasks to use.')
  const inputs = { ...root.inputs, ...(root.literal ? given : escapeTemplates(given)) }
  return [reviseDefinition(root, { inputs }, peersOf(root, [root, ...others]), runtime), ...others]
}

/** A demo takes what a real run would, and may be had of a read-only server. */
export function startCopy(
  id: string,
  { copy_execution, copy_children, inputs }: CopyParams,
  options: RunOptions,
  call: Call,
): Promise<Started> {
  if (copy_execution && call.runtime.readOnly) throw readOnlyError()
  return withTree(id, call, ({ task, tasks }) => {
    const { key, name = key, user_id, spawned_by } = task.def
    if (spawned_by)
      throw invalid(`Task "${key}" was spawned at run time. Copy the task that spawned it.`)
    refuseDisabled(task)
    const tree = new StoredTree(tasks)
    const takesChildren = copy_execution ? copy_children : id === task.def.tree_id
    const chosen = tree.withUpstream(takesChildren ? tree.subtree(task) : [task])
    // New inputs are for a task that will run.
    const links = chosen.filter((one) => isLink(one) && !(inputs && one === task))
    const now = call.runtime.clock.now()
    const copies = duplicate(task, chosen, new Set(links), now)
    const plain = copies.map(({ def }) => def)
    const definitions = inputs ? withInputs(plain, inputs, call.runtime) : plain
    const pending = definitions.map((def, index): StoredTask => {
      const copy = copies[index]
      const isKept = copy && isLink(copy) && def.executor !== undefined
      if (!isKept && !copy_execution) requireExecutor(def, call)
      return inherit(
        { ...def, kept: undefined },
        isKept ? withFieldOf({}, copy.state, 'result') : undefined,
        now,
      )
    })
    return insertRun(
      { tree_id: pending[0]?.def.id ?? '', name, user_id, original_task_id: id, ...options },
      pending,
      call,
    )
  })
}
