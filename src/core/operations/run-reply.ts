// What a caller is told of a run, at once or after waiting for it.
import { z } from 'zod'
import { runSchema, type Run } from '../model/run.js'
import { statusSchema } from '../model/task.js'
import type { RunState } from '../run/run-state.js'
import { viewRun } from '../run/views.js'
import { withRun, type Call } from './operation.js'
import type { Started, startParams } from './start-run.js'

export const executeReplySchema = z.object({
  success: z.boolean(),
  status: z.enum(['started', 'already_running', ...statusSchema.options]),
  message: z.string(),
  run_id: z.string(),
  root_task_id: z.string(),
  task_id: z.string(),
  task_ids: z.record(z.string(), z.string()).describe('The id of each task, by key.'),
  reused: z
    .boolean()
    .optional()
    .describe('Set if the idempotency key had started this run before.'),
  streaming: z.boolean().optional(),
  webhook_url: z.string().optional(),
  run: runSchema.optional().describe('Present with wait.'),
})
export type ExecuteReply = z.infer<typeof executeReplySchema>

/** Waits until the run ends or asks for input, or the time is up. The caller's right is checked after. */
async function settle(runId: string, wait: number | undefined, call: Call): Promise<void> {
  if (wait) await call.runtime.backend.waitFor(runId, (run) => run.asking, wait)
}

export async function readRun(
  runId: string,
  wait: number | undefined,
  call: Call,
  withTasks = true,
): Promise<Run> {
  if (wait) await withRun('readRun', runId, call, () => undefined)
  await settle(runId, wait, call)
  return withRun('readRun', runId, call, (run) => viewRun(run, withTasks))
}

export async function reply(
  { runId, busy, reused, run: known }: Started,
  {
    wait,
    task_id,
    include_tasks,
    webhook_config,
  }: z.output<z.ZodObject<typeof startParams>> & { task_id?: string },
  call: Call,
): Promise<ExecuteReply> {
  const describe = (run: RunState): ExecuteReply => ({
    success: !busy,
    status: busy ? 'already_running' : 'started',
    message: busy ? `This tree is already running, as run ${runId}.` : `Run ${runId} has started.`,
    run_id: runId,
    root_task_id: run.header.tree_id,
    task_id: task_id === undefined || run.header.original_task_id ? run.header.tree_id : task_id,
    ...(reused && { reused }),
    ...(webhook_config && !busy && { streaming: true, webhook_url: webhook_config.url }),
    task_ids: Object.fromEntries(run.top.tasks.map(({ def }) => [def.key, def.id])),
  })
  if (wait === undefined || busy)
    return known ? describe(known) : withRun('readRun', runId, call, describe)
  await settle(runId, wait, call)
  return withRun('readRun', runId, call, (state) => {
    const { status } = state.header
    return Object.assign(describe(state), {
      status,
      message: `Run ${runId} is ${status}.`,
      run: viewRun(state, include_tasks),
    })
  })
}
