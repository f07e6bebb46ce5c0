// Tells a message that is sent again from another one that only reuses its id.
import { createHash } from 'node:crypto'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { repeats, type Message } from '../../src/core/model/message.js'
import type { Run } from '../../src/core/model/run.js'

/** Other metadata, such as a trace id, may differ when a client sends a message again. */
const ROUTING = [
  'skill_id',
  'method',
  'task_id',
  'name',
  'copy_execution',
  'copy_children',
  'use_demo',
]

/** Where a message was sent, and the metadata that says which work or question it means. */
export function targetOf(skill: string | undefined, metadata: JsonObject = {}): string {
  const named = ROUTING.filter((key) => metadata[key] != null).map((key) => [key, metadata[key]])
  return JSON.stringify({ at: skill, ...Object.fromEntries(named) })
}

export interface Sent {
  message: Message
  contextId: string
  skill: string | undefined
  /** The metadata of the request and of its message. */
  asked: JsonObject
}

/** Whether this message started the run, just now or when it was sent before. */
export function wasStartedBy(run: Run, sent: Sent, executor: unknown): boolean {
  const { message, contextId, skill } = sent
  const [opening] = run.messages
  if (!opening) return false
  if (opening.request?.id === message.request?.id) return true
  if (run.context_id !== (contextId || run.id) || !repeats(opening, message)) return false
  if (opening.request) return true
  // A message that was stored without its request came to the root URL. A run has its executor's name.
  const hasSameTarget = targetOf(undefined, opening.metadata) === targetOf(skill, message.metadata)
  return hasSameTarget && (executor ?? run.name) === run.name
}

function withSortedKeys(_key: string, value: unknown): unknown {
  if (!isObject(value)) return value
  return Object.fromEntries(Object.entries(value).toSorted(([a], [b]) => (a < b ? -1 : 1)))
}

/** The idempotency key of the first message with this id. */
export function keyOfId({ id }: Message): string {
  return `a2a ${id}`
}

/** The idempotency key of a message whose id another one has used before. */
export function keyOfContent({ message, contextId }: Sent): string {
  const content = [message.id, contextId, message.request?.target, message.parts]
  const digest = createHash('sha256').update(JSON.stringify(content, withSortedKeys)).digest('hex')
  return `a2a-content ${digest}`
}
