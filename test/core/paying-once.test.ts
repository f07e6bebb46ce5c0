// Where retries, resumes, spawns, links and budgets meet.
import { describe, expect, test } from 'vitest'
import { defineFlow, TaskError } from '../../src/index.js'
import { mockExecutor } from '../../src/testing/index.js'
import { aborted, executor, open, refusal } from '../support/engines.js'

/** Its one step throws these in turn, and then succeeds. */
function payer(...errors) {
  const calls: number[] = []
  const pay = () => {
    if (calls.push(1) <= errors.length) throw errors[calls.length - 1]
  }
  return Object.assign(
    executor('pay', (_inputs, ctx) => ctx.step('pay', pay, { once: true })),
    { calls },
  )
}

const waitOf = async (engine, run_id) =>
  (await engine.handleStatus({ run_id })).tasks[0].waiting_for?.type ?? null

const resumed = async (engine, { id }) =>
  engine.finish((await engine.call('runs.resume', { run_id: id })).run_id)

test.each([
  ['may have been billed', { error_type: 'http_502' }, {}, 1],
  ['had no effect', { error_type: 'http_429', retryable: true }, {}, 2],
  ['the policy names', { error_type: 'http_502' }, { retry_on: ['5xx'] }, 2],
])("a retry of a flow, after a child's failure that %s", async (_name, failure, retry, calls) => {
  const pay = payer(new TaskError('No', failure))
  const flow = defineFlow({ name: 'flow', tasks: [{ executor: 'pay' }] })
  const engine = await open({ executors: [pay, flow] })

  const { status } = await engine.run({ tasks: [{ executor: 'flow', retry }] })

  expect([status, pay.calls.length]).toEqual([calls === 1 ? 'failed' : 'completed', calls])
})

/** The first way fails once, the other pays, and the upload after them goes wrong once. */
async function withFallback({
  spawned = '',
  upload = (_ctx): unknown => Promise.reject(new Error('Down')),
}) {
  const paid: string[] = []
  let [tries, uploads] = [0, 0]
  const pay = (name) =>
    name === 'first' && ++tries === 1
      ? Promise.reject(new TaskError('Busy', { retryable: true }))
      : paid.push(name)
  const step = (ctx, name) => ctx.step(name, () => pay(name), { once: true })
  const go = (ctx, name) =>
    name === spawned ? ctx.spawn(name, [{ executor: 'way', inputs: { name } }]) : step(ctx, name)
  const it = executor('it', async (_inputs, ctx) => {
    await go(ctx, 'first').catch(() => go(ctx, 'other'))
    await ctx.step('upload', () => (++uploads === 1 ? upload(ctx) : null))
  })
  const engine = await open({
    executors: [it, executor('way', ({ name }, ctx) => step(ctx, name))],
  })
  return { engine, paid, uploads: () => uploads }
}

const stalling = (ctx) => aborted(ctx.signal).then(() => ctx.signal.throwIfAborted())

describe.each(['retry', 'resume'])(
  'a %s does not go back to a failure that was paid around',
  (how) => {
    test.each([
      ['a later step failed', {}],
      [
        'a later step failed in the same words',
        { upload: () => Promise.reject(new Error('Busy')) },
      ],
      ['it was that of a child', { spawned: 'first' }],
      ['a child paid', { spawned: 'other' }],
    ])('when %s', async (_name, options) => {
      const { engine, paid } = await withFallback(options)

      const run = await engine.run({
        tasks: [{ executor: 'it', retry: how === 'retry' ? {} : undefined }],
      })

      const { status } = how === 'retry' ? run : await resumed(engine, run)
      expect([status, paid]).toEqual(['completed', ['other']])
    })

    test('when the task timed out in a later step', async () => {
      const { engine, paid, uploads } = await withFallback({ upload: stalling })
      const retry = how === 'retry' ? {} : undefined
      const { run_id } = await engine.handleExecute({
        tasks: [{ executor: 'it', timeout: 60, retry }],
      })
      await expect.poll(uploads).toBe(1)

      engine.clock.advance(60)
      const run = await engine.finish(run_id)

      const { status } = how === 'retry' ? run : await resumed(engine, run)
      expect([status, paid]).toEqual(['completed', ['other']])
    })
  },
)

