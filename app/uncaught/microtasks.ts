import { runCallbackAs, taskScope } from './scope.js'

/** Node leaves a microtask's async context before it reports the microtask's exception. */
export function trackMicrotasks(): void {
  const queue = globalThis.queueMicrotask
  globalThis.queueMicrotask = (callback) => {
    const { owner } = taskScope
    if (!owner || typeof callback !== 'function') return queue(callback)
    return queue(() => runCallbackAs(owner, callback))
  }
}
