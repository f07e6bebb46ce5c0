// Where retries, resumes, spawns, links and budgets meet.
import { expect, test } from 'vitest'
import { defineFlow, TaskError } from '../../src/index.js'
import { mockExecutor } from '../../src/testing/index.js'
import { executor, open, refusal } from '../support/engines.js'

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

test.each(['retry', 'resume'])(
  'a %s does not go back to a failure that was caught and paid around',
  async (how) => {
    const paid: string[] = []
    let [tries, uploads] = [0, 0]
    const first = () =>
      ++tries === 1
        ? Promise.reject(new TaskError('Busy', { retryable: true }))
        : paid.push('first')
    const it = executor('it', async (_inputs, ctx) => {
      await ctx
        .step('pay', first, { once: true })
        .catch(() => ctx.step('other', () => paid.push('other'), { once: true }))
      await ctx.step('upload', () => (++uploads === 1 ? Promise.reject(new Error('Down')) : null))
    })
    const engine = await open({ executors: [it] })

    const run = await engine.run({
      tasks: [{ executor: 'it', retry: how === 'retry' ? {} : undefined }],
    })

    expect([(how === 'retry' ? run : await resumed(engine, run)).status, paid]).toEqual([
      'completed',
      ['other'],
    ])
  },
)

test('a batch that fails for one of its items does that one again', async () => {
  const sent: string[] = []
  const send = (item) =>
    sent.push(item) === 1 ? Promise.reject(new TaskError('Busy', { retryable: true })) : null
  const batch = executor('batch', async (_inputs, ctx) => {
    let failed = 0
    for (const item of ['a', 'b'])
      await ctx.step('send', () => send(item), { once: true }).catch(() => failed++)
    if (failed > 0) throw new Error('Some were not sent')
  })
  const engine = await open({ executors: [batch] })

  const { status } = await engine.run({ tasks: [{ executor: 'batch', retry: {} }] })

  expect([status, sent]).toEqual(['completed', ['a', 'b', 'a']])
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

test('a link does not run in a copy, and guards its original only while it exists', async () => {
  const pay = payer()
  const engine = await open({ executors: [pay] })
  await engine.run({
    tasks: [
      { id: 'top', executor: 'echo', depends_on: 'paid' },
      { id: 'paid', parent_id: 'top', executor: 'pay' },
    ],
  })
  const mixed = { task_id: 'top', origin_type: 'mixed', link_task_ids: ['paid'] } as const
  const [{ id: task_id }] = [await engine.call('tasks.clone', mixed)].flat()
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

test('a call that has ended holds none of the budget while its task waits', async () => {
  const usage = { cost: 0.02 }
  const call = executor('call', async ({ before, after }, ctx) => {
    await ctx.sleep('before', Number(before))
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