test.each([
  ['in a later step', { upload: stalling }, null],
  ['while it waited for its retry', {}, 'retry'],
])('nor does the resume of a task that was cancelled %s', async (_name, options, wait) => {
  const { engine, paid, uploads } = await withFallback(options)
  const { run_id } = await engine.handleExecute({ tasks: [{ executor: 'it', retry: {} }] })
  await expect.poll(uploads).toBe(1)
  await expect.poll(() => waitOf(engine, run_id)).toBe(wait)
  await engine.call('runs.cancel', { run_id })

  const { status } = await resumed(engine, await engine.finish(run_id))

  expect([status, paid]).toEqual(['completed', ['other']])
})

test("a child's failure that a resume kept is taken up once the executor throws it, without its finished siblings", async () => {
  const [pay, free] = [payer(new TaskError('Busy', { retryable: true })), mockExecutor('free', 1)]
  let uploads = 0
  const it = executor('it', async (_inputs, ctx) => {
    const [children] = await Promise.allSettled([
      ctx.spawn('work', [{ executor: 'free' }, { executor: 'pay', depends_on: 'free' }]),
    ])
    await ctx.step('note', () => null, { once: true })
    await ctx.step('upload', () => (++uploads === 1 ? Promise.reject(new Error('Down')) : null))
    if (children.status === 'rejected') throw children.reason
  })
  const engine = await open({ executors: [it, pay, free] })

  const { status } = await resumed(engine, await engine.run({ executor: 'it' }))

  expect([status, pay.calls.length, free.calls.length]).toEqual(['completed', 2, 1])
})

test.each([
  ['an error of its own', () => new Error('Some were not sent')],
  [
    "an error of its own of the type 'timeout'",
    () => new TaskError('Some were late', { error_type: 'timeout' }),
  ],
  ['the first of their errors', (errors) => errors[0]],
  ['an AggregateError', (errors) => new AggregateError(errors)],
  ['an error that quotes theirs', (errors) => new Error(errors.join())],
])('a batch that fails with %s does all its failed items again', async (_name, errorFor) => {
  const sent: string[] = []
  const send = (item) =>
    [1, 3].includes(sent.push(item))
      ? Promise.reject(new TaskError('Busy', { retryable: true }))
      : null
  const batch = async (ctx) => {
    const errors: unknown[] = []
    for (const item of ['a', 'b', 'c'])
      await ctx.step('send', () => send(item), { once: true }).catch((error) => errors.push(error))
    if (errors.length > 0) throw errorFor(errors)
  }
  const engine = await open({
    executors: [
      executor('bare', (_inputs, ctx) => batch(ctx)),
      executor('nested', (_inputs, ctx) => ctx.step('batch', () => batch(ctx))),
    ],
  })

  for (const id of ['bare', 'nested']) {
    const { status } = await engine.run({ tasks: [{ executor: id, retry: { max_attempts: 2 } }] })

    expect([id, status, sent.splice(0).join('')]).toEqual([id, 'completed', 'abcca'])
  }
})

