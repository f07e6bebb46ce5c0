import type { EventType, RunEvent } from '../../src/core/model/run.js'

/** The events that have something for the client. The others are not worth starting a stream for. */
const NOTABLE = new Set<EventType>(['delta', 'artifact', 'input_required', 'final'])

export interface HeldEvents {
  /** The event that ended the wait, unless the time ran out. */
  notable: RunEvent | undefined
  /** All events, including those that came during the wait. */
  events: AsyncIterable<RunEvent>
}

/** Waits for the first notable event, for at most `ms`, and loses none. */
export async function holdEvents(source: AsyncIterable<RunEvent>, ms: number): Promise<HeldEvents> {
  const iterator = source[Symbol.asyncIterator]()
  const held: RunEvent[] = []
  let timer: NodeJS.Timeout | undefined
  const timeUp = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms)
  })
  let pending: Promise<IteratorResult<RunEvent>> | undefined
  let notable: RunEvent | undefined
  try {
    while (!notable) {
      pending = iterator.next()
      const next = await Promise.race([pending, timeUp])
      if (!next || next.done) break
      pending = undefined
      held.push(next.value)
      const isProgressReport = next.value.type === 'progress' && next.value.name === undefined
      if (NOTABLE.has(next.value.type) || isProgressReport) notable = next.value
    }
  } finally {
    clearTimeout(timer)
  }
  async function* events(): AsyncGenerator<RunEvent> {
    try {
      yield* held
      let next = await (pending ?? iterator.next())
      for (; !next.done; next = await iterator.next()) yield next.value
    } finally {
      // This waits behind a pending read, which ends only when the client has left.
      iterator.return?.().catch(() => undefined)
    }
  }
  return { notable, events: events() }
}
