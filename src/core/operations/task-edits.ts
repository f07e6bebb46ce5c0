import { isDeepStrictEqual } from 'node:util'
import { z } from 'zod'
import { markAttributes } from '../../storage/rows.js'
import { actingUser } from '../caller.js'
import { ApflowError } from '../errors.js'
import { isObject, type JsonObject } from '../json.js'
import type { StoredTask, TaskDefinition } from '../model/stored.js'
import type { TaskSpec } from '../model/task-spec.js'
import { identifier, taskSchema, type Task } from '../model/task.js'
import { someOf } from '../nearest.js'
import { isOrphaned } from '../run/attempts.js'
import type { RunState } from '../run/run-state.js'
import { admit } from '../run/transitions.js'
import { storedTask, viewTask, viewTasks } from '../run/views.js'
import type { Runtime } from '../runtime.js'
import { planTree } from '../tree/plan.js'
import {
  changesState,
  checkDefinitions,
  peersOf,
  reviseDefinition,
  reviseState,
} from '../tree/revision.js'
import { StoredTree } from '../tree/selection.js'
import {
  operation,
  refuseArchived,
  taskIdParams,
  withRun,
  withTree,
  type Call,
} from './operation.js'

export const oneOrMoreTasks = z.union([z.array(taskSchema), taskSchema])

/** As apflow answers: a list with the root first, or a lone task by itself. */
export function listOrLone(tasks: readonly StoredTask[]): Task | Task[] {
  const viewed = viewTasks(tasks)
  return viewed.length === 1 && viewed[0] ? viewed[0] : viewed
}

function conflict(message: string): ApflowError {
  return new ApflowError('conflict', message)
}

function asList(given: unknown): unknown[] {
  if (Array.isArray(given)) return given
  const isWrapped = isObject(given) && Array.isArray(given.tasks) && Object.keys(given).length === 1
  return isWrapped ? asList(given.tasks) : [given]
}

/** Revises a definition within its tree, and checks a change of dependencies. */
function revise(
  task: StoredTask,
  changes: JsonObject,
  tree: readonly StoredTask[],
  runtime: Runtime,
): TaskDefinition {
  const definitions = tree.map(({ def }) => def)
  const def = reviseDefinition(task.def, changes, peersOf(task.def, definitions), runtime)
  if (isDeepStrictEqual(def.dependencies, task.def.dependencies)) return def
  const { status } = task.state
  if (status !== 'pending')
    throw conflict(`Task "${def.key}" is ${status}; dependencies change only while it is pending.`)
  const busy = tree.find(
    (other) =>
      other.state.status === 'in_progress' &&
      other.def.dependencies?.some(({ id }) => id === def.id),
  )
  if (busy) throw conflict(`Task "${busy.def.key}" depends on "${def.key}" and is running.`)
  checkDefinitions(definitions.map((other) => (other.id === def.id ? def : other)))
  return def
}

function updateInRun(
  run: RunState,
  id: string,
  changes: JsonObject,
  runtime: Runtime,
): StoredTask | undefined {
  const node = run.byId.get(id)
  if (!node || run.ended) return undefined
  const before = storedTask(run, node)
  const now = runtime.clock.now()
  if (changesState(changes)) {
    throw conflict(
      `Task "${node.def.key}" is part of a live run, which decides its status and result. Cancel it first.`,
    )
  }
  const def = revise(
    before,
    changes,
    run.tasks.map((task) => storedTask(run, task)),
    runtime,
  )
  if (def.executor !== node.def.executor && node.state.status !== 'pending') {
    throw conflict(`Task "${def.key}" has started; its executor cannot change during the run.`)
  }
  run.define(node, { ...def, kept: true })
  run.update(node, isOrphaned(node) ? { waiting_for: undefined } : {}, now)
  if (!isDeepStrictEqual(def.dependencies, before.def.dependencies)) run.relink()
  admit(run, [node], now)
  return storedTask(run, node)
}

/** Drops what a caller sent back as it was, so that a task can be read, changed and sent whole. */
function realChanges(task: StoredTask, given: JsonObject): JsonObject {
  const present: JsonObject = viewTask(task)
  return Object.fromEntries(
    Object.entries(given).filter(([name, value]) => !isDeepStrictEqual(value, present[name])),
  )
}

async function updateTask(id: string, given: JsonObject, call: Call): Promise<Task> {
  const { runtime } = call
  const updated = await withTree(id, call, async ({ task, tasks, liveRunId }) => {
    refuseArchived(task)
    const changes = realChanges(task, given)
    if (liveRunId !== undefined && liveRunId === task.run_id) {
      return withRun('changeRun', liveRunId, call, (run) => updateInRun(run, id, changes, runtime))
    }
    const state = reviseState(task, changes, runtime.clock.now())
    const def = revise({ ...task, state }, changes, tasks, runtime)
    const edited: StoredTask = { def: { ...def, kept: true }, state, run_id: task.run_id }
    await runtime.backend.write({ tasks: [edited] })
    return edited
  })
  // The run ended between the two looks at it, so the task is a stored one now.
  if (!updated) return updateTask(id, given, call)
  runtime.scheduler.note([updated.def])
  return viewTask(updated)
}

