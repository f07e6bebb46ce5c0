import { expect, test } from 'vitest'
import { TaskError } from '../../src/index.js'
import { mockExecutor } from '../../src/testing/index.js'
import { byKey, collect, executor, gate, open, refusal, statuses } from '../support/engines.js'
import { onPostgres } from '../support/postgres.js'

async function delaysOf(retry, error = new Error('down')) {
  const engine = await open({ executors: [mockExecutor('it', error)] })
  const run = await engine.run({ tasks: [{ executor: 'it', retry }] })
  const retries = (await collect(engine.subscribe(run.id))).filter(
    ({ type }) => type === 'task_retry',
  )
  expect(run.tasks[0]).toMatchObject({ status: 'failed', attempt: retries.length + 1 })
  return retries.map(({ until, timestamp }) => (Date.parse(until!) - Date.parse(timestamp)) / 1000)
}

test.each([
  [{}, [1, 2]],
  [{ max_attempts: 6, initial_delay: 10, max_delay: 50 }, [10, 20, 40, 50, 50]],
  [{ max_attempts: 4, initial_delay: 10, backoff: 'linear' }, [10, 20, 30]],
  [{ initial_delay: 100, backoff: 'fixed' }, [100, 100]],
  [{ initial_delay: 10, backoff: 3 }, [10, 30]],
  [{ max_attempts: 1 }, []],
  [undefined, []],
])(
  'the policy %j waits up to %j seconds, less a jitter of at most a quarter',
  async (retry, longest) => {
    const delays = await delaysOf(retry)

    expect(delays.map((delay, i) => delay <= longest[i] && delay >= 0.75 * longest[i])).toEqual(
      longest.map(() => true),
    )
  },
)

test('jitter spreads the delays, and retry_after sets a floor', async () => {
  expect(
    new Set(await delaysOf({ max_attempts: 10, initial_delay: 1000, backoff: 'fixed' })).size,
  ).toBeGreaterThan(1)
  expect(await delaysOf({}, new TaskError('Busy', { retry_after: 500 }))).toEqual([500, 500])
})

test.each([
  [undefined, { retryable: false }, 0],
  [['timeout', '5xx'], { error_type: 'http_503' }, 2],
  [['503'], { error_type: 'http_503' }, 2],
  [['timeout', '5xx'], { error_type: 'http_429' }, 0],
  [['mine'], { error_type: 'mine', retryable: false }, 2],
])('with retry_on %j, the error %j is retried %i times', async (retry_on, options, times) => {
  expect(await delaysOf({ retry_on }, new TaskError('No', options))).toHaveLength(times)
})

test("a retry keeps finished steps, repeats the failed one, and uses the executor's own policy by default", async () => {
  const did = []
  const execute = async (_inputs, ctx) => {
    await ctx.step('pay', () => did.push('pay'), { once: true })
    return ctx.step('fetch', () =>
      did.push('fetch') < 4 ? Promise.reject(new Error('down')) : ctx.attempt,
    )
  }
  const engine = await open({ executors: [executor('it', execute, { retry: {} })] })

  expect([(await engine.run({ executor: 'it' })).result, did]).toEqual([
    3,
    ['pay', 'fetch', 'fetch', 'fetch'],
  ])
})

test.each([
  ['an error that may have had an effect', new Error('reset'), 1],
  ['an error that had none', new TaskError('refused', { retryable: true }), 3],
])('a once step that threw %s', async (_name, error, times) => {
  let payments = 0
  const pay = () => (payments++, Promise.reject(error))
  const engine = await open({
    executors: [executor('it', (_inputs, ctx) => ctx.step('pay', pay, { once: true }))],
  })

  const run = await engine.run({ tasks: [{ executor: 'it', retry: {} }] })

  expect([payments, run.tasks[0].attempt, run.tasks[0].error]).toEqual([
    times,
    times,
    error.message,
  ])
})

