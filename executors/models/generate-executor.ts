import { z } from 'zod'
import { ApflowError, invalid, messageOf } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { jsonObject } from '../../src/core/model/task.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import { takeTurn } from './agent/loop.js'
import type { Answer } from './chat.js'
import { chatInputs, retryRefusals, settingsFrom } from './inputs.js'
import type { Providers } from './provider/providers.js'
import { parseModelJson } from './structured.js'

const input = z.strictObject({
  requirement: z.string().trim().min(1).describe('What the tasks should do, in words.'),
  save: z.boolean().optional().describe('Store the tree, without running it.'),
  max_rounds: z.int().min(1).max(10).default(3).describe('Tries to get a valid tree.'),
  llm_provider: chatInputs.provider.describe('The same as provider.'),
  generation_mode: z.string().optional().describe('Has no effect.'),
  user_id: z.string().optional().describe('Whom a stored tree belongs to.'),
  ...chatInputs,
})

const output = z.object({
  status: z.string(),
  tasks: z.array(jsonObject),
  count: z.number(),
  rounds: z.number(),
  root_task_id: z.string().optional(),
})

const RULES = `You plan work for a task server. Answer with nothing but JSON: {"tasks": [...]}.
A task is {"id": "short_name", "name": "What it does", "executor": "...", "inputs": {...}, "dependencies": ["id", ...]}.
- Use only the executors below, with inputs that match their schemas.
- Only dependencies order the work. Tasks without them run in parallel.
- To pass a result on, write \${tasks.ID.output} or \${tasks.ID.output.field} in an input.
- Write no credentials. Where one is needed, write \${secrets.NAME}.
- Use as few tasks as do the job.
The executors:`

async function instructions(ctx: Context): Promise<string> {
  const { executors } = await ctx.call('system.executors')
  const lines = executors
    .filter(({ id, available }) => available && id !== GENERATE_EXECUTOR)
    .map(({ id, description, input_schema, output_schema }) =>
      JSON.stringify({ id, description, input_schema, output_schema }),
    )
  return [RULES, ...lines].join('\n')
}

/** Gives the tasks if the engine would run them, and else what is wrong. */
async function review(
  { content, finish_reason }: Answer,
  ctx: Context,
): Promise<{ tasks: JsonObject[] } | { problem: string }> {
  try {
    const parsed = parseModelJson(content)
    const tasks = z.array(jsonObject).safeParse(isObject(parsed) ? parsed.tasks : parsed).data
    if (!tasks) throw invalid('The answer must be {"tasks": [...]}, with an object for each task.')
    // Whose tasks they are, and that they run by themselves, is not the model's to say.
    for (const task of tasks) {
      delete task.user_id
      delete task.schedule_enabled
    }
    await ctx.call('tasks.validate', { tasks })
    return { tasks }
  } catch (error) {
    if (error instanceof ApflowError && error.code !== 'unavailable')
      return { problem: error.message }
    if (!(error instanceof SyntaxError)) throw error
    return {
      problem:
        finish_reason === 'length'
          ? 'The answer was cut off by max_tokens.'
          : `The answer is not JSON: ${messageOf(error)}`,
    }
  }
}

/** Written ids become keys, since a model uses the same few again and again. */
async function store(
  tasks: readonly JsonObject[],
  user_id: string | undefined,
  ctx: Context,
): Promise<string | undefined> {
  const keyed = tasks.map(({ id, ...task }) => ({
    key: typeof id === 'string' || typeof id === 'number' ? id : undefined,
    ...task,
    user_id,
  }))
  const created = await ctx.call('tasks.create', keyed)
  return [created].flat()[0]?.id
}

export function generateExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: GENERATE_EXECUTOR,
    name: 'Task tree generation',
    description:
      'Have a language model turn a requirement into a valid tree of tasks, which is not run. Costs money.',
    extension: 'llm',
    tags: ['llm'],
    hints: { destructive: false, open_world: true },
    input,
    output,
    credentials: ['api_key'],
    retry: retryRefusals,
    async execute(inputs, ctx) {
      const settings = settingsFrom(
        { ...(inputs.llm_provider && { provider: inputs.llm_provider }), ...inputs },
        ctx,
      )
      if ((await ctx.call('system.executors')).read_only)
        throw permanent('forbidden', 'This server is read-only, and takes no new tasks.')
      const client = await providers.connect(settings, ctx)
      const messages = [
        { role: 'system', content: await instructions(ctx) },
        { role: 'user', content: inputs.requirement },
      ]
      for (let rounds = 1; ; rounds++) {
        const answer = await takeTurn(`round ${rounds}`, client, { messages, settings }, ctx)
        const verdict = await ctx.step(`review ${rounds}`, () => review(answer, ctx))
        if ('tasks' in verdict) {
          const { tasks } = verdict
          const root_task_id = inputs.save
            ? await ctx.step('save', () => store(tasks, inputs.user_id, ctx))
            : undefined
          return { status: 'completed', tasks, count: tasks.length, rounds, root_task_id }
        }
        if (rounds >= inputs.max_rounds) {
          const message = `The model gave no valid tree in ${rounds} rounds. The last: ${verdict.problem}`
          throw new TaskError(message, {
            error_type: 'invalid_output',
            retryable: false,
            result: { content: answer.content },
          })
        }
        ctx.log.info(`Round ${rounds} was refused: ${verdict.problem}`)
        messages.push(
          { role: 'assistant', content: answer.content },
          {
            role: 'user',
            content: `That was refused: ${verdict.problem}\nAnswer with the whole tree, mended.`,
          },
        )
      }
    },
    demo: {
      status: 'completed',
      tasks: [{ id: 'info', executor: 'system_info_executor' }],
      count: 1,
      rounds: 1,
    },
  })
}
