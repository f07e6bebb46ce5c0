import { expect, test } from 'vitest'
import { memoryStore } from '../../src/testing/memory-store.js'
import { executor, open, quiet, refusal } from '../support/engines.js'
import {
  at,
  DAY,
  firedTimes,
  historyOf,
  hours,
  jobOf,
  scheduled,
  withSchedule,
} from '../support/schedules.js'

const NOW = '2030-01-01T00:00:30Z'
const HOUR = 3600
const hourly = (more = {}) => scheduled('cron', '@hourly', more)
const nap = executor('nap', ({ seconds }, ctx) => ctx.sleep('nap', Number(seconds)))
const slow = (seconds, more = {}) => hourly({ executor: 'nap', inputs: { seconds }, ...more })
const update = (engine, changes) => engine.call('tasks.update', { task_id: 'job', ...changes })

/** The same data, after no engine has run for that long. */
async function afterDowntime(engine, seconds) {
  await engine.close()
  engine.clock.advance(seconds)
  return engine.reopen({ logger: quiet })
}

test('each firing is a new run of the whole tree, and earlier ones keep their results', async () => {
  const ended: unknown[] = []
  const tree = [
    hourly({ executor: null, max_runs: 2 }),
    { id: 'a', parent_id: 'job', executor: 'echo', inputs: { at: '${params.due_at}' } },
  ]
  const engine = await withSchedule(NOW, tree, {
    hooks: { onScheduledRunEnded: ({ task_id, success }) => ended.push([task_id, success]) },
  })
  expect(await jobOf(engine)).toMatchObject({
    next_run_at: '2030-01-01T01:00:00.000Z',
    run_count: 0,
  })

  await engine.advance(5 * HOUR)

  const results = await Promise.all(
    (await historyOf(engine)).map(
      async ({ run_id }) => (await engine.handleStatus({ run_id })).result,
    ),
  )
  expect(results).toEqual([{ at: '2030-01-01T01:00:00.000Z' }, { at: '2030-01-01T02:00:00.000Z' }])
  expect(await jobOf(engine)).toMatchObject({
    run_count: 2,
    schedule_enabled: false,
    next_run_at: null,
    last_run_at: expect.stringContaining('T02:00'),
  })
  expect(ended).toEqual([
    ['job', true],
    ['job', true],
  ])
  expect(await engine.call('scheduler.status')).toMatchObject({
    state: 'running',
    tasks_executed: 2,
    tasks_succeeded: 2,
    active_tasks: 0,
    schedules: 0,
  })
  await expect(update(engine, { schedule_enabled: true })).rejects.toMatchObject(
    refusal('invalid_params', 'Raise max_runs'),
  )
})

test('a failing run does not stop the schedule, and a run by hand does not move it', async () => {
  const engine = await withSchedule(NOW, hourly({ executor: 'fail' }))

  await engine.advance(HOUR)
  await engine.run({ task_id: 'job' })
  await engine.advance(HOUR)

  expect(hours(await firedTimes(engine))).toEqual(['01:00', '02:00'])
  expect(await jobOf(engine)).toMatchObject({
    error: 'It broke',
    run_count: 2,
    schedule_enabled: true,
  })
})

test('an interval does not drift, however long runs take or however late they start', async () => {
  const task = scheduled('interval', '1h', {
    executor: 'nap',
    inputs: { seconds: 1000 },
    schedule_start_at: '2030-01-01T00:10Z',
  })
  const engine = await afterDowntime(await withSchedule(NOW, task, { executors: [nap] }), 1800)

  await engine.advance(3 * HOUR)

  expect(await firedTimes(engine)).toEqual(
    ['00', '01', '02', '03'].map((hour) => `2030-01-01T${hour}:10:00.000Z`),
  )
})

test.each([
  [
    'run_once',
    ['03:00'],
    [{ outcome: 'missed', count: 2, until: '2030-01-01T02:00:00.000Z' }, { outcome: 'started' }],
  ],
  ['skip', [], [{ outcome: 'missed', count: 3, due_at: '2030-01-01T01:00:00.000Z' }]],
  [
    'run_all',
    ['01:00', '02:00', '03:00'],
    [{ status: 'completed' }, { status: 'completed' }, { status: 'completed' }],
  ],
])('after three missed times, %s fires %j', async (schedule_missed, fired, history) => {
  const engine = await afterDowntime(
    await withSchedule(NOW, slow(60, { schedule_missed }), { executors: [nap] }),
    3.5 * HOUR,
  )

  await engine.advance(600)

  expect([hours(await firedTimes(engine)), await historyOf(engine)]).toMatchObject([fired, history])
  expect((await jobOf(engine)).next_run_at).toBe('2030-01-01T04:00:00.000Z')
})

