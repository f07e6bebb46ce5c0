// A node acts on its copy of a run, which another node may have changed a moment before.
import { setTimeout as delay } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { builtInExecutors } from '../../executors/index.js'
import { openEngine } from '../../src/index.js'
import { afterUse } from '../support/clean-up.js'
import { byKey, echo, executor, fail, gate } from '../support/engines.js'
import { emptyDatabase } from '../support/postgres.js'

/** The API node of a cluster whose other node has these executors. */
async function beside(executors, limits = {}) {
  const database = emptyDatabase()
  const join = async (role, own) => {
    const engine = await openEngine({
      cluster: { ...database, role },
      executors: [...builtInExecutors, ...own],
      limits,
    })
    afterUse(() => engine.close({ grace: 0 }))
    return engine
  }
  await join('worker', [echo, fail, ...executors])
  return join('api', [])
}

const some = (length) => Array.from({ length }, (_, index) => index)
const echoes = (count) => some(count).map(() => ({ executor: 'echo' }))

test('a task that returns as it is cancelled ends as the caller was told', async () => {
  const held = gate()
  const api = await beside([held])

  for (const ms of some(10)) {
    const [key, next] = [`first-${ms}`, `next-${ms}`]
    const tasks = [
      { id: key, executor: 'gate' },
      { id: next, executor: 'echo', depends_on: key },
    ]
    const { run_id } = await api.handleExecute({ tasks })
    await expect.poll(() => held.started).toContain(key)

    const [[told]] = await Promise.all([
      api.call('tasks.cancel', { task_id: key }),
      delay(ms).then(() => held.release(key)),
    ])

    const ended = byKey(await api.handleStatus({ run_id, wait: 60 }))
    expect(ended[next].status).toBe(told.status === 'cancelled' ? 'cancelled' : 'completed')
  }
})

test('an answer at the last moment is either refused or used', async () => {
  const api = await beside([
    executor('asks', (_inputs, ctx) => ctx.ask('q', { prompt: '?', timeout: 0.4 })),
  ])

  const agreed = some(20).map(async (ms) => {
    await delay(ms * 40)
    const { run_id, run } = await api.handleExecute({ executor: 'asks', wait: 60 })
    await delay(
      Math.max(Date.parse(run?.input_requests[0]?.until ?? '') - Date.now() - 4 + ms, 0) || 0,
    )
    const isTaken = await api.call('tasks.input', { run_id, value: 1 }).then(
      () => true,
      () => false,
    )
    return isTaken === ((await api.handleStatus({ run_id, wait: 60 })).status === 'completed')
  })

  expect(await Promise.all(agreed)).not.toContain(false)
})

test('spawns side by side keep to the limit, and their tasks can be paged', async () => {
  const fan = executor('fan', ({ each }, ctx) =>
    Promise.all(some(20).map((n) => ctx.spawn(`s${n}`, echoes(each)))),
  )
  const api = await beside([fan], { tasks_per_run: 101 })
  const run = async (each) =>
    (await api.handleExecute({ executor: 'fan', inputs: { each }, wait: 60 })).run!

  expect((await run(5)).status).toBe('completed')
  const pages = await Promise.all(
    some(11).map((page) =>
      api.call('tasks.list', { root_only: false, limit: 10, offset: 10 * page }),
    ),
  )
  expect(new Set(pages.flat().map(({ id }) => id)).size).toBe(101)
  expect(await run(60)).toMatchObject({ error_type: 'limit_exceeded', task_count: 61 })
})

test("a run's error is its first failure, whichever node ends it", async () => {
  const held = gate()
  const late = executor('late', async (inputs, ctx) => {
    await held.execute(inputs, ctx)
    await delay(2)
    throw new Error('Late')
  })
  const api = await beside([late, executor('sleeps', (_inputs, ctx) => ctx.sleep('long', 3600))])
  const tasks = ['late', 'fail', 'sleeps'].map((id) => ({ id, executor: id }))
  const { run_id } = await api.handleExecute({ tasks })
  const statusOf = async (task_id) => (await api.call('tasks.get', { task_id }))?.status
  await expect.poll(() => statusOf('fail')).toBe('failed')
  held.open()
  await expect.poll(() => statusOf('late')).toBe('failed')

  expect((await api.call('runs.cancel', { run_id })).error).toContain('Task "fail" failed')
})
