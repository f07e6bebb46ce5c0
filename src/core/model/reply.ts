import { z } from 'zod'
import { identifier } from './task.js'

export const replyOptionsSchema = z.strictObject({
  as_message: z.boolean().optional().describe('Reply with a message, and show no task.'),
  status_message: z.string().max(10_000).optional().describe('The text of the completed status.'),
  artifact_name: identifier.optional().describe('The name of the artifact with the answer.'),
})
/** How a run's result is presented to the agent that sent its message. */
export type ReplyOptions = z.infer<typeof replyOptionsSchema>
