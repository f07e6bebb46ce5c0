import { z } from 'zod'
import type { Worker } from '../storage/backend.js'
import type { Quotas } from './engine-options.js'
import { Attempt } from './execution/attempt.js'
import type { SuspendedExecutions } from './execution/suspended.js'
import { parseOrThrow } from './issues.js'
import { quotaSchema } from './registry.js'
import type { Runtime } from './runtime.js'

const quota = quotaSchema.strict()
const quotasSchema = z.strictObject({
  executors: z.record(z.string(), quota).optional(),
  users: z.record(z.string(), quota).optional(),
  each_user: quota.optional(),
})

/** Runs the tasks that the backend hands out, with this engine's executors. */
export function createWorker(
  runtime: Runtime,
  suspended: SuspendedExecutions<Attempt>,
  given: Quotas = {},
): Worker {
  const { executors } = runtime.registry
  const quotas = parseOrThrow(quotasSchema, given, 'quotas')
  const byExecutor = new Map(Object.entries(quotas.executors ?? {}))
  const byUser = new Map<string | undefined, Quotas['each_user']>(
    Object.entries(quotas.users ?? {}),
  )
  return {
    has: (id, userId) => runtime.registry.serves(id, userId),
    executorQuota: (id) => byExecutor.get(id) ?? executors.get(id)?.executor,
    userQuota: (id) => byUser.get(id) ?? quotas.each_user,
    committed(run, after, upTo) {
      runtime.hooks.committed(run, after, upTo)
      runtime.collectors.committed(run, after, upTo)
    },
    start(claim) {
      const kept = suspended.take(claim.task)
      if (kept?.resume(claim)) return kept
      const attempt = new Attempt(claim, runtime, suspended)
      void attempt.start()
      return attempt
    },
  }
}