test('a once step cut short by a timeout is not repeated by retry, a catch, or a plain resume', async () => {
  let payments = 0
  const pay = () => (++payments === 1 ? new Promise(() => {}) : 'paid')
  const stubborn = async (_inputs, ctx) =>
    ctx.step('pay', pay, { once: true }).catch(() => ctx.step('pay', pay, { once: true }))
  const engine = await open({ executors: [executor('it', stubborn)] })
  const { run_id } = await engine.handleExecute({
    tasks: [{ executor: 'it', timeout: 3600, retry: {} }],
  })
  await expect.poll(() => payments).toBe(1)
  engine.clock.advance(3600)
  expect((await engine.finish(run_id)).error_type).toBe('timeout')

  const plain = await engine.call('runs.resume', { run_id, wait: 60 })
  expect([plain.run?.error_type, payments]).toEqual(['interrupted', 1])

  const forced = await engine.call('runs.resume', {
    run_id: plain.run_id,
    retry_interrupted: true,
    wait: 60,
  })
  expect([forced.run?.result, payments]).toEqual(['paid', 2])
})

test('a retry delay survives a restart, and holds no slot', async () => {
  const engine = await open({
    executors: [mockExecutor('it', new Error('down'), 'up')],
    limits: { concurrency: 1 },
  })
  const { run_id } = await engine.handleExecute({
    tasks: [{ executor: 'it', retry: { initial_delay: 3600 } }],
  })
  await engine.handleExecute({ executor: 'echo', wait: 60 })

  const reopened = await engine.reopen()

  expect((await reopened.handleStatus({ run_id })).tasks[0].waiting_for?.type).toBe('retry')
  expect((await reopened.finish(run_id)).tasks[0]).toMatchObject({
    result: 'up',
    attempt: 2,
    error: null,
  })
})

test('runs.resume keeps completed results and finished steps, and takes mended inputs', async () => {
  const did = []
  const render = executor('render', async ({ fixed }, ctx) => {
    const job = await ctx.step('submit', () => did.push('submit'), { once: true })
    if (!fixed) throw new Error('Download failed')
    return { job, script: ctx.dependencies.script }
  })
  const engine = await open({ executors: [render, executor('paid', () => did.push('script'))] })
  const tasks = [
    { id: 'script', executor: 'paid' },
    { id: 'video', executor: 'render', depends_on: 'script' },
    { id: 'post', executor: 'echo', inputs: { p: '${params.p}' }, depends_on: 'video' },
  ]
  const failed = await engine.run({ tasks, params: { p: 1 } })
  const reopened = await engine.reopen()
  await reopened.call('tasks.update', { task_id: 'video', inputs: { fixed: true } })

  const { run } = await reopened.call('runs.resume', { run_id: failed.id, wait: 60 })

  expect(run).toMatchObject({
    status: 'completed',
    resumed_from: failed.id,
    result: { p: 1, video: { job: 2, script: 1 } },
  })
  expect(did).toEqual(['script', 'submit'])
  expect(await reopened.handleStatus({ run_id: failed.id })).toEqual(failed)
  await expect(reopened.call('runs.resume', { run_id: failed.id })).rejects.toMatchObject(
    refusal('conflict', run!.id),
  )
  await expect(reopened.call('runs.resume', { run_id: run!.id })).rejects.toMatchObject(
    refusal('conflict', 'is completed'),
  )
})