/** Merges two parts, of which the first fails once; that one is made `depth` spawns down. */
async function merging(depth, errorFor) {
  const pay = payer(new TaskError('Busy', { retryable: true }))
  const merge = executor('merge', async (_inputs, ctx) => {
    const [part] = await Promise.allSettled([pay.execute({}, ctx)])
    await ctx.step('other part', () => null, { once: true })
    await ctx.step('merge', () => {
      if (part.status === 'rejected') throw errorFor(part.reason)
    })
  })
  const outer = executor('outer', async (_inputs, ctx) => {
    const [part] = await Promise.allSettled([ctx.spawn('inner', [{ executor: 'merge' }])])
    await ctx.step('note', () => null, { once: true })
    await ctx.step('check', () => {
      if (part.status === 'rejected') throw new Error('No merge')
    })
  })
  const engine = await open({ executors: [merge, outer] })
  const tasks = [{ executor: depth === 0 ? 'merge' : 'outer', retry: {} }]
  return { engine, calls: pay.calls, run: await engine.run({ tasks }) }
}

test('a caught error that a later step throws again has its own step retried', async () => {
  const { run, calls } = await merging(0, (caught) => caught)

  expect([run.status, calls.length]).toEqual(['completed', 2])
})

test.each([0, 1])('retry_caught takes up a failure that stayed, %i spawns down', async (depth) => {
  const { engine, run, calls } = await merging(depth, () => new Error('A part is missing'))
  const stuck = await resumed(engine, run)
  expect([stuck.status, calls.length]).toEqual(['failed', 1])

  const { run_id } = await engine.call('runs.resume', { run_id: stuck.id, retry_caught: true })

  expect([(await engine.finish(run_id)).status, calls.length]).toEqual(['completed', 2])
})

test("a parent that was cleaned up starts afresh, but for a child's step of unknown outcome", async () => {
  const [pay, free] = [
    payer(new TaskError('Lost', { error_type: 'interrupted' })),
    mockExecutor('free', 1),
  ]
  const execute = async (_inputs, ctx) => {
    await ctx.step('box', () => ctx.setCleanUp('box'))
    await ctx.spawn('work', [{ executor: 'free' }, { executor: 'pay', depends_on: 'free' }])
  }
  const engine = await open({
    executors: [pay, free, executor('parent', execute, { cleanUp() {} })],
  })

  const { error_type } = await resumed(engine, await engine.run({ executor: 'parent' }))

  expect([error_type, pay.calls.length, free.calls.length]).toEqual(['interrupted', 1, 2])
})

test('a parent that was cleaned up while it waited for its retry keeps no result of the old job', async () => {
  const [pay, free] = [payer(new TaskError('Busy', { retryable: true })), mockExecutor('free', 1)]
  const execute = async (_inputs, ctx) => {
    await ctx.step('box', () => ctx.setCleanUp('box'))
    await ctx.spawn('work', [{ executor: 'free' }, { executor: 'pay', depends_on: 'free' }])
  }
  const engine = await open({
    executors: [pay, free, executor('parent', execute, { cleanUp() {} })],
  })
  const { run_id } = await engine.handleExecute({ tasks: [{ executor: 'parent', retry: {} }] })
  await expect.poll(() => waitOf(engine, run_id)).toBe('retry')
  await engine.call('runs.cancel', { run_id })

  const { status } = await resumed(engine, await engine.finish(run_id))

  expect([status, free.calls.length]).toEqual(['completed', 2])
})

/** Runs "top" after "paid", and gives the id of a clone in which "paid" is a link. */
async function cloneWithLink(engine, top, paid) {
  await engine.run({
    tasks: [
      { id: 'top', executor: top, depends_on: 'paid' },
      { id: 'paid', parent_id: 'top', executor: paid },
    ],
  })
  const mixed = { task_id: 'top', origin_type: 'mixed', link_task_ids: ['paid'] }
  return [await engine.call('tasks.clone', mixed)].flat()[0].id
}

test('a link does not run in a copy, and guards its original only while it exists', async () => {
  const pay = payer()
  const engine = await open({ executors: [pay] })
  const task_id = await cloneWithLink(engine, 'echo', 'pay')
  const remove = (id) => engine.call('tasks.delete', { task_id: id, force: true })

  const { status } = await engine.run({ task_id, copy_execution: true })

  expect([status, pay.calls.length]).toEqual(['completed', 1])
  await expect(remove('top')).rejects.toMatchObject(refusal('conflict', 'links to it'))
  await remove(task_id)
  expect((await remove('top')).deleted_count).toBe(2)
})

