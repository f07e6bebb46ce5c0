import { z } from 'zod'
import { parseOrThrow } from '../../src/core/issues.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { taskSchema, type Task } from '../../src/core/model/task.js'
import { noSuchTask } from '../../src/core/operations/operation.js'
import { findReferences } from '../../src/templates/template.js'
import {
  commandFields,
  commandSpecSchema,
  commandTaskSchema,
  refuseCoreNames,
  viewCommand,
  withParams,
  workOf,
} from './commands.js'
import { startedJob, startedJobSchema } from './jobs.js'
import { infoOf, paged, pageQuery, pageSchema, paramsOf, type Asked, type Route } from './route.js'

export async function readTask({ id, call }: Asked): Promise<Task> {
  const task = await call('tasks.get', { task_id: id })
  if (!task) throw noSuchTask(id)
  return task
}

async function create({ given, call }: Asked): Promise<unknown> {
  refuseCoreNames(given)
  const { command: _command, params: _params, ...fields } = given
  const { command, params } = parseOrThrow(commandFields, given, 'The task')
  const work = await workOf(command, params ?? {}, call)
  const [task] = [await call('tasks.create', { ...fields, ...work })].flat()
  return task && viewCommand(task)
}

const changedFields = commandFields.extend({ command: commandFields.shape.command.nullish() })

async function update(asked: Asked): Promise<unknown> {
  const { id, given, call } = asked
  refuseCoreNames(given)
  const { command: _command, params: _params, ...fields } = given
  const { command, params } = parseOrThrow(changedFields, given, 'The task')
  const task = await readTask(asked)
  const present = viewCommand(task)
  const inputs = params === undefined ? present.params : (params ?? {})
  const isOther = command != null && command !== present.command
  const work = isOther ? await workOf(command, inputs, call) : withParams(task, inputs)
  const changes = isOther || params !== undefined ? { ...fields, ...work } : fields
  return viewCommand(await call('tasks.update', { ...changes, task_id: id }))
}

/** A tree, or a task that was written for them, takes `params` through its templates. */
async function takesRunParams(asked: Asked): Promise<boolean> {
  const { id: task_id, inputs, condition, has_children } = await readTask(asked)
  const isNamed = findReferences(inputs)?.some(({ root }) => root === 'params') === true
  if (isNamed || /\bparams\b/.test(condition ?? '')) return true
  const written = { task_id, include_spawned: false }
  return has_children && (await asked.call('tasks.children', written)).length > 0
}

async function execute(asked: Asked): Promise<unknown> {
  const { params, ...options } = asked.given
  const hasParams = isObject(params) && Object.keys(params).length > 0
  const overrides = hasParams && !(await takesRunParams(asked))
  const values: JsonObject = overrides ? { copy_execution: true, inputs: params } : { params }
  return startedJob(await asked.call('tasks.execute', { ...options, ...values, task_id: asked.id }))
}

export const taskRoutes: Route[] = [
  {
    method: 'post',
    path: '/api/v1/tasks',
    name: 'createTask',
    summary: 'Store a task without running it.',
    takes: commandSpecSchema,
    gives: commandTaskSchema,
    status: 201,
    answer: create,
  },
  {
    method: 'get',
    path: '/api/v1/tasks',
    name: 'listTasks',
    summary:
      'List the roots of saved trees, newest first. With saved=false, those that were only run.',
    takes: paramsOf('tasks.list', 'limit', 'offset').extend(pageQuery),
    gives: pageSchema(commandTaskSchema),
    answer: ({ given, call }) =>
      paged({ root_only: true, saved: true, ...given }, async (filter, window) => ({
        total: (await call('tasks.count', filter)).total,
        items: (await call('tasks.list', { ...filter, ...window })).map(viewCommand),
      })),
  },
  {
    method: 'get',
    path: '/api/v1/tasks/$orphaned',
    name: 'listOrphanedTasks',
    summary: infoOf('tasks.orphaned').description,
    takes: paramsOf('tasks.orphaned'),
    gives: z.object({
      orphaned_tasks: z.array(commandTaskSchema),
      count: z.int().describe('Of those listed.'),
    }),
    async answer({ given, call }) {
      const tasks = await call('tasks.orphaned', given)
      return { orphaned_tasks: tasks.map(viewCommand), count: tasks.length }
    },
  },
  {
    method: 'get',
    path: '/api/v1/tasks/{id}',
    name: 'getTask',
    summary: 'Get a task.',
    gives: commandTaskSchema,
    answer: async (asked) => viewCommand(await readTask(asked)),
  },
  {
    method: 'put',
    path: '/api/v1/tasks/{id}',
    name: 'updateTask',
    summary: 'Replace the fields that are given.',
    takes: commandSpecSchema.partial(),
    gives: commandTaskSchema,
    answer: update,
  },
  {
    method: 'delete',
    path: '/api/v1/tasks/{id}',
    name: 'deleteTask',
    summary: 'Delete a task that is not running, and those below it. Its jobs are kept.',
    answer: ({ id, call }) => call('tasks.delete', { task_id: id, force: true }),
  },
  {
    method: 'post',
    path: '/api/v1/tasks/{id}/$execute',
    name: 'executeTask',
    summary:
      "Start a job. params fill the task's templates, or else override its own for this job.",
    takes: paramsOf(
      'tasks.execute',
      'tasks',
      'task_id',
      'executor',
      'inputs',
      'user_id',
      'use_streaming',
    ),
    gives: startedJobSchema,
    status: 202,
    answer: execute,
  },
]

/** Where Python apflow serves tasks, in the shape that the other protocols use. */
export const apflowTaskRoutes: Route[] = [
  {
    method: 'get',
    path: '/api/tasks',
    name: 'listApflowTasks',
    summary: infoOf('tasks.list').description,
    takes: paramsOf('tasks.list'),
    gives: z.array(taskSchema),
    answer: ({ given, call }) => call('tasks.list', given),
  },
  {
    method: 'get',
    path: '/api/tasks/{id}',
    name: 'getApflowTask',
    summary: 'Get a task, with its executor and inputs.',
    gives: taskSchema,
    answer: readTask,
  },
]
