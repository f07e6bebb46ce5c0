// A run at the root URL: the result and the figures as data for programs, and the answer as text.
import { TaskState, type Artifact, type StreamResponse, type TaskStatus } from '@a2a-js/sdk'
import type { JsonObject } from '../../src/core/json.js'
import { wordsOf, type MessagePart } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'
import { answerText, holdsText } from './answer-text.js'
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
import type { Channel, View } from './view.js'

const TEXT_PREFIX = 'text:'

type TaskText = [task_id: string, text: string]

/** The figures that apflow's clients read. */
function summaryOf({ status, progress, root_task_id, task_count }: Run): JsonObject {
  return { status, progress, root_task_id, task_count }
}

/** A result without words of its own is written out only for a client that is known to read text. */
function answerOf(run: Run): string | undefined {
  const { text, isKnown } = outputModesOf(run)
  if (!text) return undefined
  return (
    (isKnown && run.status === 'completed' ? answerText(run) : wordsOf(run.result)) || undefined
  )
}

/** Programs read a result's own words from the first text part, so what follows them gets another. */
function answerParts(run: Run, answer = ''): MessagePart[] {
  const words = wordsOf(run.result) ?? ''
  const end = answer.startsWith(words) ? words.length : 0
  return [...textParts(answer.slice(0, end)), ...textParts(answer.slice(end))]
}

function resultArtifact(run: Run, answer?: string): Artifact {
  const data = Object.assign(summaryOf(run), { result: run.result })
  const name = run.reply?.artifact_name ?? 'result'
  return newArtifact('result', name, [{ type: 'data', data }, ...answerParts(run, answer)])
}

function textArtifact(task_id: string, text: string): Artifact {
  return newArtifact(TEXT_PREFIX + task_id, 'text', [{ type: 'text', text }], { task_id })
}

function streamedTexts(run: Run): TaskText[] {
  return outputModesOf(run).text ? Object.entries(run.streamed_text) : []
}

/** Whether a task's streamed text is the answer, or the start of it. */
function startsAnswer(run: Run, [task_id, text]: TaskText, answer: string | undefined): boolean {
  if (answer === undefined) return false
  const words = wordsOf(run.result) || answer
  return holdsText(words, text) || (task_id === run.result_task_id && answer.startsWith(text))
}

function statusOf(run: Run): TaskStatus {
  const [question] = run.input_requests
  const summary: MessagePart = { type: 'data', data: { protocol: 'a2a', ...summaryOf(run) } }
  const parts = question ? questionParts(question) : [...textParts(closingText(run)), summary]
  return taskStatus(run, stateOf(run), parts)
}

/** A client that sends data and names no modes is a program, which finds each thing in a fixed place. */
function isForProgram(run: Run): boolean {
  return !outputModesOf(run).isKnown
}

/** Streamed text is closed by sending it whole once more. */
function endingForPrograms(run: Run): StreamResponse[] {
  const texts = streamedTexts(run).map(([task_id, whole]) => textArtifact(task_id, whole))
  const artifacts = [...texts, resultArtifact(run, answerOf(run))]
  return [
    ...artifacts.map((artifact) => artifactUpdate(run, artifact, false, true)),
    statusUpdate(run, statusOf(run)),
  ]
}

/** Closes each streamed text without repeating it. One of them may turn out to carry the answer. */
function closeTexts(
  run: Run,
  answer: string | undefined,
  sentById: ReadonlyMap<string, string>,
): { others: StreamResponse[]; carrier: StreamResponse | undefined } {
  const sent = Array.from(sentById, ([id, text]): TaskText => [id.slice(TEXT_PREFIX.length), text])
  const close = ([task_id, text]: TaskText, whole = ''): StreamResponse => {
    const piece = remainder(text, whole)
    return artifactUpdate(run, textArtifact(task_id, piece.text), piece.append, true)
  }
  const carrier = sent.findLast((entry) => startsAnswer(run, entry, answer))
  const others = sent.filter((entry) => entry !== carrier)
  return {
    others: others.map((entry) => close(entry, run.streamed_text[entry[0]])),
    carrier: carrier && close(carrier, answer),
  }
}

function endsWithAnswer(run: Run): boolean {
  return run.status === 'completed' && !isForProgram(run) && answerOf(run) !== undefined
}

function ending(run: Run, sent: ReadonlyMap<string, string>, channel: Channel): StreamResponse[] {
  if (isForProgram(run)) return endingForPrograms(run)
  const answer = answerOf(run)
  const { others, carrier } = closeTexts(run, answer, sent)
  const whole = (artifact: Artifact): StreamResponse => artifactUpdate(run, artifact, false, true)
  if (channel === 'push' || !endsWithAnswer(run)) {
    const result = whole(resultArtifact(run, carrier ? undefined : answer))
    return [...others, ...(carrier ? [carrier] : []), result, statusUpdate(run, statusOf(run))]
  }
  // Some clients keep only the last event that has parts, so the answer comes last and by itself.
  const name = run.reply?.artifact_name ?? 'answer'
  const status = taskStatus(run, stateOf(run), textParts(closingText(run)))
  return [
    ...others,
    whole(resultArtifact(run)),
    carrier ?? whole(newArtifact('answer', name, textParts(answer))),
    statusUpdate(run, status, { protocol: 'a2a', ...summaryOf(run) }),
  ]
}

export const rootView: View = {
  holdMs: 250,
  status: statusOf,
  endsWithAnswer,
  ending,

  statusAt(event, run) {
    const { type } = event
    if (type === 'input_required') {
      const parts = questionParts(questionOf(event))
      return taskStatus(run, TaskState.TASK_STATE_INPUT_REQUIRED, parts, event)
    }
    // While a question is open, work beside it must not make the task look answered.
    if (event.asking || type === 'delta' || type === 'artifact') return undefined
    const { result: _result, ...data } = event
    const parts: MessagePart[] = [...textParts(event.message), { type: 'data', data }]
    return taskStatus(run, TaskState.TASK_STATE_WORKING, parts, event)
  },

  ownArtifacts(run) {
    const answer = answerOf(run)
    const isWrittenOut = answer !== undefined && !wordsOf(run.result)
    const isInAnswer = (entry: TaskText): boolean =>
      startsAnswer(run, entry, answer) || (isWrittenOut && holdsText(run.result, entry[1]))
    const texts = streamedTexts(run)
      .filter((entry) => isForProgram(run) || !isInAnswer(entry))
      .map(([task_id, text]) => textArtifact(task_id, text))
    return run.completed_at === null ? texts : [resultArtifact(run, answer), ...texts]
  },

  textArtifact: (run, task_id, text) =>
    outputModesOf(run).text ? textArtifact(task_id, text) : undefined,

  partType({ binary, content_type, metadata }) {
    if (metadata.as_file === true) return 'file'
    if (!binary) return 'data'
    return content_type.startsWith('text/') ? 'text' : 'file'
  },
}
