import { z } from 'zod'
import { artifactInfoSchema } from '../../artifacts/artifact.js'
import { messageSchema } from './message.js'
import { replyOptionsSchema } from './reply.js'
import { triggerSchema } from './schedule.js'
import { amountsSchema, jsonObject, statusSchema, taskSchema } from './task.js'

export const inputRequestSchema = z.object({
  task_id: z.string(),
  name: z.string(),
  prompt: z.string(),
  schema: jsonObject.optional(),
  until: z.string().optional(),
})
export type InputRequest = z.infer<typeof inputRequestSchema>

export const runSummarySchema = z.object({
  id: z.string(),
  root_task_id: z.string(),
  name: z.string(),
  user_id: z.string().nullable(),
  context_id: z.string().describe('Its own id, unless it was given one.'),
  original_task_id: z.string().nullable().describe('The task of which it runs a copy.'),
  resumed_from: z.string().nullable(),
  trigger: triggerSchema.nullable(),
  status: statusSchema,
  progress: z.number(),
  error: z.string().nullable(),
  error_type: z.string().nullable(),
  usage: amountsSchema.nullable(),
  budget: z.number().nullable().describe('In USD.'),
  task_count: z.number(),
  demo_mode: z.boolean(),
  created_at: z.string(),
  started_at: z.string().nullable(),
  updated_at: z.string(),
  completed_at: z.string().nullable(),
})
export type RunSummary = z.infer<typeof runSummarySchema>

export const runSchema = runSummarySchema.extend({
  params: jsonObject,
  result: z.unknown(),
  input_requests: z.array(inputRequestSchema),
  artifacts: z.array(artifactInfoSchema),
  streamed_text: z.record(z.string(), z.string()).describe('The deltas so far, by task id.'),
  result_task_id: z
    .string()
    .optional()
    .describe("Once text is streamed: the one task whose result is the run's, also within a flow."),
  reply: replyOptionsSchema.optional().describe('What its tasks have set with ctx.setReply.'),
  messages: z.array(messageSchema),
  omitted_messages: z
    .number()
    .optional()
    .describe('How many messages are left out because the reply is too large.'),
  last_seq: z.number().describe('Subscribe after this to get everything that follows.'),
  tasks: z.array(taskSchema),
})
/** One execution of a tree. */
export type Run = z.infer<typeof runSchema>

export const eventTypeSchema = z.enum([
  'task_start',
  'progress',
  'delta',
  'log',
  'artifact',
  'input_required',
  'task_retry',
  'task_completed',
  'task_failed',
  'task_cancelled',
  'final',
])
export type EventType = z.infer<typeof eventTypeSchema>

const eventDetailSchema = z.object({
  attempt: z.number().optional(),
  progress: z.number().optional(),
  message: z.string().optional(),
  text: z.string().optional(),
  offset: z.number().optional().describe('The length of the text that this delta follows.'),
  asking: z.boolean().optional().describe('Set while the run waits for an answer.'),
  level: z.enum(['debug', 'info', 'warn', 'error']).optional(),
  data: z.unknown().optional(),
  artifact: artifactInfoSchema.optional(),
  name: z.string().optional(),
  prompt: z.string().optional(),
  schema: jsonObject.optional(),
  until: z.string().optional(),
  error: z.string().optional(),
  error_type: z.string().optional(),
  skipped: z.boolean().optional(),
  result: z.unknown().optional(),
})
/** The fields that only some types of event have. */
export type EventDetail = z.infer<typeof eventDetailSchema>

export const runEventSchema = z.object({
  run_id: z.string(),
  seq: z.number(),
  type: eventTypeSchema,
  task_id: z.string(),
  key: z.string().nullable().describe("The task's key; null on the final event."),
  status: statusSchema,
  timestamp: z.string(),
  final: z.boolean(),
  ...eventDetailSchema.shape,
})
export type RunEvent = z.infer<typeof runEventSchema>

/** The open questions that fit what a caller has named: a task, a name, both or neither. */
export function questionsMeant(
  open: readonly InputRequest[],
  named: { task_id?: unknown; name?: unknown },
): InputRequest[] {
  return open.filter(
    ({ task_id, name }) => (named.task_id ?? task_id) === task_id && (named.name ?? name) === name,
  )
}
