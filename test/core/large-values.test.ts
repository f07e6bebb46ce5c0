// Large values stay out of rows and memory, and what cannot be held fails one run by a named limit.
import { expect, test } from 'vitest'
import { memoryStore } from '../../src/testing/index.js'
import { byKey, collect, executor, open } from '../support/engines.js'

const SIZE = 100_000
/** Ten values pass either limit several times over. */
const limits = { run_bytes: 2 * SIZE, read_bytes: 2.5 * SIZE }
const large = (name: string, size = SIZE) => name.padEnd(size, '.')
const ten = Array.from({ length: 10 }, (_, index) => `t${index}`)

const makes = executor('makes', (_inputs, ctx) => ({
  text: large(ctx.task.key),
  seen: Object.values(ctx.dependencies).map(({ text }) => text.length),
}))

const chain = ten.map((id, index) => ({
  id,
  executor: 'makes',
  depends_on: ten.slice(Math.max(index - 1, 0), index),
}))
const parallel = ten.map((id) => ({ id, executor: 'makes' }))

/** Runs ten steps, then does what `after` does, and returns whether their values were right. */
function stepper(after: (ctx) => unknown, size = SIZE) {
  const done: string[] = []
  const steps = executor('steps', async (_inputs, ctx) => {
    const values = []
    for (const name of ten)
      values.push(await ctx.step(name, () => done.push(name) && large(name, size), { once: true }))
    await after(ctx)
    return values.every((value, index) => value === large(ten[index], size))
  })
  return { done, executors: [steps], limits }
}

test('a task that waits after large steps gets their values back after a restart', async () => {
  const { done, ...options } = stepper((ctx) => ctx.ask('go', { prompt: 'Go on?' }))
  const engine = await open(options)
  const { run_id } = await engine.handleExecute({ executor: 'steps', wait: 60 })

  const reopened = await engine.reopen()
  const { run } = await reopened.call('tasks.input', { run_id, value: 'yes', wait: 60 })

  expect(run).toMatchObject({ status: 'completed', result: true })
  expect(done).toEqual(ten)
})

test.each([
  ['large', SIZE],
  ['medium', SIZE / 3],
])('a task that fails after %s steps is resumed from them', async (_name, size) => {
  let isBroken = true
  const { done, ...options } = stepper(() => isBroken && Promise.reject(new Error('Broke')), size)
  const engine = await open(options)
  const failed = await engine.run({ executor: 'steps' })
  expect(failed.error).toContain('Broke')
  isBroken = false

  const { run } = await (await engine.reopen()).call('runs.resume', { run_id: failed.id, wait: 60 })

  expect(run).toMatchObject({ status: 'completed', result: true })
  expect(done).toEqual(ten)
})

test('large results reach dependents, templates and conditions', async () => {
  const engine = await open({ executors: [makes], limits })
  const last = {
    id: 'last',
    executor: 'echo',
    depends_on: 't9',
    condition: `tasks.t9.output.seen[0] == ${SIZE}`,
    inputs: { copy: '${tasks.t9.output.text}' },
  }

  const { id } = await engine.run({ tasks: [...chain, last] })

  const run = await (await engine.reopen()).handleStatus({ run_id: id })
  expect(run).toMatchObject({ status: 'completed', result: { copy: large('t9') } })
})

test('a reply names the fields that it has no room for, and each can be read alone', async () => {
  const first = await open({ executors: [makes], limits })
  const { id } = await first.run({ tasks: chain })
  const engine = await first.reopen()

  const { t0, t5 } = byKey(await engine.handleStatus({ run_id: id }))
  const listed = await engine.call('tasks.list', { root_only: false })

  expect(t0.result.text).toBe(large('t0'))
  expect(t0).not.toHaveProperty('omitted_fields')
  expect(t5).toMatchObject({ result: null, omitted_fields: ['result'] })
  expect(listed.filter((task) => task.omitted_fields)).toHaveLength(8)
  expect(await engine.call('tasks.get', { task_id: 't5' })).toMatchObject({
    result: { text: large('t5') },
  })
})