test('a year of missed seconds is counted, not walked; what is missed past the end is not run', async () => {
  const first = await withSchedule(
    NOW,
    scheduled('interval', 1, {
      schedule_start_at: '2030-01-01T01:00Z',
      schedule_end_at: '2031-01-01T01:00Z',
    }),
  )

  const engine = await afterDowntime(first, 400 * DAY)
  await engine.advance(0)

  expect(await historyOf(engine)).toMatchObject([{ outcome: 'missed', count: 365 * DAY + 1 }])
  expect((await jobOf(engine)).schedule_enabled).toBe(false)
})

test.each([
  ['skip', ['01:00 completed', '02:00 overlap', '04:00 in_progress']],
  ['queue', ['01:00 completed', '02:00 missed', '03:00 in_progress']],
  ['replace', ['01:00 cancelled', '02:00 cancelled', '03:00 cancelled', '04:00 in_progress']],
])('when a run outlasts two due times, %s gives %j', async (schedule_overlap, expected) => {
  const engine = await withSchedule(NOW, slow(2.5 * HOUR, { schedule_overlap }), {
    executors: [nap],
    logger: quiet,
  })

  for (let quarter = 0; quarter < 17; quarter++) {
    await engine.advance(900)
    await engine.call('scheduler.status')
  }

  expect(
    (await historyOf(engine)).map(
      ({ due_at, status, outcome }) => `${due_at.slice(11, 16)} ${status ?? outcome}`,
    ),
  ).toEqual(expected)
})

test('rescheduling at the due time, in any way, fires it once', async () => {
  const engine = await withSchedule(NOW, hourly())
  const stale = await jobOf(engine)

  engine.clock.advance(HOUR - 30)
  await Promise.all([
    update(engine, { max_runs: 9 }),
    engine.call('tasks.scheduled.init', { task_id: 'job' }),
  ])
  await engine.advance(0)
  await update(engine, { schedule_expression: '0 * * * *', schedule_timezone: 'Europe/Oslo' })
  await update(engine, { next_run_at: stale.next_run_at, run_count: 0 })
  await engine.call('tasks.scheduled.init', { task_id: 'job', from_time: NOW })
  await engine.advance(HOUR)

  expect(hours(await firedTimes(engine))).toEqual(['01:00', '02:00'])
})

test('a once schedule that is switched on again does not fire again', async () => {
  const engine = await withSchedule(NOW, scheduled('once', NOW))
  await engine.advance(0)

  await expect(update(engine, { schedule_enabled: true })).rejects.toMatchObject(
    refusal('invalid_params', 'has passed'),
  )

  expect(await firedTimes(engine)).toHaveLength(1)
})

test('a clock that is set back fires nothing twice', async () => {
  const first = await withSchedule(NOW, hourly())
  await first.advance(2 * HOUR)

  const engine = await first.reopen({ clock: at(NOW) })
  await update(engine, { schedule_expression: '0 * * * *' })
  await engine.advance(3 * HOUR)

  expect(hours(await firedTimes(engine))).toEqual(['01:00', '02:00', '03:00'])
})

test('a change reaches a task that is running, and switching off, removing or deleting ends the firing', async () => {
  const engine = await withSchedule(NOW, slow(600), { executors: [nap] })
  await engine.call('tasks.create', hourly({ id: 'doomed' }))
  await engine.call('tasks.delete', { task_id: 'doomed' })

  await engine.advance(HOUR)
  await update(engine, { schedule_expression: '30 * * * *' })
  await engine.advance(HOUR)
  await update(engine, { schedule_enabled: false })
  await engine.advance(DAY)

  expect([hours(await firedTimes(engine)), await engine.call('runs.count')]).toEqual([
    ['01:00', '01:30'],
    { count: 2 },
  ])
  expect(await update(engine, { schedule_type: null })).toMatchObject({
    schedule_expression: null,
    run_count: 0,
  })
})

test("empty schedule fields remove a schedule, as Python apflow's web client sends them", async () => {
  const engine = await withSchedule(NOW, hourly())
  const emptied = { schedule_type: '', schedule_expression: '', schedule_enabled: false }

  const answers = [await update(engine, emptied), await update(engine, emptied)]
  await engine.advance(DAY)

  const removed = { schedule_type: null, schedule_expression: null, schedule_enabled: false }
  expect(answers).toMatchObject([removed, removed])
  expect(await engine.call('runs.count')).toEqual({ count: 0 })
})