test("a run is not resumed on another user's tasks that have taken its ids", async () => {
  const engine = await open()
  const run = await engine.run({ tasks: [{ id: 'a', executor: 'fail' }] }, { user_id: 'ada' })
  await engine.call('tasks.delete', { task_id: 'a', force: true })
  await engine.call('tasks.create', { id: 'a', executor: 'echo' }, { user_id: 'bob' })

  await expect(resumed(engine, run)).rejects.toMatchObject(refusal('conflict', 'have been deleted'))
})

/** A call of two cents, made as the model executors make theirs. */
async function payTwoCents(ctx) {
  const usage = { cost: 0.02 }
  await ctx.spending.admit('call', 'm')
  const pay = async () => {
    await ctx.spending.record({
      kind: 'speech',
      provider: 'p',
      model: 'm',
      status: 'completed',
      usage,
    })
    ctx.usage(usage)
  }
  await ctx.step('call', pay, { once: true })
}

test('what a link once cost is not charged to a copy', async () => {
  const engine = await open({ executors: [executor('call', (_inputs, ctx) => payTwoCents(ctx))] })
  const task_id = await cloneWithLink(engine, 'call', 'call')

  const run = await engine.run({ task_id, copy_execution: true, budget: 0.02 })

  expect(run).toMatchObject({ status: 'completed', usage: { cost: 0.02 } })
})

test('under a budget, a branch that has paid goes on beside an open wait', async () => {
  const call = executor('call', async (_inputs, ctx) => {
    const branch = async () => {
      await payTwoCents(ctx)
      await ctx.sleep('short', 1)
      return ctx.step('when', () => ctx.task.updated_at)
    }
    return (await Promise.all([branch(), ctx.sleep('long', 86_400)]))[0]
  })
  const engine = await open({ executors: [call] })

  const { result, completed_at } = await engine.run({ executor: 'call', budget: 1 })

  expect(Date.parse(completed_at!) - Date.parse(String(result))).toBeGreaterThan(80_000_000)
})

test("a call that ended before a resume holds none of the user's budget", async () => {
  let uploads = 0
  const first = executor('first', async (_inputs, ctx) => {
    await payTwoCents(ctx)
    await ctx.step('upload', () => (++uploads === 1 ? Promise.reject(new Error('Down')) : null))
    await ctx.sleep('long', 86_400)
  })
  const second = executor('second', (_inputs, ctx) => payTwoCents(ctx))
  const engine = await open({ executors: [first, second], userBudget: 0.04 })
  const failed = await engine.run({ executor: 'first' })
  const { run_id } = await engine.call('runs.resume', { run_id: failed.id })
  await expect.poll(() => waitOf(engine, run_id)).toBe('sleep')

  const { status } = await engine.run({ executor: 'second' })

  expect([status, await waitOf(engine, run_id)]).toEqual(['completed', 'sleep'])
})

test('a call that has ended holds none of the budget while its task waits', async () => {
  const call = executor('call', async ({ before, after }, ctx) => {
    await ctx.sleep('before', Number(before))
    await payTwoCents(ctx)
    for (const seconds of [1, Number(after)]) await ctx.sleep('after', seconds)
  })
  const engine = await open({ executors: [call] })
  const tasks = [
    { before: 0, after: 86_400 },
    { before: 5, after: 0 },
  ].map((inputs) => ({ executor: 'call', inputs }))

  const [long, short] = (await engine.run({ tasks, budget: 0.04 })).tasks.filter(
    (task) => task.executor,
  )

  expect(Date.parse(long.completed_at!) - Date.parse(short.completed_at!)).toBeGreaterThan(
    80_000_000,
  )
})
