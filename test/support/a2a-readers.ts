// What the kinds of A2A reader are left with after a task, a message or a stream.
import { Message, StreamResponse, Task } from '@a2a-js/sdk'
import { collect } from './engines.js'

export const replyJson = (reply) =>
  Object('messageId' in reply ? Message.toJSON(reply) : Task.toJSON(reply))

export const streamJson = async (stream: AsyncIterable<StreamResponse>) =>
  (await collect(stream)).map((response) => Object(StreamResponse.toJSON(response)))

export const textIn = (parts) => parts.map(({ text = '' }) => text).join('')

/** Every part of a task's status and artifacts. */
export const partsOf = ({ status, artifacts = [] }) => [
  ...(status.message?.parts ?? []),
  ...artifacts.flatMap(({ parts }) => parts),
]

/** Joins all text that is not in a status update, and ignores `append`. The Vercel AI SDK does this. */
export function joinedText(events) {
  return textIn(
    events.flatMap(({ task, message, artifactUpdate }) =>
      task ? partsOf(task) : ((message ?? artifactUpdate?.artifact)?.parts ?? []),
    ),
  )
}

/** Keeps the last event with parts, joins chunks, and shows data as JSON. Google's ADK does this. */
export function lastEventText(events) {
  const chunks = new Map()
  let last = []
  for (const { task, message, statusUpdate, artifactUpdate } of events) {
    let parts = task ? partsOf(task) : ((message ?? statusUpdate?.status.message)?.parts ?? [])
    if (artifactUpdate) {
      const { artifact, append } = artifactUpdate
      parts = [...((append && chunks.get(artifact.artifactId)) || []), ...artifact.parts]
      chunks.set(artifact.artifactId, parts)
    }
    if (parts.length > 0) last = parts
  }
  return last.map(({ text, data }) => text ?? JSON.stringify(data) ?? '').join('')
}

/** Applies the events by the rules of the specification. */
export function foldedTask(events) {
  const artifacts = new Map()
  let status
  for (const { task, statusUpdate, artifactUpdate } of events) {
    status = (task ?? statusUpdate)?.status ?? status
    for (const artifact of task?.artifacts ?? []) artifacts.set(artifact.artifactId, artifact)
    if (!artifactUpdate) continue
    const { artifact, append } = artifactUpdate
    const earlier = append ? artifacts.get(artifact.artifactId).parts : []
    artifacts.set(artifact.artifactId, { ...artifact, parts: [...earlier, ...artifact.parts] })
  }
  return { status, artifacts: [...artifacts.values()] }
}
