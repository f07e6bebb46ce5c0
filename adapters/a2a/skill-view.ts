// A run at its skill's own URL: one artifact with the answer, files, and statuses in plain words.
import { TaskState, type Artifact, type TaskStatus } from '@a2a-js/sdk'
import { isObject } from '../../src/core/json.js'
import type { MessagePart } from '../../src/core/model/message.js'
import type { InputRequest, Run } from '../../src/core/model/run.js'
import { answerText, streamedAnswer } from './answer-text.js'
import { outputModesOf } from './output-modes.js'
import {
  artifactUpdate,
  closingText,
  newArtifact,
  questionOf,
  questionParts,
  stateOf,
  statusUpdate,
  taskStatus,
  textParts,
} from './responses.js'
import { remainder } from './sent-text.js'
import type { View } from './view.js'

const ANSWER = 'answer'

function answerArtifact(run: Run, parts: MessagePart[]): Artifact {
  return newArtifact(ANSWER, run.reply?.artifact_name ?? ANSWER, parts)
}

/** Until the run has completed, this is what it has streamed. */
function textOf(run: Run): string {
  if (!outputModesOf(run).text) return ''
  return run.status === 'completed' ? answerText(run) : streamedAnswer(run)
}

/** Data must be an object in A2A 0.3. A plain value is sent as data only in place of its text. */
function dataParts(run: Run): MessagePart[] {
  const { text, data } = outputModesOf(run)
  if (!data || run.status !== 'completed') return []
  const result = run.result ?? (streamedAnswer(run) || null)
  if (isObject(result)) return [{ type: 'data', data: result }]
  return Array.isArray(result) || !text ? [{ type: 'data', data: { result } }] : []
}

function askingParts(question: InputRequest, run: Run): MessagePart[] {
  return outputModesOf(run).data ? questionParts(question) : textParts(question.prompt)
}

function statusOf(run: Run): TaskStatus {
  const [question] = run.input_requests
  const parts = question ? askingParts(question, run) : textParts(closingText(run))
  return taskStatus(run, stateOf(run), parts)
}

export const skillView: View = {
  holdMs: 1000,
  status: statusOf,

  statusAt(event, run) {
    const { type } = event
    if (type === 'input_required') {
      const parts = askingParts(questionOf(event), run)
      return taskStatus(run, TaskState.TASK_STATE_INPUT_REQUIRED, parts, event)
    }
    const startsRun = type === 'task_start' && event.task_id === run.root_task_id
    if (event.asking || !(startsRun || type === 'progress')) return undefined
    // Progress with a name is the engine's note that this question has been answered.
    const said = event.name === undefined ? event.message : undefined
    return taskStatus(run, TaskState.TASK_STATE_WORKING, textParts(said), event)
  },

  ownArtifacts(run) {
    const parts = [...textParts(textOf(run)), ...dataParts(run)]
    return parts.length > 0 ? [answerArtifact(run, parts)] : []
  },

  textArtifact: (run, task_id, text) =>
    task_id === run.result_task_id && outputModesOf(run).text
      ? answerArtifact(run, [{ type: 'text', text }])
      : undefined,

  partType({ binary, chunk, content_type, metadata }, run) {
    if (metadata.as_file === true) return 'file'
    if (!binary) return outputModesOf(run).data ? 'data' : 'file'
    return chunk && content_type.startsWith('text/') ? 'text' : 'file'
  },

  endsWithAnswer: (run) => run.status === 'completed',

  ending(run, sentById) {
    const sent = sentById.get(ANSWER) ?? ''
    const { text, append } = remainder(sent, textOf(run))
    // An update needs a part, so streamed text is closed even with an empty one.
    const words: MessagePart[] = sent || text ? [{ type: 'text', text }] : []
    const parts = [...words, ...dataParts(run)]
    const status = statusUpdate(run, statusOf(run))
    if (parts.length === 0) return [status]
    return [artifactUpdate(run, answerArtifact(run, parts), append, true), status]
  },
}
