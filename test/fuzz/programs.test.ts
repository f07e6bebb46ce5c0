// Executors made of steps, fallbacks, waits and spawns, which fail, are cancelled, retried and resumed.
import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { TaskError } from '../../src/index.js'
import { aborted, executor, open } from '../support/engines.js'
import { seed, times } from './values.js'

const LONG = { timeout: times(120_000) }
const mishaps = fc.array(fc.constantFrom('throws', 'throws', 'is cancelled'), { maxLength: 2 })
const retry = fc.constantFrom(undefined, { max_attempts: 2 })
const payment = fc.record({ kind: fc.constant('pay'), refusals: fc.nat(2), inChild: fc.boolean() })
const { program } = fc.letrec((tie) => ({
  program: fc.array(tie('part'), { minLength: 1, maxLength: 3 }),
  part: fc.oneof(
    { maxDepth: 3 },
    { weight: 3, arbitrary: fc.record({ kind: fc.constant('work'), mishaps }) },
    fc.record({ kind: fc.constant('sleep') }),
    payment,
    {
      weight: 3,
      arbitrary: fc.record({ kind: fc.constant('either'), first: payment, other: payment }),
    },
    fc.record({ kind: fc.constant('spawn'), program: tie('program'), retry }),
  ),
}))

/** Counts the tries at each place of the program, and lists what took effect. */
function world(cancel) {
  const tries = new Map()
  const effects: string[] = []
  const attempt = async (ctx, place, planned) => {
    const mishap = planned[tries.get(place) ?? 0]
    tries.set(place, (tries.get(place) ?? 0) + 1)
    if (mishap === 'is cancelled') await Promise.all([cancel(ctx.task.run_id), aborted(ctx.signal)])
    // The same words everywhere, so that they tell nothing.
    if (mishap) throw new TaskError('Busy', { retryable: true })
    effects.push(place)
  }
  const spawn = (ctx, at, parts, policy?) =>
    ctx.spawn(at, [{ executor: 'program', inputs: { at, parts }, retry: policy }])
  const kinds = {
    work: (ctx, at, part) => ctx.step(at, () => attempt(ctx, at, part.mishaps)),
    sleep: (ctx, at) => ctx.sleep(at, 1),
    pay: (ctx, at, { refusals, inChild }) =>
      inChild
        ? spawn(ctx, at, [{ kind: 'pay', refusals }])
        : ctx.step(at, () => attempt(ctx, at, Array(refusals).fill('throws')), { once: true }),
    either: (ctx, at, { first, other }) =>
      kinds.pay(ctx, `${at} first`, first).catch(() => kinds.pay(ctx, `${at} other`, other)),
    spawn: (ctx, at, part) => spawn(ctx, at, part.program, part.retry),
  }
  async function execute({ at, parts }, ctx) {
    for (const [index, part] of parts.entries()) await kinds[part.kind](ctx, `${at}.${index}`, part)
  }
  return { effects, execute }
}

/** A fallback and its first way are one place. */
function placesOf(at, parts) {
  return parts.flatMap((part, index) => {
    if (part.kind === 'spawn') return placesOf(`${at}.${index}`, part.program)
    if (part.kind === 'sleep') return []
    return `${at}.${index}${part.inChild ? '.0' : ''}`
  })
}

test('whatever goes wrong, resuming ends the program with each effect had once', LONG, async () => {
  let current
  const engine = await open({
    executors: [executor('program', (inputs, ctx) => current.execute(inputs, ctx))],
  })
  const cancel = (run_id) => void engine.call('runs.cancel', { run_id })

  const property = fc.asyncProperty(program, retry, async (parts, policy) => {
    current = world(cancel)
    const tasks = [{ executor: 'program', inputs: { at: 'p', parts }, retry: policy }]

    let run = await engine.run({ tasks })
    for (let resumes = 0; run.status !== 'completed' && resumes < 100; resumes++)
      run = await engine.finish((await engine.call('runs.resume', { run_id: run.id })).run_id)

    const places = current.effects.map((place) => place.replace(/ (first|other).*/, ''))
    expect([run.status, places]).toEqual(['completed', placesOf('p', parts)])
  })
  await fc.assert(property, { seed, numRuns: times(50) })
})
