// One round of the replay test: a program runs straight through, and again with disturbances.
import * as fc from 'fast-check'
import type { openDriver, Plan } from './driver.js'
import { areComparable, differencesOf, faultsOf } from './oracles.mjs'
import { layOut, outline, withDetour } from './program.mjs'
import { shapes } from './shapes.mjs'

const disturbance = fc.record({
  kind: fc.constantFrom('wait', 'kill', 'kill', 'retry', 'cancel'),
  point: fc.noBias(fc.nat(999)),
})

export const trials = fc.record({
  shape: shapes,
  disturbances: fc.array(disturbance, { minLength: 1, maxLength: 2 }),
  recovery: fc.constantFrom('retry', 'resume'),
  timing: fc.noShrink(fc.nat()),
})

type Drive = Awaited<ReturnType<typeof openDriver>>

export async function runTrial(drive: Drive, { shape, disturbances, recovery, timing }) {
  const program = layOut(shape)
  const straight = await drive(program, { timing, recovery, stops: [] })

  let changed = program
  const stops: Plan['stops'] = []
  for (const { kind, point } of disturbances) {
    if (kind === 'wait' || kind === 'retry') changed = withDetour(changed, kind, point)
    else stops.push({ kind, afterEvents: 1 + (point % straight.events.length) })
  }
  const disturbed = await drive(changed, { timing: timing + 1, recovery, stops })

  const straightFaults = faultsOf(straight)
  const isStraightWrong = straightFaults.length > 0
  const faults = isStraightWrong
    ? straightFaults
    : [...faultsOf(disturbed), ...differencesOf(straight, disturbed)]
  const shown = isStraightWrong ? straight : disturbed
  const report = () =>
    [
      ...new Set(faults.map((fault) => fault.join(': '))),
      `It goes on by ${recovery}, and is stopped by ${JSON.stringify(isStraightWrong ? [] : stops)}.`,
      outline(shown.program),
      ...shown.events.map(describeEvent),
    ].join('\n')
  return { faults, report, disturbed, wasCompared: areComparable(straight, disturbed) }
}

function describeEvent({ type, place, outcome, isLate, attemptId }, index) {
  const result = outcome && (outcome.error ? `error of ${outcome.error.error_type}` : 'value')
  const attempt = attemptId?.includes(' ') && `attempt ${attemptId.split(' ').at(-1)}`
  return [index + 1, type, place, result, attempt, isLate && '(late)'].filter(Boolean).join(' ')
}
