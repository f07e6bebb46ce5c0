// Rules change a node's copy of a run before the commit. These are the promises that a claim keeps all the same.
import { expect, test } from 'vitest'
import { assembleEngine } from '../../src/core/engine.js'
import { pauseTask } from '../../src/core/run/attempts.js'
import { cancelTasks, endTask } from '../../src/core/run/transitions.js'
import { openEngine } from '../../src/index.js'
import type { Claim, Worker } from '../../src/storage/backend.js'
import { Deferred } from '../../src/storage/deferred.js'
import { afterUse } from '../support/clean-up.js'
import { echo, quiet, refusal } from '../support/engines.js'
import { holdCommits, rollbacks } from '../support/held-commits.js'
import { emptyDatabase } from '../support/postgres.js'

const done = { kind: 'step', status: 'done' } as const
const stepsOf = ({ task }: Claim) => [...(task.steps?.keys() ?? [])]

/** A node whose claims go to the test, and not to an executor. */
async function node(logger = quiet) {
  const database = emptyDatabase()
  const options = { cluster: database, executors: [echo], logger, idle: true }
  const { engine, backend } = await assembleEngine(options)
  afterUse(() => engine.close({ grace: 0 }))
  const starts: { claim: Claim; steps: string[]; results: unknown[] }[] = []
  const heard: string[] = []
  const worker: Worker = {
    has: () => true,
    executorQuota: () => undefined,
    userQuota: () => undefined,
    committed() {},
    start(claim) {
      const results = claim.task.dependencies.map(({ task }) => task.state.result)
      starts.push({ claim, steps: stepsOf(claim), results })
      return { stop: (reason) => void heard.push(reason) }
    },
  }
  const started = async (index: number) => {
    await expect.poll(() => starts[index]).toBeDefined()
    return starts[index]
  }
  return { database, engine, backend, starts, heard, started, work: () => backend.work(worker) }
}

async function nodeWithClaim(tasks: object[] = [{ executor: 'echo' }]) {
  const opened = await node()
  await opened.work()
  const { run_id } = await opened.engine.handleExecute({ tasks })
  const { claim } = await opened.started(0)
  const setByCaller = (name: string) =>
    opened.backend
      .changeRun(run_id, (run) => run.setStep(claim.task, name, done))
      .catch((error) => error)
  return { ...opened, run_id, claim, setByCaller }
}

test.for(rollbacks)('a claim starts with only what is committed, after %s', async (how) => {
  const { database, claim, started, starts, setByCaller } = await nodeWithClaim()
  await claim.change(() => claim.run.setStep(claim.task, 'stored', done))
  const held = await holdCommits(database)

  const answer = setByCaller('answer')
  claim.release(() => pauseTask(claim.run, claim.task, Date.now()))
  await held.waiterFor()
  expect(stepsOf(claim)).toEqual(['stored', 'answer'])
  await held.rollBack(how)
  expect(starts).toHaveLength(1)
  await held.release()

  expect(await answer).toMatchObject(refusal('unavailable'))
  const next = await started(1)
  expect(next.steps).toEqual(['stored'])
  expect(next.claim.task).toBe(claim.task)
})

test('a task starts with the result that was committed, not the one that was rolled back', async () => {
  const { database, claim, started } = await nodeWithClaim([
    { id: 'first', executor: 'echo' },
    { executor: 'echo', depends_on: 'first' },
  ])
  const held = await holdCommits(database)
  let applications = 0

  claim.release(() =>
    endTask(claim.run, claim.task, { status: 'completed', result: ++applications }, Date.now()),
  )
  await held.rollBack()
  await held.release()

  expect((await started(1)).results).toEqual([2])
})

test.for(rollbacks)('a rule is applied again to what is committed, after %s', async (how) => {
  const { database, claim, heard, setByCaller } = await nodeWithClaim()
  const held = await holdCommits(database)
  const seen: string[][] = []

  void setByCaller('answer')
  const changed = claim.change(() => {
    seen.push(stepsOf(claim))
    claim.run.setStep(claim.task, 'own', done)
  })
  await held.rollBack(how)
  await held.release()
  await changed

  expect({ seen, heard }).toEqual({ seen: [['answer'], []], heard: [] })
})

test.for(['running', 'released'])(
  'a %s claim is stopped before a change resolves that was rolled back for good',
  async (state) => {
    const { database, run_id, claim, heard } = await nodeWithClaim()
    const other = await openEngine({ cluster: { ...database, role: 'api' } })
    afterUse(() => other.close())
    const held = await holdCommits(database)

    const changed = claim
      .change(() => claim.run.setStep(claim.task, 'own', done))
      .then(() => heard.push('resolved'))
    if (state === 'released') claim.release(() => pauseTask(claim.run, claim.task, Date.now()))
    const writer = await held.waiterFor()
    const cancelled = other.call('runs.cancel', { run_id, force: true })
    await held.waiterFor(writer)
    await held.rollBack()
    await held.release()
    await Promise.all([changed, cancelled])

    expect(heard).toEqual(['lost', 'resolved'])
  },
)

test('once a change has been refused, the later ones of its claim are not applied', async () => {
  const { backend, run_id, claim, heard } = await nodeWithClaim()

  await Promise.all([
    claim.change(() => {
      throw new Error('This cannot be stored.')
    }),
    claim.change(() => claim.run.setStep(claim.task, 'later', done)),
  ])

  expect(heard).toEqual(['lost'])
  expect(await backend.readRun(run_id, () => stepsOf(claim))).toEqual([])
})

test('a task does not start if the transaction that claims it also ends it', async () => {
  const rolledBack = new Deferred()
  const logger = { ...quiet, error: () => rolledBack.resolve() }
  const { database, engine, backend, starts, work } = await node(logger)
  const { run_id } = await engine.handleExecute({ executor: 'echo' })
  const held = await holdCommits(database, 'SELECT FROM runs FOR UPDATE')
  await work()

  // The claim is tried again after the rollback, and the cancel joins its transaction.
  const cancelled = rolledBack.promise.then(() =>
    backend.changeRun(run_id, (run) => {
      const wasClaimed = run.tasks[0].state.running
      cancelTasks(run, run.tasks, { reason: 'Not wanted.', force: true }, Date.now())
      return wasClaimed
    }),
  )
  await held.rollBack()
  await held.release()

  expect(await cancelled).toBe(true)
  expect((await engine.handleStatus({ run_id })).status).toBe('cancelled')
  expect(starts).toHaveLength(0)
})
