// The tools that are not executors. Their names are apflow's, where it has one.
import type { Tool } from '@modelcontextprotocol/server'
import type { OperationName } from '../../src/core/operations/table.js'
import { operationSchema, taskListSchema } from './tool-schemas.js'

export interface OperationTool {
  /** Gives the tool its params. `call-tool.ts` has the tools that do more than call it. */
  operation: OperationName
  tool: Tool
}

const reads = { readOnlyHint: true, openWorldHint: false }
const changes = { readOnlyHint: false, destructiveHint: false, openWorldHint: false }
const destroys = {
  readOnlyHint: false,
  destructiveHint: true,
  idempotentHint: true,
  openWorldHint: false,
}
const runs = { readOnlyHint: false, openWorldHint: true }

const text = { type: 'string' }
const taskId = { task_id: text }
const taskIds = {
  task_ids: { type: 'array', items: text, description: 'Single tasks, in place of a run.' },
}
const wait = { wait: { type: 'number', description: 'Seconds to wait, if less than the default.' } }

function tool(
  name: string,
  operation: OperationName,
  description: string,
  annotations: Tool['annotations'],
  params: { shown?: string[]; required?: string[]; extra?: Record<string, object> } = {},
): [string, OperationTool] {
  const inputSchema = operationSchema(operation, params.shown ?? [], params.required, params.extra)
  return [name, { operation, tool: { name, description, inputSchema, annotations } }]
}

const oneTask = { required: ['task_id'], extra: taskId }

function declare(): Map<string, OperationTool> {
  return new Map([
    tool(
      'execute_task',
      'tasks.execute',
      'Run work durably. Give one of: tasks (several steps), executor with inputs (one step), task_id (a stored tree). If it is not done in time you get a run_id for wait_task; do not start it again.',
      runs,
      {
        shown: ['executor', 'inputs', 'task_id', 'params', 'idempotency_key', 'budget', 'use_demo'],
        extra: { tasks: taskListSchema, ...wait },
      },
    ),
    tool(
      'generate_task_tree',
      'tasks.generate',
      'Have a language model turn a requirement into tasks for execute_task. Costs money.',
      { ...runs, destructiveHint: false },
      { shown: ['requirement', 'model', 'save'], required: ['requirement'] },
    ),
    tool(
      'wait_task',
      'runs.get',
      'Wait for a run and get its result. Call it again while the status is in_progress.',
      reads,
      {
        shown: ['run_id'],
        required: ['run_id'],
        extra: wait,
      },
    ),
    tool(
      'answer_task',
      'tasks.input',
      "Answer the question that a run is waiting on, with the user's answer, and wait for what follows.",
      runs,
      {
        shown: ['run_id', 'task_id', 'name', 'value'],
        required: ['run_id', 'value'],
        extra: wait,
      },
    ),
    tool(
      'cancel_task',
      'runs.cancel',
      'Cancel a run, or single tasks with those that need them.',
      destroys,
      {
        shown: ['run_id', 'error_message'],
        extra: taskIds,
      },
    ),
    tool(
      'resume_task',
      'runs.resume',
      'Go on with a failed or cancelled run, keeping what it has completed or paid for.',
      runs,
      {
        shown: ['run_id'],
        required: ['run_id'],
        extra: wait,
      },
    ),
    tool(
      'get_task_status',
      'runs.get',
      'Get the status of a run, or of single tasks, without waiting.',
      reads,
      {
        shown: ['run_id', 'task_id'],
        extra: taskIds,
      },
    ),
    tool(
      'read_result',
      'runs.get',
      'Read a result that was too large to show, a page at a time.',
      reads,
      {
        shown: ['run_id'],
        required: ['run_id'],
        extra: { offset: { type: 'integer', description: 'Characters to skip. Default 0.' } },
      },
    ),
    tool(
      'list_executors',
      'system.executors',
      'List the executors and flows that tasks can name. With id, get the input schema of one.',
      reads,
      {
        extra: { id: text },
      },
    ),
    tool(
      'create_task',
      'tasks.create',
      'Store a tree of tasks, in the form that execute_task takes, without running it. To run it on a schedule, give its root schedule_type (once, interval, cron, daily, weekly, monthly), schedule_expression, schedule_timezone and schedule_enabled.',
      changes,
      {
        required: ['tasks'],
        extra: { tasks: { type: 'array', items: { type: 'object' } } },
      },
    ),
    tool('get_task', 'tasks.get', 'Get one task, with its inputs and result.', reads, oneTask),
    tool('get_task_detail', 'tasks.detail', 'The same as get_task.', reads, oneTask),
    tool(
      'get_task_tree',
      'tasks.tree',
      'Get a task with all tasks below it, nested.',
      reads,
      oneTask,
    ),
    tool(
      'get_task_children',
      'tasks.children',
      'List the tasks directly below one.',
      reads,
      oneTask,
    ),
    tool(
      'update_task',
      'tasks.update',
      'Replace fields of a task, such as its inputs before resume_task.',
      destroys,
      {
        required: ['task_id'],
        extra: {
          ...taskId,
          name: text,
          inputs: { type: 'object' },
          priority: { type: 'integer' },
          enabled: { type: 'boolean' },
        },
      },
    ),
    tool(
      'delete_task',
      'tasks.delete',
      'Delete a pending task and those below it.',
      destroys,
      oneTask,
    ),
    tool(
      'clone_task',
      'tasks.clone',
      'Copy, link or archive a stored task with those below it.',
      changes,
      {
        shown: ['task_id', 'origin_type', 'recursive', 'link_task_ids', 'reset_fields'],
        required: ['task_id'],
      },
    ),
    tool(
      'list_tasks',
      'tasks.list',
      'List tasks, newest first; only roots unless root_only is false.',
      reads,
      {
        shown: ['status', 'user_id', 'root_only', 'limit', 'offset'],
      },
    ),
    tool(
      'list_running_tasks',
      'tasks.running.list',
      'List the root tasks of runs that are under way.',
      reads,
      { shown: ['user_id', 'limit'] },
    ),
    tool(
      'count_running_tasks',
      'tasks.running.count',
      'Count the runs that are under way.',
      reads,
      { shown: ['user_id'] },
    ),
  ])
}

export const operationTools: ReadonlyMap<string, OperationTool> = declare()
