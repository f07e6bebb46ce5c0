import { getHeapStatistics, setFlagsFromString } from 'node:v8'

const MB = 1024 * 1024
const SMALL_HEAP = 130 * MB
const SLACK_WHILE_SMALL = 110 * MB
const LEAST_PERCENT = 25

/**
 * On a large machine, V8 lets the heap grow to four times what is in use before it collects. It
 * takes only a percentage, and a low one makes a small heap slow, so that is set as the heap grows.
 */
export function limitHeapSlack(): void {
  const adjust = (): void => {
    const used = getHeapStatistics().used_heap_size
    const percent = used < SMALL_HEAP ? Math.round((100 * SLACK_WHILE_SMALL) / used) : LEAST_PERCENT
    setFlagsFromString(`--heap-growing-percent=${percent}`)
  }
  setInterval(adjust, 1000).unref()
}
