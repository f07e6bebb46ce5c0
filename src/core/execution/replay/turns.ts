// A turn is one run of JavaScript with all the promise reactions that follow from it. What an executor
// does within a turn depends only on its code, so a replay does it in the same order.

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
