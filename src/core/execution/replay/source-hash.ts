// Tells apart two calls of one name, such as one in a `try` block and one in its `catch`, and shows
// that calls with different names come from one loop.
import { createHash } from 'node:crypto'

function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 8)
}

export function sourceHash(work: unknown): string {
  return hashOf(String(work))
}

/** For a call that is given no function: the place in the code that has just called `callee`. */
export function callSiteHash(callee: (...args: never[]) => unknown): string {
  const trace = { stack: '' }
  Error.captureStackTrace(trace, callee)
  return hashOf(trace.stack.split('\n')[1] ?? '')
}
