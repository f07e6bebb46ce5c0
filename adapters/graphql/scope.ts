// What the resolvers below one root field share. Each level of a query costs one call, whatever its width.
import DataLoader from 'dataloader'
import { GraphQLError } from 'graphql'
import type { Artifact } from '../../src/artifacts/artifact.js'
import type { Caller } from '../../src/core/caller.js'
import type { CallParams, CallResult, Core } from '../../src/core/core.js'
import { asApflowError } from '../../src/core/errors.js'
import { groupBy } from '../../src/core/group-by.js'
import type { RunSummary } from '../../src/core/model/run.js'
import type { Task } from '../../src/core/model/task.js'
import type { Budget } from './limits.js'

export interface Session {
  core: Core
  caller: Caller | undefined
  /** Is told of each root field after the first. */
  admit?: (calls: number) => unknown
  /** Aborts when the client has left. */
  signal?: AbortSignal
}

/** A value on its way through the resolvers. */
export interface Node<Value = unknown> {
  value: Value
  scope: Scope
  /** Below a run: its tasks as they were, which may have run again since. */
  tree?: TaskIndex
}

const PAGE = 10_000
const RUNS_PAGE = 1000

export class TaskIndex {
  readonly byId: Map<string | null, Task>
  readonly byParent: Map<string | null, Task[]>

  constructor(tasks: readonly Task[]) {
    this.byId = new Map(tasks.map((task) => [task.id, task]))
    const oldestFirst = tasks.toSorted(
      (a, b) => Date.parse(a.created_at) - Date.parse(b.created_at),
    )
    this.byParent = groupBy(oldestFirst, ({ parent_id }) => parent_id)
  }
}

export function asGraphqlError(thrown: unknown): GraphQLError {
  if (thrown instanceof GraphQLError) return thrown
  const { code, message } = asApflowError(thrown)
  return new GraphQLError(message, { extensions: { code } })
}

const MOST_ROWS = 200_000

async function allPages<Item>(
  read: (page: { limit: number; offset: number }) => Promise<Item[]>,
): Promise<Item[]> {
  let all: Item[] = []
  while (all.length < MOST_ROWS) {
    const page = await read({ limit: PAGE, offset: all.length })
    all = all.concat(page)
    if (page.length < PAGE) return all
  }
  const message = `The answer would draw on over ${MOST_ROWS} rows. Ask about fewer trees or runs at once.`
  throw new GraphQLError(message, { extensions: { code: 'limit_exceeded' } })
}

export class Scope {
  private readonly runLoaders = new Map<number, DataLoader<string, RunSummary[]>>()

  readonly trees = this.loader(async (root_task_ids) => {
    const tasks = await allPages((page) =>
      this.call('tasks.list', { root_task_ids, root_only: false, ...page }),
    )
    const groups = groupBy(tasks, ({ task_tree_id }) => task_tree_id)
    return root_task_ids.map((id) => new TaskIndex(groups.get(id) ?? []))
  })

  readonly artifactsOfRuns = this.loader((ids) => this.artifacts(ids, 'run_id'))
  readonly artifactsBelow = this.loader((ids) => this.artifacts(ids, 'parent_id'))

  constructor(
    private readonly session: Session,
    readonly budget: Budget,
  ) {}

  async call<Name extends string>(name: Name, params: CallParams<Name>): Promise<CallResult<Name>> {
    try {
      return await this.session.core.call(name, params, this.session.caller)
    } catch (error) {
      throw asGraphqlError(error)
    }
  }

  latestRuns(treeId: string, limit: number): Promise<RunSummary[]> {
    const loader = this.runLoaders.get(limit) ?? this.loader((ids) => this.runs(ids, limit))
    this.runLoaders.set(limit, loader)
    return loader.load(treeId)
  }

  private loader<Value>(read: (ids: string[]) => Promise<Value[]>): DataLoader<string, Value> {
    return new DataLoader((ids) => read([...ids]), { maxBatchSize: PAGE })
  }

  /** A tree that has enough drops out, so one with years of runs costs no more than a page. */
  private async runs(treeIds: string[], limit: number): Promise<RunSummary[][]> {
    const found = new Map(treeIds.map((id): [string, RunSummary[]] => [id, []]))
    let before: { at: string; id: string } | undefined
    for (let root_task_ids = treeIds; root_task_ids.length > 0;) {
      const page = await this.call('runs.list', { root_task_ids, before, limit: RUNS_PAGE })
      for (const run of page) found.get(run.root_task_id)?.push(run)
      const last = page[RUNS_PAGE - 1]
      if (!last) break
      before = { at: last.created_at, id: last.id }
      root_task_ids = root_task_ids.filter((id) => (found.get(id)?.length ?? 0) < limit)
    }
    return Array.from(found.values(), (runs) => runs.slice(0, limit))
  }

  private async artifacts(ids: string[], link: 'run_id' | 'parent_id'): Promise<Artifact[][]> {
    const filter = link === 'run_id' ? { run_ids: ids } : { parent_ids: ids }
    const all = await allPages(
      async (page) => (await this.call('artifacts.list', { ...filter, ...page })).items,
    )
    const groups = groupBy(all.toReversed(), (artifact) => artifact[link])
    return ids.map((id) => groups.get(id) ?? [])
  }
}
