// Builds A2A's statuses, artifacts and stream responses.
import {
  TaskState,
  type Artifact,
  type StreamResponse,
  type Task,
  type TaskStatus,
} from '@a2a-js/sdk'
import type { JsonObject } from '../../src/core/json.js'
import type { MessagePart } from '../../src/core/model/message.js'
import type { InputRequest, Run, RunEvent } from '../../src/core/model/run.js'
import type { Status } from '../../src/core/model/task.js'
import { REJECTED } from '../../src/core/task-error.js'
import { toMessage, toPart, type Ids } from './parts.js'

const states: Record<Status, TaskState> = {
  pending: TaskState.TASK_STATE_SUBMITTED,
  in_progress: TaskState.TASK_STATE_WORKING,
  completed: TaskState.TASK_STATE_COMPLETED,
  failed: TaskState.TASK_STATE_FAILED,
  cancelled: TaskState.TASK_STATE_CANCELED,
}

export function idsOf(run: Run): Ids {
  return { taskId: run.id, contextId: run.context_id }
}

export function stateOf(run: Run): TaskState {
  if (run.input_requests.length > 0) return TaskState.TASK_STATE_INPUT_REQUIRED
  const isRejected = run.status === 'failed' && run.error_type === REJECTED
  return isRejected ? TaskState.TASK_STATE_REJECTED : states[run.status]
}

/** A status without parts has no message. `at` is the event that it stands for, or else the latest. */
export function taskStatus(
  run: Run,
  state: TaskState,
  parts: MessagePart[],
  at = { seq: run.last_seq, timestamp: run.updated_at },
): TaskStatus {
  const message =
    parts.length > 0
      ? toMessage({ id: `${run.id}-${at.seq}`, role: 'agent', parts }, idsOf(run))
      : undefined
  return { state, message, timestamp: at.timestamp }
}

export function textParts(text: string | undefined): MessagePart[] {
  return text ? [{ type: 'text', text }] : []
}

/** What an ended run says in its status: why it failed, or the message that its skill has set. */
export function closingText({ status, error, reply }: Run): string | undefined {
  return error ?? (status === 'completed' ? reply?.status_message : undefined)
}

export function questionOf({
  task_id,
  name = '',
  prompt = '',
  schema,
  until,
}: RunEvent): InputRequest {
  return { task_id, name, prompt, schema, until }
}

/** The question in words, and for programs what to name and to match in the answer. */
export function questionParts({ prompt, ...question }: InputRequest): MessagePart[] {
  return [
    { type: 'text', text: prompt },
    { type: 'data', data: question },
  ]
}

export function newArtifact(
  artifactId: string,
  name: string,
  parts: MessagePart[],
  metadata?: JsonObject,
): Artifact {
  return { artifactId, name, description: '', parts: parts.map(toPart), metadata, extensions: [] }
}

export function taskResponse(task: Task): StreamResponse {
  return { payload: { $case: 'task', value: task } }
}

export function statusUpdate(run: Run, status: TaskStatus, metadata?: JsonObject): StreamResponse {
  return { payload: { $case: 'statusUpdate', value: { ...idsOf(run), status, metadata } } }
}

export function artifactUpdate(
  run: Run,
  artifact: Artifact,
  append: boolean,
  lastChunk: boolean,
): StreamResponse {
  return {
    payload: {
      $case: 'artifactUpdate',
      value: { ...idsOf(run), artifact, append, lastChunk, metadata: undefined },
    },
  }
}
