// A caller's request is applied to the node's copy of a run while an executor runs, and is then rolled back.
import { expect, test } from 'vitest'
import { openEngine } from '../../src/index.js'
import { Deferred } from '../../src/storage/deferred.js'
import { afterUse } from '../support/clean-up.js'
import { executor, gate, quiet, refusal } from '../support/engines.js'
import { holdCommits } from '../support/held-commits.js'
import { emptyDatabase } from '../support/postgres.js'

async function node(own) {
  const database = emptyDatabase()
  const engine = await openEngine({ cluster: database, executors: [own], logger: quiet })
  afterUse(() => engine.close({ grace: 0 }))

  /** Calls `meanwhile` when the request has been applied and not committed. */
  async function rollBack(request: () => Promise<unknown>, meanwhile: () => void) {
    const held = await holdCommits(database)
    const outcome = request().catch((error) => error)
    await held.waiterFor()
    meanwhile()
    await held.rollBack()
    await held.release()
    expect(await outcome).toMatchObject(refusal('unavailable'))
  }
  return { engine, rollBack }
}

test('an executor never gets an answer that was rolled back', async () => {
  const mayGoOn = new Deferred()
  const answers: unknown[] = []
  let passes = 0
  const { engine, rollBack } = await node(
    executor('asks', async (_inputs, ctx) => {
      if (++passes === 2) await mayGoOn.promise
      await Promise.all([
        ctx.ask('first', { prompt: '?' }),
        ctx.ask('second', { prompt: '?' }).then((answer) => answers.push(answer)),
      ])
    }),
  )
  const { run_id } = await engine.handleExecute({ executor: 'asks', wait: 60 })
  const answer = (name, value) => engine.call('tasks.input', { run_id, name, value })
  await answer('first', 'yes')
  await expect.poll(() => passes).toBe(2)

  await rollBack(
    () => answer('second', 'rolled back'),
    () => mayGoOn.resolve(),
  )

  expect(answers).toEqual([])
  await expect.poll(() => answer('second', 'committed')).toBeDefined()
  await expect.poll(() => answers).toEqual(['committed'])
})

test('a cancel that was rolled back does not cancel a task that returns meanwhile', async () => {
  const held = gate()
  const { engine, rollBack } = await node(held)
  const { run_id } = await engine.handleExecute({ executor: 'gate' })
  await expect.poll(() => held.started).toHaveLength(1)

  await rollBack(
    () => engine.call('runs.cancel', { run_id }),
    () => held.open(),
  )

  expect((await engine.handleStatus({ run_id, wait: 60 })).status).toBe('completed')
})