/** `has_references` only says that there once was a link. */
async function refuseLinked(doomed: readonly StoredTask[], { backend }: Runtime): Promise<void> {
  const keys = new Map(
    doomed.flatMap(({ def }) => (def.has_references ? [[def.id, def.key] as const] : [])),
  )
  const saved = { attributes: markAttributes({ kept: true }, true), limit: 10_000 }
  for (let offset = 0; keys.size > 0; offset += saved.limit) {
    const page = await backend.findTasks({ ...saved, offset })
    for (const { def } of page) {
      const key = def.origin_type === 'link' ? keys.get(def.original_task_id ?? '') : undefined
      if (key !== undefined)
        throw conflict(`Task "${key}" cannot be deleted: another task links to it.`)
    }
    if (page.length < saved.limit) return
  }
}

function checkDeletable(
  doomed: readonly StoredTask[],
  all: readonly StoredTask[],
  force: boolean,
): void {
  const ids = new Set(doomed.map(({ def }) => def.id))
  for (const task of doomed) {
    const { def, state } = task
    refuseArchived(task)
    if (state.status !== 'pending' && !force)
      throw conflict(
        `Task "${def.key}" is ${state.status}; only pending tasks can be deleted, unless force is set.`,
      )
  }
  const dependents = all.filter(
    ({ def }) => !ids.has(def.id) && def.dependencies?.some(({ id }) => ids.has(id)),
  )
  if (dependents.length === 0) return
  const keys = someOf(dependents.map(({ def }) => `"${def.key}"`))
  throw conflict(
    `Cannot delete it while other tasks depend on it: ${keys}. Update or delete those first.`,
  )
}

export const taskEdits = {
  'tasks.create': operation({
    description: 'Store a tree of tasks without running it. Ids that you write are kept.',
    params: z.custom<TaskSpec | readonly TaskSpec[]>(
      (given) => typeof given === 'object',
      'Give a task or a list of tasks',
    ),
    result: oneOrMoreTasks,
    access: 'user',
    effect: 'defines',
    async handler(given, { runtime, caller }) {
      const plan = planTree(asList(given), runtime, { caller, stored: true })
      const user_id = actingUser(caller, plan.user_id) ?? caller?.user_id
      const tasks = await runtime.backend.reserveIds(plan.writtenIds, async (taken) => {
        if (taken.length > 0) {
          throw conflict(
            `Already stored: ${someOf(
              taken.map((id) => `"${id}"`),
              5,
            )}. Choose other ids, or leave them out.`,
          )
        }
        const definitions = plan.definitions({ now: runtime.clock.now(), user_id, keepIds: true })
        const created = definitions.map((def): StoredTask => ({
          def: { ...def, kept: true },
          state: { status: 'pending' },
        }))
        await runtime.backend.write({ tasks: created, are_new: true })
        return created
      })
      runtime.hooks.treeCreated(tasks)
      runtime.scheduler.note(tasks.map(({ def }) => def))
      return listOrLone(tasks)
    },
  }),

  'tasks.validate': operation({
    description: 'Check a tree as tasks.execute would, without storing or running it.',
    params: z.strictObject({ tasks: z.array(z.custom<TaskSpec>()).readonly() }),
    result: z.object({ valid: z.literal(true) }),
    access: 'user',
    effect: 'reads',
    async handler({ tasks }, { runtime, caller }) {
      planTree(tasks, runtime, { caller, stored: true, checkInputs: !runtime.hooks.changesInputs })
      return { valid: true as const }
    },
  }),

  'tasks.update': operation({
    description:
      'Change fields of a task. parent_id and user_id are fixed; dependencies change only while it is pending.',
    params: z.looseObject({ task_id: identifier }),
    result: taskSchema,
    access: 'user',
    effect: 'defines',
    keepsNull: () => true,
    handler: ({ task_id, ...changes }, call) => updateTask(task_id, changes, call),
  }),

  'tasks.delete': operation({
    description:
      'Delete a task and those below it. All must be pending, and nothing else may depend on them.',
    params: taskIdParams.extend({
      force: z.boolean().default(false).describe('Also if they have ended. Their runs are kept.'),
    }),
    result: z.object({
      success: z.boolean(),
      task_id: z.string(),
      deleted_count: z.number(),
      children_deleted: z.number(),
    }),
    access: 'user',
    effect: 'defines',
    handler: ({ task_id, force }, call) =>
      withTree(task_id, call, async ({ task, tasks, liveRunId }) => {
        if (liveRunId !== undefined)
          throw conflict(`Its tree is running (run ${liveRunId}). Cancel that first.`)
        const tree = new StoredTree(tasks)
        const doomed = tree.subtree(task)
        await refuseLinked(doomed, call.runtime)
        checkDeletable(doomed, tasks, force)
        const parent = tree.get(task.def.parent_id)
        const isLastChild = parent && tree.childrenOf(parent).length === 1
        await call.runtime.backend.write({
          retire_tasks: doomed.map(({ def }) => def.id),
          tasks: isLastChild
            ? [{ ...parent, def: { ...parent.def, has_children: undefined } }]
            : undefined,
        })
        call.runtime.scheduler.note(
          doomed.map(({ def }) => ({
            ...def,
            schedule: def.schedule && { ...def.schedule, next_run_at: undefined },
          })),
        )
        return {
          success: true,
          task_id,
          deleted_count: doomed.length,
          children_deleted: doomed.length - 1,
        }
      }),
  }),
}