test('a copy has the schedule, switched off, and an archived task fires no more', async () => {
  const engine = await withSchedule(NOW, hourly())
  await engine.advance(HOUR)

  const copy = await engine.call('tasks.clone', { task_id: 'job' })
  await engine.call('tasks.clone', { task_id: 'job', origin_type: 'archive' })
  await engine.advance(DAY)

  expect([copy, await engine.call('runs.count')]).toMatchObject([
    { schedule_type: 'cron', schedule_enabled: false, run_count: 0 },
    { count: 1 },
  ])
})

test('a time at which the task cannot start is recorded, and the schedule goes on', async () => {
  const engine = await (
    await withSchedule(NOW, slow(1), { executors: [nap] })
  ).reopen({ executors: [], logger: quiet })

  await engine.advance(2 * HOUR)
  engine.register(nap)
  await engine.advance(HOUR)

  expect(await historyOf(engine)).toMatchObject([
    { outcome: 'failed', count: 2, error: expect.stringContaining('orphaned') },
    { outcome: 'started' },
  ])
})

test('a pause outlasts a restart', async () => {
  const first = await withSchedule(NOW, hourly(), { logger: quiet })
  await first.call('scheduler.pause')
  const engine = await first.reopen()

  await engine.advance(2.5 * HOUR)
  expect([await firedTimes(engine), (await engine.call('scheduler.status')).state]).toEqual([
    [],
    'paused',
  ])
  await engine.call('scheduler.resume')
  await engine.advance(0)

  expect(hours(await firedTimes(engine))).toEqual(['02:00'])
})

test('a scheduler can keep to one user, a number of runs and a timeout', async () => {
  const engine = await open({
    clock: at(NOW),
    executors: [nap],
    scheduler: { user_id: 'ada', max_concurrent: 2, task_timeout: 100 },
  })
  for (const id of ['a', 'b', 'c'])
    await engine.call('tasks.create', slow(200, { id, user_id: 'ada' }))
  await engine.call('tasks.create', hourly({ user_id: 'bob' }))

  await engine.advance(HOUR)
  expect(await engine.call('runs.count')).toEqual({ count: 2 })
  await engine.advance(100)
  await expect.poll(() => engine.call('runs.count')).toEqual({ count: 3 })
  await engine.advance(200)

  expect(
    (await engine.call('runs.list')).map(({ user_id, error_type }) => `${user_id} ${error_type}`),
  ).toEqual(Array(3).fill('ada timeout'))
})

test('an outside scheduler asks what is due, and says what it has done', async () => {
  const engine = await withSchedule(NOW, hourly({ max_runs: 2 }), { scheduler: false })
  await engine.call('tasks.create', scheduled('daily', '0:30', { id: 'early' }))
  const due = async () => (await engine.call('tasks.scheduled.due')).map(({ id }) => id)
  const complete = (more) => engine.call('tasks.scheduled.complete', { task_id: 'job', ...more })

  expect(await due()).toEqual([])
  await engine.advance(HOUR)
  expect([await due(), await engine.call('runs.count')]).toEqual([['early', 'job'], { count: 0 }])

  expect(await complete({ success: false, error: 'No luck' })).toMatchObject({
    status: 'failed',
    error: 'No luck',
    run_count: 1,
    next_run_at: '2030-01-01T02:00:00.000Z',
  })
  expect(await complete({})).toMatchObject({
    status: 'completed',
    error: null,
    schedule_enabled: false,
  })
  expect(
    await engine.call('tasks.scheduled.list', {
      schedule_type: 'cron',
      enabled_only: false,
      status: 'completed',
    }),
  ).toHaveLength(1)
})

test('many schedules cost one timer, and no look at the store while idle', async () => {
  const store = memoryStore()
  const first = await open({ store, clock: at(NOW) })
  await first.call(
    'tasks.create',
    Array.from({ length: 25_000 }, (_, n) => scheduled('interval', DAY + n * 60, { id: `t${n}` })),
  )
  let uses = 0
  const counting = new Proxy(store, { get: (target, name) => (++uses, target[name]) })
  const engine = await first.reopen({ store: counting })
  expect(await engine.call('scheduler.status')).toMatchObject({ schedules: 25_000 })
  const before = uses

  await engine.advance(DAY - 600)

  expect([uses, engine.clock.next]).toEqual([
    before,
    Date.parse((await engine.call('tasks.get', { task_id: 't0' }))?.next_run_at ?? ''),
  ])
})

test('the history of a schedule is not crowded out by runs that were started by hand', async () => {
  const engine = await withSchedule(NOW, scheduled('interval', '60'))
  await engine.advance(61)
  for (let n = 0; n < 2; n++) await engine.advance(1).then(() => engine.run({ task_id: 'job' }))

  const { entries } = await engine.call('tasks.scheduled.history', { task_id: 'job', limit: 2 })

  expect(entries).toMatchObject([{ outcome: 'started' }])
})
