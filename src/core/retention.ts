import type { StoredArtifact } from '../artifacts/artifact.js'
import { DAY_MS } from './clock.js'
import type { RunSummary } from './model/run.js'
import type { Runtime } from './runtime.js'

const RUNS_PER_BATCH = 500

/** Locks every name, so that none of these trees is started or edited meanwhile. */
async function withLocks<T>(
  runtime: Runtime,
  names: readonly string[],
  work: () => Promise<T>,
): Promise<T> {
  const [name, ...rest] = names
  return name === undefined
    ? work()
    : runtime.backend.lock(name, () => withLocks(runtime, rest, work))
}

/** An artifact stays while one that is not expiring hangs below it. */
async function removeArtifacts({ artifacts }: Runtime, run_ids: string[]): Promise<void> {
  const doomed = new Map<string | null, StoredArtifact>()
  for (const stored of await artifacts.find({ run_ids })) doomed.set(stored.artifact.id, stored)
  if (doomed.size === 0) return
  const children = await artifacts.find({
    parent_ids: [...doomed.values()].map(({ artifact }) => artifact.id),
  })
  for (const child of children.filter(({ artifact }) => !doomed.has(artifact.id))) {
    for (
      let kept = doomed.get(child.artifact.parent_id);
      kept;
      kept = doomed.get(kept.artifact.parent_id)
    ) {
      doomed.delete(kept.artifact.id)
    }
  }
  await artifacts.removeAll([...doomed.values()])
}

/** A tree goes with its last run, unless someone stored it on purpose. */
async function removeRuns(runtime: Runtime, runs: readonly RunSummary[]): Promise<void> {
  const runIds = new Set(runs.map((run) => run.id))
  const tree_ids = [...new Set(runs.map((run) => run.root_task_id))].toSorted()
  await withLocks(
    runtime,
    tree_ids.map((id) => `tree ${id}`),
    async () => {
      const tasks = await runtime.backend.findTasks({ tree_ids })
      const staying = tasks.filter(
        ({ def, run_id }) => def.kept || (run_id !== undefined && !runIds.has(run_id)),
      )
      const keptTrees = new Set(staying.map(({ def }) => def.tree_id))
      const retire_tasks = tasks
        .filter(({ def }) => !keptTrees.has(def.tree_id))
        .map(({ def }) => def.id)
      await runtime.backend.write({ remove_runs: [...runIds], retire_tasks })
    },
  )
}

/** A resumed run carries results that point at the artifacts of the runs before it. */
async function isBuiltOn(runtime: Runtime, run: RunSummary, cutoff: number): Promise<boolean> {
  if (run.status === 'completed') return false
  const later = await runtime.backend.findRuns({ tree_ids: [run.root_task_id] })
  let heir = later.find((other) => other.resumed_from === run.id)
  for (let next = heir; next; next = later.find((other) => other.resumed_from === heir?.id))
    heir = next
  return (
    heir !== undefined && (heir.completed_at === null || Date.parse(heir.completed_at) >= cutoff)
  )
}

async function sweep(runtime: Runtime, days: number, signal: AbortSignal): Promise<void> {
  const cutoff = runtime.clock.now() - days * DAY_MS
  for (let offset = 0; !signal.aborted;) {
    const found = await runtime.backend.findRuns({
      ended_before: cutoff,
      limit: RUNS_PER_BATCH,
      offset,
    })
    const expired: RunSummary[] = []
    for (const run of found) if (!(await isBuiltOn(runtime, run, cutoff))) expired.push(run)
    if (expired.length > 0) {
      // Artifacts first: if the process dies in between, the next sweep finds the runs again.
      await removeArtifacts(
        runtime,
        expired.map((run) => run.id),
      )
      await runtime.outbox.removeOfRuns(expired.map((run) => run.id))
      await removeRuns(runtime, expired)
    }
    if (found.length < RUNS_PER_BATCH) return
    offset += found.length - expired.length
  }
}

/** Sweeps now and then every hour. Gives a function that stops it. */
export function startRetention(runtime: Runtime, days: number): () => Promise<void> {
  const stopper = new AbortController()
  let cancelTimer: (() => void) | undefined
  const round = async (): Promise<void> => {
    await sweep(runtime, days, stopper.signal).catch((error: unknown) => {
      runtime.logger.error({ err: error }, 'Removing old runs failed; trying again later')
    })
    if (stopper.signal.aborted) return
    const pause = Math.max(Math.min(DAY_MS / 24, days * DAY_MS), 1000)
    cancelTimer = runtime.clock.at(runtime.clock.now() + pause, () => {
      current = round()
    })
  }
  let current = round()
  return async () => {
    stopper.abort()
    cancelTimer?.()
    await current
  }
}
