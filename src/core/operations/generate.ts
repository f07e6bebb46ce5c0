import { z } from 'zod'
import { ApflowError, type ErrorCode } from '../errors.js'
import { identifier, jsonObject } from '../model/task.js'
import { executeOperations } from './execute.js'
import { operation } from './operation.js'
import { readRun } from './run-reply.js'
import { startParams } from './start-run.js'

export const GENERATE_EXECUTOR = 'generate_executor'
const LONGEST_WAIT_SECONDS = 3600

const generatedSchema = z.object({
  tasks: z.array(jsonObject),
  count: z.number(),
  root_task_id: z.string().optional().describe('Present with save.'),
})

function codeOf(errorType: string | null): ErrorCode {
  if (errorType === 'budget_exceeded') return 'limit_exceeded'
  const isCallersFault = /^(missing_key|invalid_\w+|http_40[0-4])$/.test(errorType ?? '')
  return isCallersFault ? 'invalid_params' : 'unavailable'
}

const { shape: runParams } = z
  .object(startParams)
  .pick({ budget: true, llm_key: true, idempotency_key: true, traceparent: true })

export const generateOperations = {
  'tasks.generate': operation({
    description: `Have a model write a tree of tasks. This runs ${GENERATE_EXECUTOR} and waits for it.`,
    params: z.strictObject({
      requirement: z.string(),
      user_id: identifier.optional(),
      llm_provider: z.string().optional(),
      model: z.string().optional(),
      temperature: z.number().optional(),
      max_tokens: z.number().optional(),
      generation_mode: z.string().optional().describe('Has no effect.'),
      save: z.boolean().optional().describe('Store the tree, without running it.'),
      ...runParams,
    }),
    result: generatedSchema.extend({ message: z.string(), run_id: z.string() }),
    access: 'user',
    effect: 'defines',
    async handler(params, call) {
      const { user_id, budget, llm_key, idempotency_key, traceparent, ...inputs } = params
      const request = { user_id, budget, llm_key, idempotency_key, traceparent, inputs }
      const { run_id, run: started } = await executeOperations['tasks.execute'].handler(
        { ...request, executor: GENERATE_EXECUTOR, wait: 0, include_tasks: false },
        call,
      )
      if (started?.name !== GENERATE_EXECUTOR)
        throw new ApflowError(
          'conflict',
          `This idempotency_key belongs to other work, the run ${run_id}.`,
        )
      const run = await readRun(run_id, LONGEST_WAIT_SECONDS, call, false)
      if (run.status !== 'completed') {
        const message = run.error ?? `Run ${run_id} is still under way. Follow it with runs.get.`
        throw new ApflowError(codeOf(run.error_type), message)
      }
      const generated = generatedSchema.parse(run.result)
      return { ...generated, message: `Tasks generated: ${generated.count}.`, run_id }
    },
  }),
}
