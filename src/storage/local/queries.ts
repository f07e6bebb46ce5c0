import type { RunSummary } from '../../core/model/run.js'
import type { StoredTask } from '../../core/model/stored.js'
import { storedTask, totalsOf, viewSummary } from '../../core/run/views.js'
import { compareTasks, pageOf, runFilter, runOrder, taskFilter } from '../matching.js'
import { columnsOf, readRunRow, readTaskRow, runColumns } from '../rows.js'
import type { Page, RunQuery, StatusCounts, Store, TaskQuery } from '../store.js'
import type { LargeValues } from '../values/large-values.js'
import type { Committer } from './committer.js'
import type { LiveRun } from './live-run.js'
import type { LiveRuns } from './live-runs.js'

/** The rows of the store that can be on a page, once `live` more are sorted in among them. */
function windowFor(
  { limit, offset = 0 }: Page,
  live: number,
): Required<Pick<Page, 'offset'>> & Page {
  const skipped = Math.max(offset - live, 0)
  return { offset: skipped, limit: limit === undefined ? undefined : offset - skipped + limit }
}

/** Lists and counts over both the runs in memory and the store's tables. */
export class Queries {
  constructor(
    private readonly store: Store,
    private readonly runs: LiveRuns,
    private readonly committer: Committer,
    private readonly values: LargeValues,
  ) {}

  findTasks(query: TaskQuery): Promise<StoredTask[]> {
    return this.overBoth(async (seen) => {
      const live = this.liveTasks(query, seen)
      const window = windowFor(query, live.length)
      const rows = await this.store.findTasks({ ...query, ...window })
      const stored = rows.map((row) => readTaskRow(row, this.values))
      const all = live.concat(stored).toSorted((a, b) => compareTasks(a.def, b.def))
      return pageOf(all, { limit: query.limit, offset: (query.offset ?? 0) - window.offset })
    })
  }

  countTasks(query: TaskQuery): Promise<StatusCounts> {
    return this.overBoth(async (seen) => {
      const live = this.liveTasks(query, seen)
      const counts = await this.store.countTasks(query)
      for (const { state } of live) counts[state.status] = (counts[state.status] ?? 0) + 1
      return counts
    })
  }

  findRuns(query: RunQuery): Promise<RunSummary[]> {
    return this.overBoth(async (seen) => {
      const live = this.liveRuns(query, seen).map(({ run }) => {
        const { header } = run
        const totals = totalsOf(run)
        return { ...runColumns(run), view: () => viewSummary(header, totals) }
      })
      const window = windowFor(query, live.length)
      const rows = await this.store.findRuns({ ...query, ...window })
      const stored = rows.map((row) => ({ ...row, view: () => readRunRow(row) }))
      const all = live.concat(stored).toSorted(runOrder(query))
      return pageOf(all, { limit: query.limit, offset: (query.offset ?? 0) - window.offset }).map(
        (run) => run.view(),
      )
    })
  }

  countRuns(query: RunQuery): Promise<number> {
    return this.overBoth(
      async (seen) => this.liveRuns(query, seen).length + (await this.store.countRuns(query)),
    )
  }

  /** Answers only once the live runs that `read` looked at are durable as it saw them. */
  private async overBoth<T>(read: (seen: Set<LiveRun>) => Promise<T>): Promise<T> {
    const seen = new Set<LiveRun>()
    const answer = await this.committer.archiver.withTablesStill(() => read(seen))
    for (const live of seen) await this.committer.acknowledged(live)
    return answer
  }

  private liveRuns(query: RunQuery, seen: Set<LiveRun>): LiveRun[] {
    // Retention asks this way, and can only remove what is in the tables.
    if (query.ended_before !== undefined) return []
    const matches = runFilter(query)
    const found = [...this.runs.byId.values()].filter(
      (live) => live.stored && matches({ ...runColumns(live.run), asking: live.run.asking }),
    )
    for (const live of found) if (live.commit) seen.add(live)
    return found
  }

  private liveTasks(query: TaskQuery, seen: Set<LiveRun>): StoredTask[] {
    const matches = taskFilter(query)
    const candidates =
      query.tree_ids?.map((id) => this.runs.byTree.get(id)) ?? this.runs.byId.values()
    const found: StoredTask[] = []
    for (const live of candidates) {
      if (!live?.stored) continue
      for (const task of live.run.tasks) {
        if (query.root_only && task.def.parent_id !== undefined) continue
        if (!matches(Object.assign(columnsOf(task.def), { status: task.state.status }))) continue
        found.push(storedTask(live.run, task))
        if (live.commit) seen.add(live)
      }
    }
    return found
  }
}
