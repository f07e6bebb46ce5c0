import { TaskState, type ListTasksRequest, type ListTasksResponse } from '@a2a-js/sdk'
import { z } from 'zod'
import { invalid } from '../../src/core/errors.js'
import type { RunSummary } from '../../src/core/model/run.js'
import type { ParamsOf } from '../../src/core/operations/table.js'
import { REJECTED } from '../../src/core/task-error.js'
import { bareTask, isShownAt, readRun, toTask } from './task.js'
import type { Source } from './view.js'

/** Storage cannot filter by skill, so a skill's tasks are looked for among this many of the latest. */
const SEARCHED_RUNS = 10_000

const filters: Partial<Record<TaskState, ParamsOf<'runs.count'>>> = {
  [TaskState.TASK_STATE_UNSPECIFIED]: {},
  [TaskState.TASK_STATE_SUBMITTED]: { status: 'pending' },
  [TaskState.TASK_STATE_WORKING]: { status: 'in_progress', asking: false },
  [TaskState.TASK_STATE_INPUT_REQUIRED]: { status: 'in_progress', asking: true },
  [TaskState.TASK_STATE_COMPLETED]: { status: 'completed' },
  [TaskState.TASK_STATE_FAILED]: { status: 'failed', error_type_not: REJECTED },
  [TaskState.TASK_STATE_REJECTED]: { status: 'failed', error_type: REJECTED },
  [TaskState.TASK_STATE_CANCELED]: { status: 'cancelled' },
}

const cursorSchema = z.object({ at: z.iso.datetime(), id: z.string() })
type Cursor = z.infer<typeof cursorSchema>

function readToken(token: string): Cursor {
  try {
    return cursorSchema.parse(JSON.parse(Buffer.from(token, 'base64url').toString()))
  } catch {
    throw invalid('pageToken must be the nextPageToken of an earlier page.')
  }
}

/** The first `limit` runs after the cursor, and how many there are on all pages. */
async function findRuns(
  filter: ParamsOf<'runs.count'>,
  before: Cursor | undefined,
  limit: number,
  source: Source,
): Promise<{ found: RunSummary[]; count: number }> {
  const { core, caller } = source
  const query = { ...filter, order: 'updated_at' } as const
  if (source.skill === undefined) {
    const found = await core.call('runs.list', { ...query, before, limit }, caller)
    return { found, ...(await core.call('runs.count', filter, caller)) }
  }
  const latest = await core.call('runs.list', { ...query, limit: SEARCHED_RUNS }, caller)
  const own = latest.filter((run) => isShownAt(source, run))
  const isAfterCursor = ({ updated_at, id }: RunSummary): boolean =>
    !before || updated_at < before.at || (updated_at === before.at && id < before.id)
  return { found: own.filter(isAfterCursor).slice(0, limit), count: own.length }
}

/** Latest update first. The token names the last task seen, so new tasks do not shift later pages. */
export async function listTasks(
  request: ListTasksRequest,
  source: Source,
): Promise<ListTasksResponse> {
  const { pageSize = 50, pageToken, statusTimestampAfter, historyLength, status } = request
  if (!Number.isInteger(pageSize) || pageSize < 1 || pageSize > 100)
    throw invalid('pageSize must be from 1 to 100.')
  const since = statusTimestampAfter ? new Date(statusTimestampAfter) : undefined
  if (since && Number.isNaN(since.getTime()))
    throw invalid('statusTimestampAfter must be a time in ISO 8601.')
  if (status === TaskState.TASK_STATE_AUTH_REQUIRED)
    return { tasks: [], nextPageToken: '', pageSize, totalSize: 0 }
  if (!filters[status]) throw invalid('status must be a task state, such as TASK_STATE_WORKING.')

  const filter = {
    ...filters[status],
    context_id: request.contextId || undefined,
    updated_since: since?.toISOString(),
  }
  const before = pageToken ? readToken(pageToken) : undefined
  const { found, count } = await findRuns(filter, before, pageSize + 1, source)
  const page = found.slice(0, pageSize)
  const runs = await Promise.all(page.map((summary) => readRun(summary, source)))
  const last = found.length > pageSize ? page.at(-1) : undefined
  return {
    tasks: await Promise.all(
      runs.map(async (run) =>
        request.includeArtifacts
          ? toTask(run, source, historyLength)
          : bareTask(run, source, historyLength),
      ),
    ),
    nextPageToken: last
      ? Buffer.from(JSON.stringify({ at: last.updated_at, id: last.id })).toString('base64url')
      : '',
    pageSize,
    totalSize: count,
  }
}
