// A run as an A2A task, or as a message.
import type { Message, Task } from '@a2a-js/sdk'
import { ApflowError } from '../../src/core/errors.js'
import type { Run, RunSummary } from '../../src/core/model/run.js'
import { savedArtifacts } from './artifacts.js'
import { toMessage } from './parts.js'
import { idsOf } from './responses.js'
import { rootView } from './root-view.js'
import { skillView } from './skill-view.js'
import type { Source, View } from './view.js'

export function viewAt({ skill }: Source): View {
  return skill === undefined ? rootView : skillView
}

/** A skill's URL shows only the runs of that skill, which are named after it. */
export function isShownAt({ skill }: Source, { name }: RunSummary): boolean {
  return skill === undefined || name === skill
}

export async function readRun({ id }: Pick<Run, 'id'>, source: Source): Promise<Run> {
  const run = await source.core.handleStatus({ run_id: id, include_tasks: false }, source.caller)
  if (isShownAt(source, run)) return run
  throw new ApflowError('not_found', `This agent has no task "${id}".`)
}

export function isSettled(run: Run): boolean {
  return run.completed_at !== null || run.input_requests.length > 0
}

/** The task without its artifacts. `historyLength` keeps that many of the latest messages. */
export function bareTask(run: Run, source: Source, historyLength = Infinity): Task {
  const { root_task_id, user_id, original_task_id } = run
  const recent = run.messages.slice(Math.max(run.messages.length - historyLength, 0))
  return {
    id: run.id,
    contextId: run.context_id,
    status: viewAt(source).status(run),
    artifacts: [],
    history: recent.map((message) => toMessage(message, idsOf(run))),
    metadata: {
      protocol: 'a2a',
      root_task_id,
      ...(user_id && { user_id }),
      ...(original_task_id && { original_task_id }),
    },
  }
}

/** The artifact with the result comes first. */
export async function toTask(run: Run, source: Source, historyLength?: number): Promise<Task> {
  const view = viewAt(source)
  const artifacts = [...view.ownArtifacts(run), ...(await savedArtifacts(run, view, source))]
  return { ...bareTask(run, source, historyLength), artifacts }
}

/** A client that has answered a question knows the task, and is told how that task ends. */
export function repliesWithMessage({ reply, messages }: Run): boolean {
  return reply?.as_message === true && messages.length === 1
}

/** The answer and the files of a completed run as one message, if its skill has asked for that. */
export async function messageReply(run: Run, source: Source): Promise<Message | undefined> {
  if (run.status !== 'completed' || !repliesWithMessage(run)) return undefined
  const artifacts = [
    ...skillView.ownArtifacts(run),
    ...(await savedArtifacts(run, skillView, source)),
  ]
  const parts = artifacts.flatMap((artifact) => artifact.parts)
  if (parts.length === 0) return undefined
  const ids = { taskId: '', contextId: run.context_id }
  return { ...toMessage({ id: `${run.id}-result`, role: 'agent', parts: [] }, ids), parts }
}
