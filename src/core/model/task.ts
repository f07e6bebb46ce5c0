import { z } from 'zod'

export const statusSchema = z.enum(['pending', 'in_progress', 'completed', 'failed', 'cancelled'])
export type Status = z.infer<typeof statusSchema>

export function hasEnded(status: Status): boolean {
  return status !== 'pending' && status !== 'in_progress'
}

export const DEFAULT_PRIORITY = 2

export const jsonObject = z.record(z.string(), z.unknown())

/** Text that is stored in a column and compared: no control characters, no half code points. */
export const identifier = z
  .string()
  .min(1)
  .max(512)
  .refine((text) => !/[\p{Cc}\p{Cs}]/u.test(text), 'Must not contain control characters')

export const seconds = z.number().positive().max(1e10)

export const retrySchema = z.strictObject({
  max_attempts: z
    .int()
    .min(1)
    .optional()
    .describe('Attempts in all, the first included. Default 3.'),
  initial_delay: z.number().min(0).optional().describe('Seconds before the second. Default 1.'),
  max_delay: z.number().min(0).optional().describe('Longest delay in seconds. Default 60.'),
  backoff: z.union([z.enum(['exponential', 'linear', 'fixed']), z.number().min(1)]).optional(),
  retry_on: z
    .array(z.string())
    .optional()
    .describe('Error types to retry, such as "timeout", "5xx".'),
})
export type RetryPolicy = z.infer<typeof retrySchema>

export const amountsSchema = z.record(z.string(), z.number())
/** Amounts that add up, such as `{ total_tokens: 120, cost: 0.002 }`. */
export type Usage = z.infer<typeof amountsSchema>

export function addAmounts(sum: Usage | undefined, more: Usage): Usage {
  const total = new Map(Object.entries(sum ?? {}))
  for (const [name, amount] of Object.entries(more)) {
    // Rounding keeps sums of prices free of binary fractions: 0.1 + 0.2 is 0.3.
    total.set(name, Number(((total.get(name) ?? 0) + amount).toPrecision(15)))
  }
  return Object.fromEntries(total)
}

const waitingForSchema = z.object({
  type: z.enum(['sleep', 'poll', 'input', 'children', 'retry', 'executor', 'node']),
  reason: z.string().optional(),
  name: z.string().optional(),
  until: z.string().optional(),
  prompt: z.string().optional(),
  schema: jsonObject.optional(),
})
export type WaitingFor = z.infer<typeof waitingForSchema>

const originSchema = z.enum(['create', 'copy', 'link', 'archive'])
export type Origin = z.infer<typeof originSchema>

export const dependencySchema = z.object({ id: z.string(), required: z.boolean() })

const time = z.string().nullable()

/** A task as callers see it. Custom fields stand beside these. */
export const taskSchema = z.looseObject({
  id: z.string(),
  key: z.string(),
  name: z.string(),
  parent_id: z.string().nullable(),
  task_tree_id: z.string(),
  run_id: z.string().nullable(),
  user_id: z.string().nullable(),
  executor: z.string().nullable(),
  status: statusSchema,
  priority: z.number(),
  dependencies: z.array(dependencySchema),
  inputs: jsonObject,
  params: jsonObject.nullable(),
  schemas: jsonObject.nullable(),
  result: z.unknown(),
  error: z.string().nullable(),
  error_type: z.string().nullable(),
  progress: z.number(),
  attempt: z.number(),
  waiting_for: waitingForSchema.nullable(),
  skipped: z.boolean(),
  usage: amountsSchema.nullable(),
  metrics: amountsSchema.nullable(),
  timeout: z.number().nullable(),
  retry: retrySchema.nullable(),
  condition: z.string().nullable(),
  enabled: z.boolean(),
  labels: z.record(z.string(), z.string()).nullable(),
  metadata: jsonObject.nullable(),
  placement: jsonObject.nullable(),
  has_children: z.boolean(),
  has_references: z.boolean(),
  origin_type: originSchema,
  original_task_id: z.string().nullable(),
  created_at: z.string(),
  started_at: time,
  updated_at: z.string(),
  completed_at: time,
  schedule_type: z.string().nullable(),
  schedule_expression: z.string().nullable(),
  schedule_enabled: z.boolean(),
  schedule_timezone: z.string().nullable(),
  schedule_missed: z.string().nullable(),
  schedule_overlap: z.string().nullable(),
  schedule_start_at: time,
  schedule_end_at: time,
  next_run_at: time,
  last_run_at: time,
  max_runs: z.number().nullable(),
  run_count: z.number(),
  omitted_fields: z
    .array(z.string())
    .optional()
    .describe('Fields that are empty here because the reply is too large. tasks.get has them.'),
})
export type Task = z.infer<typeof taskSchema>
