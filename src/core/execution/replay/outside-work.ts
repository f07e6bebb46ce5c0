// Work outside steps, such as a bare `await fetch()`, ends when it likes, and the call that follows it is
// "loose". This follows such work through its callbacks, to tell since when a branch has been busy with it.
import { createHook, executionAsyncResource } from 'node:async_hooks'

const ORIGIN = Symbol('apflow.origin')
type Stamped = { [ORIGIN]?: number }

let lastMark = 0
/** The latest mark that the running code follows from. */
let origin = 0
let watchers = 0

// It makes every promise slower, so it is enabled only while a scope has met work outside steps.
const stamping = createHook({
  init(_id, _type, _trigger, resource: Stamped) {
    resource[ORIGIN] = origin
  },
  before() {
    const resource: Stamped = executionAsyncResource()
    const stamp = resource[ORIGIN] ?? 0
    // A promise reaction also follows from the callback that settled the promise.
    origin = resource instanceof Promise ? Math.max(origin, stamp) : stamp
  },
})

export class OutsideWork {
  private isWatching = false
  private readonly lastCalls = new Map<string, number>()

  /** Zero if the running code follows from nothing that was marked. */
  get origin(): number {
    return this.isWatching ? origin : 0
  }

  /** Gives a number that is the least origin of all that the running code goes on to do. */
  mark(): number {
    return (origin = ++lastMark)
  }

  watch(): void {
    if (!this.isWatching && watchers++ === 0) stamping.enable()
    this.isWatching = true
  }

  /**
   * Notes a loose call. Gives whether its branch was busy already when the name was last used. The
   * order of those two calls is then up to chance, so nothing tells them apart on a replay.
   */
  hasRaced(name: string): boolean {
    const isRace = this.origin < (this.lastCalls.get(name) ?? 0)
    this.watch()
    this.lastCalls.set(name, this.mark())
    return isRace
  }

  close(): void {
    if (this.isWatching && --watchers === 0) stamping.disable()
    this.isWatching = false
    this.lastCalls.clear()
  }
}
