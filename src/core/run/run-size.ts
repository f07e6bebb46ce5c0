// The limits on what one run keeps in memory and in its rows.
import { limitExceeded, type Limits } from '../limits.js'
import type { RunState } from './run-state.js'
import { failTasks } from './transitions.js'

/** The length of the run's JSON, in which a value that is on disk is only a reference. */
function measure({ header, tasks, events, messages }: RunState): number {
  let bytes = JSON.stringify(header).length
  for (const entry of [events, messages].flat()) bytes += JSON.stringify(entry).length
  for (const { def, state, steps } of tasks) {
    bytes += JSON.stringify([def, state]).length
    for (const step of steps ?? []) bytes += JSON.stringify(step).length
  }
  return bytes
}

/**
 * Fails a run that has outgrown the limit `run_bytes`, and tells it the limit on its result. Call it
 * while all of the run has been written, since only then have its large values moved to disk.
 */
export function enforceRunSize(run: RunState, limits: Limits, now: number): void {
  const limit = limits.run_bytes
  run.resultLimit = limits.read_bytes
  // The margin keeps a run that stays just below the limit from being measured at every change.
  if (run.writtenBytes <= Math.max(limit, run.measuredBytes * 1.05) || run.ended) return
  run.writtenBytes = run.measuredBytes = measure(run)
  if (run.measuredBytes <= limit) return
  const { code, message } = limitExceeded('The run holds too much data', 'run_bytes', limit)
  failTasks(run, { error: message, error_type: code }, now)
}
