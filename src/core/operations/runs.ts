import { z } from 'zod'
import { ApflowError, invalid } from '../errors.js'
import { describeIssues } from '../issues.js'
import { messageSchema, repeats } from '../model/message.js'
import { questionsMeant, runEventSchema, runSchema } from '../model/run.js'
import { identifier } from '../model/task.js'
import { someOf } from '../nearest.js'
import type { RunState } from '../run/run-state.js'
import { wake } from '../run/transitions.js'
import { inputRequestsOf, viewEvents } from '../run/views.js'
import { compileSchema } from '../schema.js'
import { ASK_FOR } from '../tree/asked-inputs.js'
import { operation, pageParams, requireTask, waitParam, withRun, type Call } from './operation.js'
import { readRun } from './run-reply.js'

const runOrTask = {
  run_id: identifier.optional(),
  task_id: identifier.optional().describe('Stands for the latest run of this task.'),
}

const statusParams = z.strictObject({
  ...runOrTask,
  wait: waitParam,
  include_tasks: z.boolean().default(true).describe('With false, tasks is left empty.'),
})
export type StatusRequest = z.input<typeof statusParams>

async function runIdOf(
  { run_id, task_id }: { run_id?: string; task_id?: string },
  call: Call,
): Promise<string> {
  if (run_id !== undefined) return run_id
  if (task_id === undefined) throw invalid('Give run_id or task_id.')
  const task = await requireTask(task_id, call)
  if (task.run_id !== undefined) return task.run_id
  throw new ApflowError(
    'not_found',
    `Task "${task_id}" is stored but has no run. Start one with tasks.execute.`,
  )
}

const inputParams = z.strictObject({
  task_id: identifier.optional().describe('The task that asks.'),
  run_id: identifier.optional().describe('Enough by itself when only one task of the run asks.'),
  name: identifier.optional().describe('Which question, if the task asks several.'),
  value: z
    .unknown()
    .refine((value) => value !== undefined, 'Required')
    .describe('The answer.'),
  message: messageSchema
    .optional()
    .describe('The message that it came in. Sending the same one again changes nothing.'),
  wait: waitParam,
})

function answer(
  run: RunState,
  { task_id, name, value, message }: z.output<typeof inputParams>,
  now: number,
): { task_id: string; name: string } | undefined {
  if (message && run.messages.some((said) => repeats(said.message, message))) return undefined
  const all = inputRequestsOf(run)
  const open = questionsMeant(all, { task_id, name })
  const [request] = open
  const task = request && run.byId.get(request.task_id)
  const listed = someOf(all.map((other) => `"${other.name}" of task ${other.task_id}`))
  if (!request || !task) {
    throw new ApflowError(
      'conflict',
      `No such question is open.${listed ? ` Open: ${listed}.` : ' The run is not waiting for input.'}`,
    )
  }
  if (open.length > 1)
    throw invalid(`Several questions are open: ${listed}. Say which, with task_id and name.`)
  const checked = request.schema ? compileSchema(request.schema, 'input').check(value) : { value }
  if (!(checked instanceof Promise) && checked.issues) {
    const subject = request.name.startsWith(ASK_FOR)
      ? 'The answer'
      : `The answer to "${request.name}"`
    throw invalid(`${subject} does not fit its schema: ${describeIssues(checked.issues)}`)
  }
  const answered = {
    prompt: undefined,
    schema: undefined,
    announced: undefined,
    wake_at: undefined,
  }
  const question = task.steps?.get(request.name)
  run.setStep(task, request.name, {
    ...question,
    ...answered,
    kind: 'ask',
    status: 'done',
    value,
    answered_at: now,
  })
  wake(run, task, now)
  run.emit('progress', task, now, {
    name: request.name,
    progress: task.state.progress ?? 0,
    message: 'Answered.',
  })
  if (message) {
    const parts = [{ type: 'text', text: request.prompt } as const]
    run.addMessage({
      message: { id: `${run.header.id}-question-${run.messages.length}`, role: 'agent', parts },
    })
    run.addMessage({ message })
  }
  return { task_id: request.task_id, name: request.name }
}

export const runOperations = {
  'runs.get': operation({
    description: 'Get a run with its tasks and result, optionally waiting for it to end.',
    params: statusParams,
    result: runSchema,
    access: 'user',
    effect: 'reads',
    handler: async (params, call) =>
      readRun(await runIdOf(params, call), params.wait, call, params.include_tasks),
  }),

  'runs.events': operation({
    description: 'Get the events of a run that follow a seq.',
    params: z.strictObject({
      run_id: identifier,
      after: z.int().min(0).default(0),
      limit: pageParams.limit.unwrap().default(1000),
      use_streaming: z.boolean().optional().describe('Over HTTP, stream them until the run ends.'),
    }),
    result: z.array(runEventSchema),
    access: 'user',
    effect: 'reads',
    handler: ({ run_id, after, limit }, call) =>
      withRun('readRun', run_id, call, (run) => viewEvents(run, after, after + limit)),
  }),

  'tasks.input': operation({
    description: 'Answer the question that a task is waiting on.',
    params: inputParams,
    result: z.object({
      success: z.boolean(),
      run_id: z.string(),
      task_id: z.string().optional(),
      name: z.string().optional(),
      run: runSchema.optional().describe('Present with wait.'),
    }),
    access: 'user',
    effect: 'acts',
    keepsNull: (param) => param === 'value',
    async handler(params, call) {
      const run_id = await runIdOf(params, call)
      const answered = await withRun('changeRun', run_id, call, (run) =>
        answer(run, params, call.runtime.clock.now()),
      )
      const reply = { success: true, run_id, ...answered }
      return params.wait === undefined
        ? reply
        : { ...reply, run: await readRun(run_id, params.wait, call) }
    },
  }),
}