test.each(['retry', 'resume'])(
  'a %s of a task that spawned repeats only the children that did not complete',
  async (how) => {
    const [paid, flaky] = [mockExecutor('paid', 'p'), mockExecutor('flaky', new Error('down'), 'f')]
    const inner = executor(
      'inner',
      async (_inputs, ctx) =>
        (await ctx.spawn('s', [{ executor: 'paid' }, { executor: 'flaky', depends_on: 'paid' }]))
          .results,
    )
    const outer = executor(
      'outer',
      async (_inputs, ctx) => (await ctx.spawn('s', [{ executor: 'inner' }])).result,
    )
    const engine = await open({ executors: [paid, flaky, inner, outer] })

    const first = await engine.run({
      tasks: [{ executor: 'outer', retry: how === 'retry' ? {} : undefined }],
    })
    const last =
      how === 'retry'
        ? first
        : (await engine.call('runs.resume', { run_id: first.id, wait: 60 })).run

    expect([last?.result, paid.calls.length, flaky.calls.length]).toEqual([
      { paid: 'p', flaky: 'f' },
      1,
      2,
    ])
  },
)

test('a false condition or enabled: false skips a task and those that require it, and the run completes', async () => {
  const engine = await open()
  const task = (id, more = {}) => ({ id, executor: 'echo', ...more })

  const run = await engine.run({
    tasks: [
      task('check', { inputs: { count: 0 } }),
      task('some', { condition: '${tasks.check.output.count} > 0' }),
      task('none', { condition: '${tasks.check.output.count} == 0' }),
      task('after', { depends_on: 'some' }),
      task('anyway', { dependencies: [{ id: 'some', required: false }] }),
      { id: 'off', enabled: false },
      task('below', { parent_id: 'off' }),
    ],
  })

  expect(run.status).toBe('completed')
  expect(
    run.tasks
      .filter(({ skipped }) => skipped)
      .map(({ key, status, attempt }) => [key, status, attempt]),
  ).toEqual(['some', 'after', 'off', 'below'].map((key) => [key, 'cancelled', 0]))
  expect(statuses(run)).toMatchObject({ none: 'completed', anyway: 'completed' })
  await expect(engine.handleExecute({ task_id: 'off' })).rejects.toMatchObject(
    refusal('conflict', 'disabled'),
  )
})

test("one caller's 10,000 tasks do not starve another's one", async () => {
  const held = gate()
  const engine = await open({ executors: [held], limits: { concurrency: 1 } })
  await engine.handleExecute(
    {
      tasks: Array.from({ length: 10_000 }, (_, i) => ({
        name: `a${i}`,
        executor: 'gate',
        priority: 0,
      })),
    },
    { user_id: 'ada' },
  )
  const { run_id } = await engine.handleExecute(
    { tasks: [{ name: 'b', executor: 'gate' }] },
    { user_id: 'bob' },
  )

  held.open()
  await engine.handleStatus({ run_id, wait: 60 })

  expect(held.started.indexOf('b')).toBeLessThanOrEqual(2)
})

test('an executor that is registered anew has its new quota', async () => {
  const engine = await open()
  const remove = engine.register(executor('it', () => 1, { concurrency: 1 }))
  await engine.run({ executor: 'it' })
  const wider = gate('it', { concurrency: 3 })

  remove()
  engine.register(wider)
  await engine.handleExecute({ tasks: Array.from({ length: 5 }, () => ({ executor: 'it' })) })

  await expect.poll(() => wider.started.length).toBe(3)
})

test('a demo of a stored tree leaves its results, and the way to resume it', async () => {
  const engine = await open()
  await engine.call('tasks.create', [
    { id: 'last', executor: 'fail', depends_on: 'paid' },
    { id: 'paid', executor: 'echo', parent_id: 'last', inputs: { real: true } },
  ])
  const real = await engine.run({ task_id: 'last' })

  const demo = await engine.run({ task_id: 'last', use_demo: true })

  expect(demo).toMatchObject({ status: 'completed', demo_mode: true, task_count: 2 })
  expect(await engine.call('tasks.get', { task_id: 'paid' })).toMatchObject({
    result: { real: true },
  })
  expect(await engine.call('runs.resume', { run_id: real.id })).toMatchObject({ success: true })
})

