import { z } from 'zod'
import { isCredentialParam, mask } from '../../secrets/masking.js'
import { actingUser } from '../caller.js'
import { invalid } from '../errors.js'
import { isFlow } from '../flow.js'
import { messageSchema } from '../model/message.js'
import type { StoredTask, TaskDefinition } from '../model/stored.js'
import type { TaskSpec } from '../model/task-spec.js'
import { identifier, jsonObject } from '../model/task.js'
import { planTree } from '../tree/plan.js'
import { operation, readOnlyError, withTree, type Call } from './operation.js'
import { executeReplySchema, reply } from './run-reply.js'
import { insertRun, once, startParams, type RunOptions, type Started } from './start-run.js'
import { startCopy, startTask } from './start-stored.js'

const executeParams = z.strictObject({
  tasks: z
    .array(z.custom<TaskSpec>())
    .readonly()
    .optional()
    .describe('A new tree, as a flat list.'),
  task_id: identifier.optional().describe('A stored tree by its root, or one task of it.'),
  executor: identifier.optional().describe('One executor or flow, to call with inputs.'),
  inputs: jsonObject
    .optional()
    .describe(
      'For executor, or to lay over those of a copy. They are data; templates in them are not filled.',
    ),
  params: jsonObject.optional().describe('Values for ${params.…}.'),
  user_id: identifier.optional(),
  context_id: identifier.optional().describe('Groups runs, like a conversation.'),
  message: messageSchema.optional().describe('What executors see as ctx.message.'),
  copy_execution: z
    .boolean()
    .optional()
    .describe('With task_id: run a copy of it and what it depends on.'),
  copy_children: z.boolean().optional().describe('Copy the tasks below it too.'),
  use_demo: z.boolean().optional().describe('Give sample results and do no real work.'),
  ...startParams,
})
export type ExecuteRequest = z.input<typeof executeParams>
type Params = z.output<typeof executeParams>

function optionsOf(
  { params, context_id, use_demo, message, webhook_config, budget, llm_key, traceparent }: Params,
  idempotency_key: string | undefined,
  { runtime }: Call,
): RunOptions {
  const hidden = params && mask(params, isCredentialParam, runtime.vault)
  return {
    params: hidden?.masked,
    sealed: hidden?.sealed,
    context_id,
    idempotency_key,
    demo: use_demo || undefined,
    budget,
    llm_key: llm_key && runtime.vault.seal(llm_key),
    traceparent,
    message,
    webhook: webhook_config,
  }
}

/** The group that several roots get has no name worth showing in a list of runs. */
function nameOf(definitions: readonly TaskDefinition[], written: number): string {
  const hasGroup = definitions.length > written
  const { key = '', name = key } = definitions.at(hasGroup ? -1 : 0) ?? {}
  return hasGroup ? `${name} and ${written - 1} more` : name
}

function startNew(
  { tasks, executor, inputs, user_id: named }: Params,
  options: RunOptions,
  call: Call,
): Promise<Started> {
  const { runtime, caller } = call
  if (runtime.readOnly) {
    const registered = runtime.registry.executors.get(executor ?? '')
    if (!registered || !isFlow(registered.executor)) throw readOnlyError()
  }
  const plan = planTree(tasks ?? [{ name: executor, executor, inputs }], runtime, {
    checkInputs: !runtime.hooks.changesInputs,
    literal: !tasks,
    caller,
  })
  const user_id = actingUser(caller, plan.user_id ?? named) ?? caller?.user_id
  return runtime.backend.reserveIds(plan.writtenIds, (taken) => {
    const definitions = plan.definitions({
      now: runtime.clock.now(),
      user_id,
      keepIds: taken.length === 0,
    })
    const tree_id = definitions[0]?.id ?? ''
    const name = nameOf(definitions, tasks?.length ?? 1)
    const pending = definitions.map((def): StoredTask => ({ def, state: { status: 'pending' } }))
    return insertRun({ tree_id, name, user_id, ...options }, pending, call)
  })
}

export const executeOperations = {
  'tasks.execute': operation({
    description:
      'Start a run: of new tasks, of a stored tree, or of one executor. Answers once the run is durable.',
    params: executeParams,
    result: executeReplySchema,
    access: 'user',
    effect: 'acts',
    async handler(params, call) {
      const { tasks, task_id, executor, inputs } = params
      if ([tasks, task_id, executor].filter((given) => given !== undefined).length !== 1) {
        throw invalid(
          'Give exactly one of tasks (a new tree), task_id (a stored one) and executor.',
        )
      }
      if (inputs && !executor && !params.copy_execution)
        throw invalid(
          'inputs go with executor or copy_execution. For a tree, use params or the inputs of each task.',
        )
      if (params.copy_execution && task_id === undefined)
        throw invalid('copy_execution needs the task_id to copy.')
      if (params.webhook_config) await call.runtime.outbox.check(params.webhook_config)
      const started = await once(params.idempotency_key, call, (key) => {
        const options = optionsOf(params, key, call)
        if (task_id === undefined) return startNew(params, options, call)
        // Sample results must not take the place of real ones.
        if (params.copy_execution || params.use_demo)
          return startCopy(task_id, params, options, call)
        return withTree(task_id, call, (tree) => startTask(tree, options, call))
      })
      return reply(started, params, call)
    },
  }),
}
