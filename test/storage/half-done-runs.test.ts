// Runs that an earlier release stored half done finish with the right values, and repeat no work.
import { describe, expect, test } from 'vitest'
import { openTestEngine, VirtualClock } from '../../src/testing/index.js'
import { halfDoneExecutors } from '../fixtures/formats/half-done-programs.mjs'
import { afterUse, forFile } from '../support/clean-up.js'
import { restore, unpacked } from './stored-fixtures.js'

const before = (label) => `${label} before`
const later = (label) => `${label} later`

const slept = [before('first'), later('second')]
const recovered = [before('first'), later('flaky')]
const children = [before('child'), { sleeps: slept, child: before('child') }]
const recoveredChildren = { child: before('child'), fails: recovered }
const receipts = ['ann', 'bob', 'cy'].flatMap((who) => [before(`find ${who}`), before(who)])
const looped = [...receipts, later('find di'), later('di')]
const fellBack = [['Busy', 'busy', before('other')], 'late']
const published = [before('other'), later('publish')]
const oddNames = ['0', '1', '2', '3', '4', '5', '6', '7', 'inner'].map(before)

// The results say which release did each piece of work.
// oxfmt-ignore
const liveRuns = [
  ['sleeps', 'sleeps', slept],
  ['polls', 'polls', [before('submit'), before('upload'), later('render')]],
  ['asks a question', 'asks', [before('first'), 'late', later('second')]],
  ['asks a second question of the same name', 'asksTwice', ['early', before('fee'), 'late']],
  ['was answered and has not woken', 'asks, answered', [before('first'), 'early', later('second')]],
  ['waits for children', 'waitsForChildren', children],
  ['waits for a retry', 'fails, retrying', recovered],
  ['waits for a retry of a child', 'hasFailingChild, retrying', recoveredChildren],
  ['waits for a retry after a paid fallback', 'fallsBackAndFails, retrying', published],
  ['was killed inside a step', 'hangs', [before('first'), later('slow')]],
  ['was killed inside a nested step', 'hangsNested', [before('one'), [before('two'), later('slow')], later('three')]],
  ['has finished a nested paid step', 'finishesNested', [before('inner'), 'late', later('last')]],
  ['repeats names in a loop', 'loops', looped],
  ['has parallel branches', 'branches', [
    [before('deposit ann'), later('ann')],
    [before('deposit bob'), before('bob')],
    [before('deposit cy'), later('cy')],
  ]],
  ['has "/" and "#" in its names', 'hasOddNames', [...oddNames, 'late', later('last')]],
  ['has caught a failure and paid for a fallback', 'fallsBack', fellBack],
  ['has spent part of its budget', 'spends', [before('first'), 'late', later('second'), 'budget_exceeded']],
] as const

// oxfmt-ignore
const endedRuns = [
  ['failed in a step', 'fails', recovered],
  ['failed in a paid step', 'isRefused', [before('first'), later('payment')]],
  ['failed in a child', 'hasFailingChild', recoveredChildren],
  ['failed after a paid fallback', 'fallsBackAndFails', published],
  ['failed at the end of a batch', 'failsAtEndOfBatch', [later('ann'), before('bob')]],
  ['was cancelled in a loop', 'loops, cancelled', looped],
  ['was cancelled with its children', 'waitsForChildren, cancelled', children],
  ['was cancelled after a paid fallback', 'fallsBack, cancelled', fellBack],
] as const

/** The work that a result shows as done after the upgrade. No other work may have been done. */
function laterWorkIn(result) {
  return Array.from(JSON.stringify(result).matchAll(/"([^"]+) later"/g), ([, label]) => label)
}

async function openFixture(name) {
  const { killed_at, runs } = JSON.parse(String(unpacked(name, 'runs.json')))
  const { dataDir, env } = await restore(name)
  const effects: { runId: string; label: string }[] = []
  const noteEffect = (runId, label) => effects.push({ runId, label })
  const engine = await openTestEngine({
    ...(env.DATABASE_URL ? { cluster: { url: env.DATABASE_URL, nodeId: 'fixture' } } : { dataDir }),
    clock: new VirtualClock(killed_at),
    executors: halfDoneExecutors({ isLater: true, noteEffect, noteHanging: undefined }),
  })
  afterUse(() => engine.close({ grace: 0 }))

  async function finish(run_id) {
    const run = await engine.finish(run_id)
    if (run.input_requests.length > 0) {
      await engine.call('tasks.input', { run_id, value: 'late' })
      return finish(run_id)
    }
    if (run.completed_at === null) {
      // A cluster takes a moment to find the tasks that a killed node was running.
      await engine.handleStatus({ run_id, wait: 0.2 })
      return finish(run_id)
    }
    const labels = effects.filter(({ runId }) => runId === run_id).map(({ label }) => label)
    const { status, error, error_type, result } = run
    return { status, error, error_type, result, work: labels.toSorted() }
  }
  const resume = async (run_id, options = {}) =>
    finish((await engine.call('runs.resume', { run_id, ...options })).run_id)
  return { runs, finish, resume }
}

function completion(result) {
  const work = laterWorkIn(result).toSorted()
  return { status: 'completed', error: null, error_type: null, result, work }
}

describe.each(['duckdb-half-done-1', 'postgres-half-done-1'])('in the store %s', (name) => {
  const store = forFile(() => openFixture(name))

  test.each(liveRuns)('a run that %s finishes', async (_state, key, result) => {
    expect(await store.finish(store.runs[key])).toEqual(completion(result))
  })

  test.each(endedRuns)('a run that %s can be resumed', async (_state, key, result) => {
    expect(await store.resume(store.runs[key])).toEqual(completion(result))
  })

  test('a run that was killed inside a once step pays again only when told to', async () => {
    const runId = store.runs.hangsPaying

    expect(await store.finish(runId)).toMatchObject({ error_type: 'interrupted', work: [] })
    expect(await store.resume(runId, { retry_interrupted: true })).toEqual(
      completion([before('first'), later('payment')]),
    )
  })
})
