// apflow's view of what is running, in terms of root tasks.
import { z } from 'zod'
import { actingUser } from '../caller.js'
import { invalid } from '../errors.js'
import { identifier, statusSchema, taskSchema } from '../model/task.js'
import { viewTask, viewTasks } from '../run/views.js'
import { findTask, idsParam, operation, pageParams, type Call } from './operation.js'

const LIVE = ['pending', 'in_progress'] as const

export const idsParams = {
  task_ids: idsParam,
  task_id: identifier.optional(),
  context_ids: idsParam.describe('Another name for task_ids.'),
}

export function listedIds({
  task_ids,
  task_id,
  context_ids,
}: z.output<z.ZodObject<typeof idsParams>>): string[] {
  const listed = task_ids ?? context_ids ?? (task_id === undefined ? undefined : [task_id])
  if (!listed) throw invalid('task_ids is required: a list of task ids.')
  return listed
}

const runningStatusSchema = z.object({
  task_id: z.string(),
  context_id: z.string(),
  status: z.enum([...statusSchema.options, 'not_found']),
  progress: z.number(),
  error: z.string().nullable(),
  is_running: z.boolean(),
  started_at: z.string().nullable(),
  updated_at: z.string().nullable(),
})

async function statusOf(task_id: string, call: Call): Promise<z.infer<typeof runningStatusSchema>> {
  const stored = await findTask(task_id, call)
  const named = { task_id, context_id: task_id }
  if (!stored) {
    return {
      ...named,
      status: 'not_found',
      progress: 0,
      error: null,
      is_running: false,
      started_at: null,
      updated_at: null,
    }
  }
  const { status, progress, error, started_at, updated_at, parent_id, run_id } = viewTask(stored)
  const leadsLiveRun =
    parent_id === null && run_id !== null && (await call.runtime.backend.isLive(run_id))
  return {
    ...named,
    status,
    progress,
    error,
    is_running: status === 'in_progress' || leadsLiveRun,
    started_at,
    updated_at,
  }
}

export const runningOperations = {
  'tasks.running.list': operation({
    description: 'List the root tasks of the runs that are under way.',
    params: z.strictObject({ user_id: identifier.optional(), ...pageParams }),
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    async handler({ user_id, ...page }, call) {
      const runs = await call.runtime.backend.findRuns({
        statuses: LIVE,
        user_id: actingUser(call.caller, user_id),
        ...page,
      })
      const roots = await Promise.all(runs.map((run) => findTask(run.root_task_id, call)))
      return viewTasks(roots.filter((root) => root !== undefined))
    },
  }),

  'tasks.running.status': operation({
    description: 'Get the status and progress of tasks.',
    params: z.strictObject(idsParams),
    result: z.array(runningStatusSchema),
    access: 'user',
    effect: 'reads',
    handler: (params, call) => Promise.all(listedIds(params).map((id) => statusOf(id, call))),
  }),

  'tasks.running.count': operation({
    description: 'Count the runs that are under way.',
    params: z.strictObject({ user_id: identifier.optional() }),
    result: z.object({ count: z.number(), user_id: z.string().optional() }),
    access: 'user',
    effect: 'reads',
    async handler(params, { runtime, caller }) {
      const user_id = actingUser(caller, params.user_id)
      const count = await runtime.backend.countRuns({ statuses: LIVE, user_id })
      return user_id === undefined ? { count } : { count, user_id }
    },
  }),
}
