import { expect, test } from 'vitest'
import { mockExecutor } from '../../src/testing/index.js'
import { executor, open, refusal } from '../support/engines.js'

const DAY = 86_400
const maker = executor('maker', (_inputs, ctx) =>
  ctx.artifacts.save({ name: 'out.txt', content: 'bytes' }),
)
const ids = (items) => items.map(({ id }) => id).toSorted()

/** Opening an engine sweeps at once. A run that must expire shows when the sweep has happened. */
async function sweepAfter(engine, days, expired) {
  engine.clock.advance(days * DAY)
  const reopened = await engine.reopen({ retentionDays: 7 })
  await expect.poll(async () => ids(await reopened.call('runs.list'))).not.toContain(expired.id)
  return reopened
}

test('nothing is removed unless retention is asked for', async () => {
  const engine = await open()
  const run = await engine.run({ executor: 'echo' })
  engine.clock.advance(3650 * DAY)

  expect(await (await engine.reopen()).handleStatus({ run_id: run.id })).toEqual(run)
})

test('old runs go with their tasks and artifacts; stored trees, live runs and own artifacts stay', async () => {
  const first = await open({ executors: [maker] })
  await first.call('tasks.create', { id: 'stored', executor: 'echo' })
  await first.run({ task_id: 'stored' })
  const old = await first.run({ executor: 'maker' })
  const live = await first.handleExecute({ executor: 'hang' })
  const own = await first.call('artifacts.create', { data: 1 })
  first.clock.advance(5 * DAY)
  const recent = await first.run({ executor: 'echo' })

  const engine = await sweepAfter(first, 3, old)

  expect(ids(await engine.call('runs.list'))).toEqual([live.run_id, recent.id].toSorted())
  expect(ids(await engine.call('tasks.list'))).toEqual(
    [live.root_task_id, recent.root_task_id, 'stored'].toSorted(),
  )
  expect(ids((await engine.call('artifacts.list')).items)).toEqual([own.id])
  expect(await engine.blobs()).toEqual([])
  await expect(engine.handleStatus({ run_id: old.id })).rejects.toMatchObject(refusal('not_found'))
  expect((await engine.run({ task_id: 'stored' })).status).toBe('completed')

  // It also sweeps while it runs.
  engine.clock.advance(5 * DAY)
  await expect
    .poll(async () => (engine.clock.advance(3600), ids(await engine.call('runs.list'))))
    .not.toContain(recent.id)
})

test('an artifact stays while a kept one hangs below it, or a kept run was resumed from its run', async () => {
  const first = await open({ executors: [maker, mockExecutor('flaky', new Error('down'), 'up')] })
  const parent = await first.run({ executor: 'maker' })
  await first.call('artifacts.create', { data: 1, parent_id: parent.artifacts[0].id })
  const failed = await first.run({
    tasks: [{ executor: 'maker' }, { executor: 'flaky', depends_on: 'maker' }],
  })
  first.clock.advance(5 * DAY)
  await first.call('runs.resume', { run_id: failed.id, wait: 60 })

  const engine = await sweepAfter(first, 3, parent)

  expect((await engine.call('artifacts.list')).total).toBe(3)
})

test('a task that is updated during its run stays', async () => {
  const engine = await open({
    executors: [executor('asks', (_inputs, ctx) => ctx.ask('q', { prompt: 'What?' }))],
  })
  const run = await engine.run({ tasks: [{ id: 'mine', executor: 'asks' }] })
  await engine.call('tasks.update', { task_id: 'mine', name: 'Kept' })
  await engine.call('tasks.input', { run_id: run.id, value: 1, wait: 60 })

  const swept = await sweepAfter(engine, 8, run)

  expect(await swept.call('tasks.get', { task_id: 'mine' })).toMatchObject({ name: 'Kept' })
})
