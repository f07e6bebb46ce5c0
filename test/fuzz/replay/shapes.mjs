// Generates the shapes of executors. `layOut` in program.mjs turns a shape into a program.
import * as fc from 'fast-check'

/** More failures than any run has tries. */
export const ALWAYS = 1000

/** There are few names, so they repeat, and some look like ids that an engine might make. */
const name = fc.constantFrom('a', 'a', 'a', 'b', 'b', 'a#2', 'a/b', 'a/a', 'b#2', '#', 'a%2Fb')
const failures = fc.constantFrom(0, 0, 0, 0, 1, 1, 2)
const rarely = fc.constantFrom(false, false, false, true)
const errorClass = fc.constantFrom('Error', 'RangeError', 'TypeError')
const mode = fc.constantFrom('all', 'allSettled', 'race', 'any')
const count = fc.integer({ min: 2, max: 3 })
const handling = fc.constantFrom('inspect', 'inspect', 'wrap', 'rethrow', 'replace')

const part = (weight, kind, fields) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }, { noNullPrototype: true }),
})

const stepFields = { name, once: fc.boolean(), failures, errorClass, retries: rarely }

const leaf = fc.oneof(
  { withCrossShrink: true },
  part(12, 'step', stepFields),
  part(4, 'sleep', { name, seconds: fc.integer({ min: 1, max: 3 }) }),
  part(2, 'ask', { name }),
  part(2, 'poll', { name, emptyChecks: fc.nat(2), failures, errorClass }),
  part(3, 'fallback', { name, failures: fc.constantFrom(1, ALWAYS, 0), inChild: rarely }),
  part(1, 'outside', {}),
)

function shapeOfDepth(depth) {
  if (depth === 0) return leaf
  const body = shapeOfDepth(depth - 1)
  const parts = fc.array(body, { minLength: 2, maxLength: 3 })
  return fc.oneof(
    { withCrossShrink: true },
    { weight: 8, arbitrary: leaf },
    part(4, 'sequence', { parts }),
    part(4, 'parallel', { mode, parts }),
    part(2, 'fanOut', { mode, count, body }),
    part(2, 'loop', { count, body, isBatch: fc.boolean() }),
    part(3, 'catch', { handling, body }),
    part(2, 'step', { ...stepFields, body }),
    part(1, 'spawn', { name, body, retries: rarely }),
  )
}

export const shapes = fc.record(
  {
    hasDistinctNames: fc.boolean(),
    parts: fc.array(shapeOfDepth(3), { minLength: 1, maxLength: 3 }),
  },
  { noNullPrototype: true },
)
