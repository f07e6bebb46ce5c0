// A turn is one run of JavaScript with all the promise reactions that follow from it. What an executor
// does within a turn depends only on its code, so a replay does it in the same order.
import { AsyncResource, createHook, executionAsyncId } from 'node:async_hooks'

let turn = 0
let isOpen = false
let callbacks: (() => void)[] = []

function endTurn(): void {
  const due = callbacks
  turn++
  isOpen = false
  callbacks = []
  for (const callback of due) callback()
}

/** A number that stays the same until the present turn is over. */
export function currentTurn(): number {
  if (isOpen) return turn
  isOpen = true
  // A tick that is queued by a promise reaction runs only when no reaction is left.
  void Promise.resolve().then(() => process.nextTick(endTurn))
  return turn
}

export function afterTurn(callback: () => void): void {
  currentTurn()
  callbacks.push(callback)
}

/** While a hook is enabled, Node numbers promises in the order in which they are made. */
const numbering = createHook({ init() {} })
let watchers = 0

/**
 * Notices parallel branches that each wait for something outside steps, and then use the same name.
 * Their order is up to chance, so nothing tells their calls apart on a replay.
 */
export class RaceDetector {
  private readonly lastCalls = new Map<string, { turn: number; asyncId: number }>()

  /** Notes a call. Gives whether its branch was waiting already when the name was last used. */
  note(name: string): boolean {
    if (this.lastCalls.size === 0 && watchers++ === 0) numbering.enable()
    const last = this.lastCalls.get(name)
    const now = currentTurn()
    this.lastCalls.set(name, { turn: now, asyncId: new AsyncResource('apflow').asyncId() })
    return last !== undefined && last.turn !== now && executionAsyncId() < last.asyncId
  }

  close(): void {
    if (this.lastCalls.size > 0 && --watchers === 0) numbering.disable()
    this.lastCalls.clear()
  }
}
