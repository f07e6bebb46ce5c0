// The tools that are not executors. Their names are apflow's, where it has one.
import type { Tool } from '@modelcontextprotocol/server'
import type { JsonObject } from '../../src/core/json.js'
import type { OperationName } from '../../src/core/operations/table.js'
import { outputProperties } from './media-tools.js'

export interface OperationTool {
  name: string
  /** `call-tool.ts` has the tools that do more than call it. Its params are accepted beside `params`. */
  operation: OperationName
  description: string
  annotations: Tool['annotations']
  /** The parameters that are listed, as JSON Schemas. */
  params: JsonObject
  required?: string[]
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

const of =
  (type: string) =>
  (description: string): JsonObject => ({ type, description })
const [text, number, integer, flag, object] = [
  of('string'),
  of('number'),
  of('integer'),
  of('boolean'),
  of('object'),
]
const texts = (description: string): JsonObject => ({
  type: 'array',
  items: { type: 'string' },
  description,
})

const run_id = text('From the call that started the work.')
const task_id = text('The id of a task, or its key together with run_id.')
const task_ids = { ...texts('Single tasks: ids, or keys together with run_id.'), minItems: 1 }
const user_id = text('Only those of this user.')
const limit = integer('At most this many.')
const wait = number('Seconds to wait, if less than the default.')
const inRun = { run_id: text('The run in which task_id is a key.') }
const oneTask = { params: { task_id, ...inRun }, required: ['task_id'] }

/** The fields of a task that a model needs; the others are accepted too. */
const taskList = {
  type: 'array',
  description: 'A flat list. Tasks run in parallel unless dependencies order them.',
  items: {
    type: 'object',
    properties: {
      id: text('Its key: what other tasks call it.'),
      executor: text('The id of an executor or flow, as list_executors gives it.'),
      inputs: object('Strings may hold ${tasks.ID.output.field} and ${params.name}.'),
      dependencies: texts('Ids of tasks that must complete first.'),
      parent_id: text('Groups tasks; does not order them.'),
      condition: text('Such as ${tasks.a.output.count} > 0. If false, the task is skipped.'),
      timeout: number('Seconds for one attempt.'),
      retry: {
        ...object('Tries again after a failure.'),
        properties: { max_attempts: integer('The first included.') },
      },
    },
  },
}

const tools: OperationTool[] = [
  {
    name: 'execute_task',
    operation: 'tasks.execute',
    description:
      'Run a job or a workflow of several steps durably, in the background. Give one of: tasks (several steps), executor with inputs (one step), task_id (a stored tree). If it is not done in time you get a run_id for wait_task; do not start it again.',
    annotations: runs,
    params: {
      task_id: text('A stored tree by its root, or one task of it.'),
      executor: text('One executor or flow, as list_executors gives it.'),
      inputs: object('The inputs of executor.'),
      params: object('Values for ${params.name} in tasks.'),
      use_demo: flag('Give sample results and do no real work.'),
      idempotency_key: text('Sending the same key again gives the same run.'),
      budget: number('USD. Once the run has cost this much, paid calls fail.'),
      tasks: taskList,
      wait,
    },
  },
  {
    name: 'generate_task_tree',
    operation: 'tasks.generate',
    description:
      'Plan a workflow: have a language model turn a requirement into tasks for execute_task. Costs money.',
    annotations: { ...runs, destructiveHint: false },
    params: {
      requirement: text('What the tasks should do, in words.'),
      model: text('The language model that plans.'),
      save: flag('Store the tree, without running it.'),
    },
    required: ['requirement'],
  },
  {
    name: 'wait_task',
    operation: 'runs.get',
    description:
      'Wait for a run, such as a video, to finish, and get its result. Call it again while the status is in_progress.',
    annotations: reads,
    params: {
      run_id,
      wait,
      elapsed: integer('As the last result says. It only tells repeated calls apart.'),
    },
    required: ['run_id'],
  },
  {
    name: 'answer_task',
    operation: 'tasks.input',
    description:
      "Answer the question or approval that a run is waiting on, with the user's answer, and wait for what follows.",
    annotations: runs,
    params: {
      task_id: text('The id or key of the task that asks, if several do.'),
      run_id,
      name: text('Which question, if the task asks several.'),
      value: text('The answer. Write numbers, true, false, lists and objects as JSON.'),
      wait,
    },
    required: ['run_id', 'value'],
  },
  {
    name: 'cancel_task',
    operation: 'runs.cancel',
    description: 'Cancel or stop a run, or single tasks with those that need them.',
    annotations: destroys,
    params: { run_id, error_message: text('The reason to record.'), task_ids },
  },
  {
    name: 'resume_task',
    operation: 'runs.resume',
    description: 'Retry a failed or cancelled run, keeping what it has completed or paid for.',
    annotations: runs,
    params: { run_id, wait },
    required: ['run_id'],
  },
  {
    name: 'get_task_status',
    operation: 'runs.get',
    description: 'Get the status and progress of a run, or of single tasks, without waiting.',
    annotations: reads,
    params: { run_id, task_id, task_ids },
  },
  {
    name: 'read_result',
    operation: 'runs.get',
    description: 'Read a result that was too large to show, a page at a time.',
    annotations: reads,
    params: { run_id, offset: integer('Characters to skip. Default 0.') },
    required: ['run_id'],
  },
  {
    name: 'save_artifact',
    operation: 'artifacts.get',
    description:
      'Save, export or download a generated image, video or other artifact as a file in the project.',
    annotations: { ...destroys, idempotentHint: false },
    params: {
      artifact_id: text('Its id, or its artifact:// link.'),
      ...outputProperties('assets/logo.png'),
    },
    required: ['artifact_id', 'output_path'],
  },
  {
    name: 'list_executors',
    operation: 'system.executors',
    description:
      'List everything that execute_task can run, such as HTTP requests, web pages, SQL, tables and email. With id, get the input schema of one.',
    annotations: reads,
    params: { id: text('An executor or flow.') },
  },
  {
    name: 'create_task',
    operation: 'tasks.create',
    description:
      'Store a tree of tasks, in the form that execute_task takes, without running it. To run it on a schedule, give its root schedule_type (once, interval, cron, daily, weekly, monthly), schedule_expression, schedule_timezone and schedule_enabled.',
    annotations: changes,
    params: { tasks: { type: 'array', items: { type: 'object' }, description: 'A flat list.' } },
    required: ['tasks'],
  },
  {
    name: 'get_task',
    operation: 'tasks.get',
    description: 'Get one task, with its inputs and result.',
    annotations: reads,
    ...oneTask,
  },
  {
    name: 'get_task_detail',
    operation: 'tasks.detail',
    description: 'The same as get_task.',
    annotations: reads,
    ...oneTask,
  },
  {
    name: 'get_task_tree',
    operation: 'tasks.tree',
    description: 'Get a task with all tasks below it, nested.',
    annotations: reads,
    ...oneTask,
  },
  {
    name: 'get_task_children',
    operation: 'tasks.children',
    description: 'List the tasks directly below one.',
    annotations: reads,
    ...oneTask,
  },
  {
    name: 'update_task',
    operation: 'tasks.update',
    description: 'Replace fields of a task, such as its inputs before resume_task.',
    annotations: destroys,
    params: {
      task_id,
      name: text('A new name.'),
      inputs: object('All of its inputs.'),
      priority: integer('Lower runs first.'),
      enabled: flag('With false, it is skipped.'),
      ...inRun,
    },
    required: ['task_id'],
  },
  {
    name: 'delete_task',
    operation: 'tasks.delete',
    description: 'Delete a pending task and those below it.',
    annotations: destroys,
    ...oneTask,
  },
  {
    name: 'clone_task',
    operation: 'tasks.clone',
    description: 'Copy, link or archive a stored task with those below it.',
    annotations: changes,
    params: {
      task_id,
      origin_type: {
        ...text(
          'copy (default): can run again. link: keeps its result. archive: freezes the original.',
        ),
        enum: ['copy', 'link', 'archive', 'mixed'],
      },
      recursive: flag('Include the tasks below it, and what they depend on. Default true.'),
      link_task_ids: texts('For mixed: the tasks to link; the rest are copied.'),
      reset_fields: object('Values for every copied task, such as {"status": "pending"}.'),
      ...inRun,
    },
    required: ['task_id'],
  },
  {
    name: 'list_tasks',
    operation: 'tasks.list',
    description:
      'List recent jobs, runs and stored tasks with their status, newest first, a page at a time.',
    annotations: reads,
    params: {
      user_id,
      status: {
        ...text('Only those with this status.'),
        enum: ['pending', 'in_progress', 'completed', 'failed', 'cancelled'],
      },
      root_only: flag('With false, also the tasks below the roots.'),
      limit,
      offset: integer('Skip this many.'),
    },
  },
  {
    name: 'list_running_tasks',
    operation: 'tasks.running.list',
    description: 'List the root tasks of runs that are under way.',
    annotations: reads,
    params: { user_id, limit, offset: integer('Skip this many.') },
  },
  {
    name: 'count_running_tasks',
    operation: 'tasks.running.count',
    description: 'Count the runs that are under way.',
    annotations: reads,
    params: { user_id },
  },
]

export const operationTools: ReadonlyMap<string, OperationTool> = new Map(
  tools.map((tool) => [tool.name, tool]),
)