test('a demo of a stored task whose executor is gone is refused, as its run would be', async () => {
  const engine = await open()
  const remove = engine.register(executor('it', () => 1))
  await engine.call('tasks.create', { id: 'job', executor: 'it' })
  remove()

  await expect(engine.run({ task_id: 'job', use_demo: true })).rejects.toThrow('is orphaned')
})

test('an answer may come with nulls for the params that it leaves out, and be null itself', async () => {
  const asks = executor('asks', async (_inputs, ctx) => [await ctx.ask('q', { prompt: 'What?' })])
  const engine = await open({ executors: [asks] })
  const { id: run_id } = await engine.run({ executor: 'asks' })
  const operation: string = 'tasks.input'

  await engine.call(operation, { run_id, task_id: null, name: null, value: null })

  expect((await engine.finish(run_id)).result).toEqual([null])
})

test('concurrency is limited by executor and by user, and holds up nobody else', async () => {
  const [narrow, wide] = [gate('narrow', { concurrency: 2 }), gate('wide')]
  const engine = await open({
    executors: [narrow, wide],
    quotas: { each_user: { concurrency: 3 }, users: { vip: { concurrency: 5 } } },
  })
  const submit = (id, user_id) =>
    engine.handleExecute(
      { tasks: Array.from({ length: 6 }, () => ({ executor: id })) },
      { user_id },
    )

  const replies = [
    await submit('narrow', 'ada'),
    await submit('wide', 'ada'),
    await submit('wide', 'bob'),
    await submit('wide', 'vip'),
  ]

  await expect.poll(() => [narrow.started.length, wide.started.length]).toEqual([2, 1 + 3 + 5])
  narrow.open()
  wide.open()
  for (const { run_id } of replies) expect((await engine.finish(run_id)).status).toBe('completed')
})

test.each([
  ['executor', { executors: { it: { rate: { limit: 2, per: 1000 } } } }],
  ['user', { each_user: { rate: { limit: 2, per: 1000 } } }],
])(
  'a rate by %s spaces out attempts, and does not count going on after a wait',
  async (_name, quotas) => {
    const engine = await open({
      quotas,
      executors: [executor('it', (_inputs, ctx) => ctx.sleep('short', 1))],
    })

    const run = await engine.run({ tasks: Array.from({ length: 5 }, () => ({ executor: 'it' })) })

    const periods = (field) =>
      run.tasks
        .slice(1)
        .map((task) =>
          Math.round((Date.parse(task[field]) - Date.parse(run.created_at)) / 1_000_000),
        )
    // In a cluster, tasks that became ready in one commit may start in any order.
    const inOrder = (numbers: number[]) =>
      onPostgres ? numbers.toSorted((a, b) => a - b) : numbers
    expect([periods('started_at'), periods('completed_at')].map(inOrder)).toEqual([
      [0, 0, 1, 1, 2],
      [0, 0, 1, 1, 2],
    ])
  },
)

test('a task whose executor is gone is reported as orphaned, and goes on when it is back', async () => {
  const rare = executor('rare', async (_inputs, ctx) => (await ctx.sleep('nap', 60), 'back'))
  const first = await open({ executors: [rare] })
  await first.call('tasks.create', { id: 'stored', executor: 'rare' })
  const { run_id } = await first.handleExecute({ tasks: [{ id: 'live', executor: 'rare' }] })
  await first.advance(0)

  const engine = await first.reopen({ executors: [] })

  expect(byKey(await engine.finish(run_id)).live.waiting_for).toEqual({
    type: 'executor',
    name: 'rare',
  })
  expect((await engine.call('tasks.orphaned')).map(({ id }) => id).toSorted()).toEqual([
    'live',
    'stored',
  ])
  await expect(engine.handleExecute({ task_id: 'stored' })).rejects.toMatchObject(
    refusal('invalid_params', 'is orphaned'),
  )
  engine.register(rare)
  expect((await engine.finish(run_id)).result).toBe('back')
  expect(await engine.call('tasks.orphaned')).toEqual([])
})
