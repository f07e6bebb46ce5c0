// Generated executors must get the same values and have the same effects however they are replayed.
import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import { onPostgres } from '../support/postgres.js'
import { openDriver } from './replay/driver.js'
import { runTrial, trials } from './replay/trial.js'
import { seed, times } from './values.js'

const LONG = { timeout: times(120_000) }
const numRuns = times(onPostgres ? 20 : 200)

// These end a hang, or a long search for a smaller program, in time to report the program.
const bounds = {
  timeout: 60_000,
  interruptAfterTimeLimit: LONG.timeout - 10_000,
  markInterruptAsFailure: true,
}

test('waits, kills and retries change no value and repeat no payment', LONG, async () => {
  const drive = await openDriver()
  let completed = 0
  let compared = 0

  const property = fc.asyncProperty(trials, async (trial) => {
    const { faults, report, disturbed, wasCompared } = await runTrial(drive, trial)
    if (faults.length > 0) throw new Error(report())
    if (disturbed.run.status === 'completed') completed++
    if (wasCompared) compared++
  })
  await fc.assert(property, { seed, numRuns, ...bounds })

  // Runs that end in a permitted failure prove little, so they must not be the rule.
  expect(completed).toBeGreaterThan(numRuns / 3)
  expect(compared).toBeGreaterThan(0)
})
