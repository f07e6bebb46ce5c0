import { z } from 'zod'
import { oldestFirst } from '../../storage/matching.js'
import { attributesOf, markAttributes, writtenIdAttribute } from '../../storage/rows.js'
import type { TaskQuery } from '../../storage/store.js'
import { actingUser } from '../caller.js'
import { ApflowError, invalid } from '../errors.js'
import { unknownFields } from '../issues.js'
import type { StoredTask } from '../model/stored.js'
import { customFieldNames } from '../model/task-spec.js'
import { identifier, jsonObject, statusSchema, taskSchema, type Task } from '../model/task.js'
import { ReadBudget } from '../read-budget.js'
import { viewTask, viewTasks, viewTaskWithin } from '../run/views.js'
import { StoredTree } from '../tree/selection.js'
import { findTask, idsParam, operation, pageParams, requireTask, type Call } from './operation.js'

/** Deeper nesting overflows the stack of JSON writers and readers. */
const DEEPEST_TREE = 400

export interface TaskTree {
  task: Task
  children: TaskTree[]
}

export const taskTreeSchema: z.ZodType<TaskTree> = z.object({
  task: taskSchema,
  children: z.lazy(() => z.array(taskTreeSchema)),
})

/** `task_id`, or the other name that apflow's clients use for it. */
function taskIdOr(alias: 'id' | 'root_id'): z.ZodType<string, Record<string, string | undefined>> {
  return z
    .strictObject({ task_id: identifier.optional(), [alias]: identifier.optional() })
    .transform((params) => params.task_id ?? params[alias])
    .pipe(z.string({ error: 'task_id is required' }))
}

const filterParams = {
  user_id: identifier.optional(),
  status: statusSchema.optional(),
  statuses: z.array(statusSchema).optional(),
  labels: z
    .record(z.string(), z.string())
    .optional()
    .describe('Only tasks with all of these labels.'),
  fields: jsonObject.optional().describe('Only tasks whose custom fields have these values.'),
  enabled: z.boolean().optional(),
  saved: z
    .boolean()
    .optional()
    .describe('Whether it was created, cloned or updated, as opposed to only run.'),
  root_task_ids: idsParam.describe('Only tasks of these trees.'),
  written_id: identifier
    .optional()
    .describe('Only tasks that were written with this id or name, and were given another id.'),
}

type Filter = z.output<z.ZodObject<typeof filterParams>> & { root_only: boolean }

function queryOf(filter: Filter, call: Call): TaskQuery {
  const { user_id, status, statuses, labels, fields, enabled, saved } = filter
  const { root_task_ids, root_only, written_id } = filter
  const known = customFieldNames(call.runtime.taskFields)
  const unknown = Object.keys(fields ?? {}).filter((name) => !known.includes(name))
  if (unknown.length > 0) throw invalid(`fields: ${unknownFields(unknown, known)}`)
  const marks = { disabled: enabled === undefined ? undefined : !enabled, kept: saved }
  return {
    user_id: actingUser(call.caller, user_id),
    statuses: status ? [status] : statuses,
    attributes: [
      ...attributesOf({ labels, fields }),
      ...markAttributes(marks, true),
      ...(written_id === undefined ? [] : [writtenIdAttribute(written_id)]),
    ],
    without_attributes: markAttributes(marks, false),
    tree_ids: root_task_ids && [...new Set(root_task_ids)],
    root_only,
  }
}

function nest(root: StoredTask, tree: StoredTree): TaskTree {
  const budget = new ReadBudget()
  const top: TaskTree = { task: viewTaskWithin(budget, root), children: [] }
  const pending = [{ stored: root, node: top, depth: 1 }]
  for (const { stored, node, depth } of pending) {
    if (depth > DEEPEST_TREE) {
      const message = `This tree is over ${DEEPEST_TREE} levels deep. Read it flat, with runs.get or tasks.children.`
      throw new ApflowError('limit_exceeded', message)
    }
    for (const child of tree.childrenOf(stored)) {
      const below: TaskTree = { task: viewTaskWithin(budget, child), children: [] }
      node.children.push(below)
      pending.push({ stored: child, node: below, depth: depth + 1 })
    }
  }
  return top
}

const getTask = operation({
  description: 'Get one task by id, or null if there is none.',
  params: taskIdOr('id'),
  result: taskSchema.nullable(),
  access: 'user',
  effect: 'reads',
  async handler(id, call) {
    const task = await findTask(id, call)
    return task ? viewTask(task) : null
  },
})

export const taskQueries = {
  'tasks.get': getTask,
  'tasks.detail': getTask,

  'tasks.tree': operation({
    description: 'Get a task with everything below it, nested.',
    params: taskIdOr('root_id'),
    result: taskTreeSchema,
    access: 'user',
    effect: 'reads',
    async handler(id, call) {
      const root = await requireTask(id, call)
      const tree = new StoredTree(
        oldestFirst(await call.runtime.backend.findTasks({ tree_ids: [root.def.tree_id] })),
      )
      return nest(tree.get(id) ?? root, tree)
    },
  }),

  'tasks.children': operation({
    description: 'List the tasks directly below one.',
    params: z.strictObject({
      task_id: identifier.optional(),
      parent_id: identifier.optional(),
      include_spawned: z
        .boolean()
        .default(true)
        .describe('With false, only those that were written.'),
    }),
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    async handler({ task_id, parent_id, include_spawned }, call) {
      const id = task_id ?? parent_id
      if (id === undefined) throw invalid('task_id is required.')
      const { tree_id } = (await requireTask(id, call)).def
      const children = await call.runtime.backend.findTasks({ tree_ids: [tree_id], parent_id: id })
      return viewTasks(
        oldestFirst(children.filter(({ def }) => include_spawned || !def.spawned_by)),
      )
    },
  }),

  'tasks.list': operation({
    description: 'List tasks, newest first. Only roots, unless root_only is false.',
    params: z.strictObject({
      ...filterParams,
      root_only: z.boolean().default(true),
      ...pageParams,
    }),
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    async handler({ limit, offset, ...filter }, call) {
      return viewTasks(
        await call.runtime.backend.findTasks({ ...queryOf(filter, call), limit, offset }),
      )
    },
  }),

  'tasks.count': operation({
    description: 'Count tasks by status.',
    params: z.strictObject({ ...filterParams, root_only: z.boolean().default(false) }),
    result: z.partialRecord(statusSchema, z.number()).and(z.object({ total: z.number() })),
    access: 'user',
    effect: 'reads',
    async handler(filter, call) {
      const query = queryOf(filter, call)
      const counts = await call.runtime.backend.countTasks(query)
      const shown = (query.statuses ?? statusSchema.options).map(
        (status) => [status, counts[status] ?? 0] as const,
      )
      return {
        ...Object.fromEntries(shown),
        total: Object.values(counts).reduce((sum, count) => sum + count, 0),
      }
    },
  }),

  'tasks.orphaned': operation({
    description: 'List tasks whose executor this server does not have.',
    params: z.strictObject({ ...filterParams, ...pageParams }),
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    async handler({ limit, offset, ...filter }, call) {
      const { backend, registry } = call.runtime
      const query = { ...queryOf({ ...filter, root_only: false }, call), limit, offset }
      return viewTasks(
        await backend.findTasks({ ...query, executor_not_in: [...registry.executors.keys()] }),
      )
    },
  }),
}
