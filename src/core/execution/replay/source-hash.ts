import { createHash } from 'node:crypto'

/** Tells apart two steps of one name, such as one in a `try` block and one in its `catch`. */
export function sourceHash(work: unknown): string | undefined {
  if (typeof work !== 'function') return undefined
  return createHash('sha256').update(String(work)).digest('base64url').slice(0, 8)
}
