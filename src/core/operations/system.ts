import { z } from 'zod'
import {
  healthReportSchema,
  healthStateSchema,
  worstOf,
  type HealthReport,
} from '../../observation/health.js'
import { isoTime } from '../clock.js'
import { isFlow } from '../flow.js'
import { cloneJson } from '../json.js'
import { customFieldNames } from '../model/task-spec.js'
import { jsonObject } from '../model/task.js'
import { inputJsonSchema, isVisible, type RegisteredExecutor } from '../registry.js'
import { version } from '../version.js'
import { operation, waitParam } from './operation.js'

export const executorInfoSchema = z.object({
  id: z.string(),
  name: z.string(),
  description: z.string(),
  kind: z.enum(['executor', 'flow']),
  extension: z.string().nullable(),
  tags: z.array(z.string()),
  dependencies: z.array(z.string()).describe('Packages that must be installed for it.'),
  available: z.boolean().describe('Whether callers can run it directly.'),
  hints: z.partialRecord(
    z.enum(['read_only', 'destructive', 'idempotent', 'open_world']),
    z.boolean(),
  ),
  input_schema: jsonObject,
  accepted_schema: jsonObject
    .optional()
    .describe('With ids: the inputs that it takes and keeps, where input_schema is not exact.'),
  takes_credentials: z.boolean().optional().describe('Set if some inputs are stored encrypted.'),
  output_schema: jsonObject.nullable(),
})
export type ExecutorInfo = z.infer<typeof executorInfoSchema>

export function describeExecutor(
  { executor, extension, input, output }: RegisteredExecutor,
  readOnly: boolean,
): ExecutorInfo {
  return cloneJson({
    id: executor.id,
    name: executor.name ?? executor.id,
    description: executor.description,
    kind: isFlow(executor) ? 'flow' : 'executor',
    extension: extension ?? null,
    tags: [...(executor.tags ?? [])],
    dependencies: [...(executor.packages ?? [])],
    available: !readOnly || isFlow(executor),
    hints: executor.hints ?? {},
    input_schema: inputJsonSchema(input),
    ...(executor.credentials?.length && { takes_credentials: true }),
    output_schema: output?.json ?? null,
  })
}

export const systemOperations = {
  'system.health': operation({
    description: 'Say whether the server can take work.',
    params: z.strictObject({}),
    result: z.object({
      status: healthStateSchema.describe('That of the worst check.'),
      checks: z.record(z.string(), healthReportSchema),
      message: z.string(),
      version: z.string(),
      timestamp: z.string(),
      running_tasks_count: z.number().describe('Runs that are under way.'),
      executing_tasks_count: z.number().describe('Tasks that hold a slot.'),
      unfinished_tasks_count: z.number(),
    }),
    access: 'user',
    effect: 'reads',
    async handler(_params, { runtime }) {
      const [own, { error, live_runs, executing_tasks, open_tasks }] = await Promise.all([
        runtime.healthChecks.run(),
        runtime.backend.health(),
      ])
      const storage: HealthReport =
        error === undefined ? { state: 'healthy' } : { state: 'unhealthy', message: error }
      const checks = { ...own, storage: worstOf([storage, own.storage ?? storage]) }
      const { state, message } = worstOf(Object.values(checks))
      return {
        status: state,
        checks,
        message: message ?? (state === 'healthy' ? 'apflow is running.' : `apflow is ${state}.`),
        executing_tasks_count: executing_tasks,
        unfinished_tasks_count: open_tasks,
        version,
        timestamp: isoTime(runtime.clock.now()),
        running_tasks_count: live_runs,
      }
    },
  }),

  'system.executors': operation({
    description: 'List the executors and flows, with their schemas.',
    params: z.strictObject({
      ids: z.array(z.string()).optional().describe('Only these executors.'),
      after_revision: z.string().optional(),
      wait: waitParam.describe('Seconds to wait for a revision other than after_revision.'),
    }),
    result: z.object({
      executors: z.array(executorInfoSchema),
      count: z.number(),
      restricted: z.boolean(),
      allowed_ids: z.array(z.string()).optional(),
      read_only: z.boolean(),
      task_fields: z
        .array(z.string())
        .optional()
        .describe('The custom fields that tasks may have.'),
      revision: z.string().describe('Changes whenever an executor comes or goes.'),
    }),
    access: 'user',
    effect: 'reads',
    async handler({ ids, after_revision, wait }, { runtime, caller }) {
      const { registry, readOnly, taskFields } = runtime
      if (wait && after_revision === registry.revision) await registry.nextChange(wait)
      const wanted = ids
        ? [...new Set(ids)].flatMap((id) => registry.executors.get(id) ?? [])
        : [...registry.executors.values()]
      const visible = wanted.filter((registered) => isVisible(registered, caller))
      const executors = visible.map((registered) => describeExecutor(registered, readOnly))
      for (const executor of ids ? executors : []) {
        const accepted = registry.executors.get(executor.id)?.input?.accepted?.()
        if (accepted) executor.accepted_schema = cloneJson(accepted)
      }
      const allowed = registry.allowed && { allowed_ids: executors.map(({ id }) => id) }
      return {
        executors,
        count: executors.length,
        restricted: allowed !== undefined,
        ...allowed,
        read_only: readOnly,
        task_fields: customFieldNames(taskFields),
        revision: registry.revision,
      }
    },
  }),
}
