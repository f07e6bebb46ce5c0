import { getHeapStatistics } from 'node:v8'
import { defaultLimits, type Limits } from './limits.js'

/** The defaults of the limits that protect the heap. A small heap gets lower ones. */
export function heapLimits(): Pick<Limits, 'run_bytes' | 'read_bytes'> {
  const heap = getHeapStatistics().heap_size_limit
  return {
    run_bytes: Math.min(defaultLimits.run_bytes, Math.floor(heap / 4)),
    // A reply is in memory several times: as values, as JSON and on its way out.
    read_bytes: Math.min(defaultLimits.read_bytes, Math.floor(heap / 8)),
  }
}