test('events come in shorter pages, and a subscriber gets every result', async () => {
  const engine = await open({ executors: [makes], limits })
  const { id } = await engine.run({ tasks: chain })
  const textsIn = (events) =>
    events
      .filter(({ type }) => type === 'task_completed')
      .flatMap(({ result }) => result?.text ?? [])

  expect(textsIn(await engine.call('runs.events', { run_id: id }))).toHaveLength(2)
  expect(textsIn(await collect(engine.subscribe(id)))).toEqual(ten.map((key) => large(key)))
})

test('large inputs, params and spawned results survive a restart and a resume', async () => {
  let isBroken = true
  const flaky = executor('flaky', () => (isBroken ? Promise.reject(new Error('Broke')) : 'fixed'))
  const parent = executor('parent', async ({ text, given }, ctx) => {
    const { results } = await ctx.spawn('children', [
      { name: 'big', executor: 'makes' },
      { name: 'small', executor: 'flaky', depends_on: 'big' },
    ])
    return { text, given, results }
  })
  const engine = await open({ executors: [makes, flaky, parent], limits })
  const failed = await engine.run({
    tasks: [{ executor: 'parent', name: 'p', inputs: { text: large('in'), given: '${params.p}' } }],
    params: { p: large('param') },
  })
  isBroken = false

  const { run } = await (await engine.reopen()).call('runs.resume', { run_id: failed.id, wait: 60 })

  expect(run?.result).toEqual({
    text: large('in'),
    given: large('param'),
    results: { big: { text: large('big'), seen: [] }, small: 'fixed' },
  })
  expect(byKey(run).big.attempt).toBe(0)
})

test('a task whose dependencies are too large together fails by the limit', async () => {
  const engine = await open({ executors: [makes], limits })

  const run = await engine.run({
    tasks: [...parallel, { id: 'join', executor: 'echo', depends_on: ten }],
  })

  expect(byKey(run).join).toMatchObject({
    error_type: 'limit_exceeded',
    error: expect.stringContaining('read_bytes'),
  })
})

test('a run whose result is too large fails by the limit, and its tasks keep theirs', async () => {
  const engine = await open({ executors: [makes], limits })

  const run = await engine.run({ tasks: parallel })

  expect(run).toMatchObject({
    status: 'failed',
    result: null,
    error: expect.stringContaining('read_bytes'),
  })
  expect((await engine.call('tasks.get', { task_id: 't9' }))?.result).toHaveProperty('text')
})

test('a run that outgrows its limit in small values fails alone', async () => {
  const endless = executor('endless', async (_inputs, ctx) => {
    for (let n = 0; ; n++) await ctx.step(`s${n}`, () => large('small', 800))
  })
  const engine = await open({ executors: [endless], limits: { run_bytes: 20_000 } })

  expect(await engine.run({ executor: 'endless' })).toMatchObject({
    status: 'failed',
    error_type: 'limit_exceeded',
    error: expect.stringContaining('run_bytes'),
  })
  expect((await (await engine.reopen()).run({ executor: 'echo' })).status).toBe('completed')
})

test('what a run has written and no longer holds does not count', async () => {
  const { done: _done, ...options } = stepper(() => undefined, 800)
  const engine = await open({ ...options, limits: { run_bytes: 30_000 } })

  const run = await engine.run({ tasks: chain.map((task) => ({ ...task, executor: 'steps' })) })

  expect(run.status).toBe('completed')
})

test('in a store without a folder for large values, they count towards the limit', async () => {
  const engine = await open({ store: memoryStore(), executors: [makes], limits })

  expect((await engine.run({ executor: 'makes' })).result).toHaveProperty('text')
  expect((await engine.run({ tasks: chain })).error).toContain('run_bytes')
})
