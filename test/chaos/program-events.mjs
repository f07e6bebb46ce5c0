// The events of each generated program are kept in a file beside the trace, where no kill can undo them.
import { randomInt } from 'node:crypto'
import { appendFileSync, readFileSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'

/** A generated sleep of one unit lasts this long. */
export const SECONDS_PER_UNIT = 0.03

const LONGEST_WORK_MS = 30

export function readEvents(tracePath, mark) {
  const text = readFileSync(`${tracePath}-${mark}`, { encoding: 'utf8', flag: 'a+' })
  const lines = text.split('\n').slice(0, -1)
  return lines.map((line) => JSON.parse(line))
}

/** What `programExecutor` needs in order to run the program of one order. */
export function worldOnDisk(tracePath, mark) {
  return {
    secondsPerUnit: SECONDS_PER_UNIT,
    record: (event) => appendFileSync(`${tracePath}-${mark}`, `${JSON.stringify(event)}\n`),
    tries: (at) =>
      readEvents(tracePath, mark).filter(({ type, place }) => type === 'began' && place === at)
        .length,
    pause: () => delay(randomInt(LONGEST_WORK_MS)),
  }
}
