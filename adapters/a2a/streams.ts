import { TaskState, type StreamResponse } from '@a2a-js/sdk'
import type { Run, RunEvent } from '../../src/core/model/run.js'
import { savedArtifacts } from './artifacts.js'
import type { Exchange } from './exchange.js'
import { holdEvents } from './held-events.js'
import { statusUpdate, taskResponse, taskStatus } from './responses.js'
import { SentText, type Piece } from './sent-text.js'
import {
  bareTask,
  isSettled,
  messageReply,
  readRun,
  repliesWithMessage,
  toTask,
  viewAt,
} from './task.js'
import { pieceOf, textArtifactId, textUpdates, updatesFor } from './updates.js'

export type Stream = AsyncGenerator<StreamResponse, void, undefined>

function eventsAfter(run: Run, exchange: Exchange): AsyncIterable<RunEvent> {
  const options = { after: run.last_seq, signal: exchange.signal }
  return exchange.core.subscribe(run.id, options, exchange.caller)
}

/** The task with its saved artifacts only. Its text follows in updates, where clients join it. */
async function openingTask(run: Run, exchange: Exchange, historyLength?: number) {
  const artifacts = await savedArtifacts(run, viewAt(exchange), exchange)
  return { ...bareTask(run, exchange, historyLength), artifacts }
}

/** Tracks the text of one stream, and gives the updates for a task's next piece of it. */
function textWriter(exchange: Exchange) {
  const text = new SentText()
  function write(run: Run, task_id: string, delta: Piece): StreamResponse[] {
    const id = textArtifactId(run, task_id, exchange)
    const piece = id === undefined ? undefined : text.add(id, delta)
    return piece ? textUpdates(run, task_id, piece, exchange) : []
  }
  return { write, sent: text.sent }
}

/** The updates that follow `start`, until the run ends or asks anew. */
async function* updatesAfter(
  start: Run,
  events: AsyncIterable<RunEvent>,
  exchange: Exchange,
  { hasText }: { hasText: boolean },
): Stream {
  const { write, sent } = textWriter(exchange)
  const textSoFar = Object.entries(start.streamed_text).flatMap(([task_id, text]) =>
    write(start, task_id, { text, append: false }),
  )
  if (!hasText) yield* textSoFar
  const streamingTasks = new Set<string>()
  let run = start
  for await (const event of events) {
    const { type, task_id } = event
    if (type === 'input_required') exchange.endStream()
    if (type === 'delta') {
      // Which task makes a skill's answer is known only after a flow has made its tasks.
      if (exchange.skill !== undefined && !streamingTasks.has(task_id))
        run = await readRun(run, exchange)
      streamingTasks.add(task_id)
      yield* write(run, task_id, pieceOf(event))
    } else if (event.final)
      yield* viewAt(exchange).ending(await readRun(run, exchange), sent, 'stream')
    else yield* await updatesFor(event, run, exchange)
    if (type === 'input_required') return
    await exchange.drained()
  }
}

/** For a run that has ended or asks already. */
async function* settled(run: Run, exchange: Exchange, historyLength?: number): Stream {
  const view = viewAt(exchange)
  const message = await messageReply(run, exchange)
  if (message) return yield { payload: { $case: 'message', value: message } }
  if (view.endsWithAnswer(run)) {
    const status = taskStatus(run, TaskState.TASK_STATE_WORKING, [])
    yield taskResponse({ ...(await openingTask(run, exchange, historyLength)), status })
    const { write, sent } = textWriter(exchange)
    for (const [task_id, text] of Object.entries(run.streamed_text))
      yield* write(run, task_id, { text, append: false })
    return yield* view.ending(run, sent, 'stream')
  }
  yield taskResponse(await toTask(run, exchange, historyLength))
  // At a skill's URL, a second status would show the question or the error twice.
  if (exchange.skill !== undefined) return
  // apflow's clients of 0.3 wait for a status that is marked final.
  exchange.endStream()
  yield statusUpdate(run, view.status(run))
}

/**
 * The reply to a message. The first event is held back briefly, because it decides whether the reply
 * is a message or a task, and because some clients show a question or an error only if it is there.
 */
export async function* reply(run: Run, exchange: Exchange, historyLength?: number): Stream {
  if (isSettled(run)) return yield* settled(run, exchange, historyLength)
  const { notable, events } = await holdEvents(eventsAfter(run, exchange), viewAt(exchange).holdMs)
  let latest = await readRun(run, exchange)
  if (repliesWithMessage(latest)) latest = await exchange.settle(latest)
  const endsInStatus =
    exchange.skill !== undefined &&
    latest.status !== 'completed' &&
    (notable?.type === 'input_required' || notable?.type === 'final')
  if (isSettled(latest) && (endsInStatus || repliesWithMessage(latest)))
    return yield* settled(latest, exchange, historyLength)
  exchange.startStream()
  yield taskResponse(await openingTask(run, exchange, historyLength))
  yield* updatesAfter(run, events, exchange, { hasText: false })
}

/** The task as it is, then what follows. */
export async function* follow(run: Run, exchange: Exchange): Stream {
  exchange.startStream()
  yield taskResponse(await toTask(run, exchange))
  yield* updatesAfter(run, eventsAfter(run, exchange), exchange, { hasText: true })
}
