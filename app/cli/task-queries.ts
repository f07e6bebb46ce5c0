import { setTimeout as delay } from 'node:timers/promises'
import type { Core } from '../../src/core/core.js'
import { invalid } from '../../src/core/errors.js'
import type { Task } from '../../src/core/model/task.js'
import { noSuchTask } from '../../src/core/operations/operation.js'
import type { TaskTree } from '../../src/core/operations/task-queries.js'
import { number } from '../config/kinds.js'
import { wantsColor } from '../config/layers.js'
import { exitCodes } from './exit.js'
import { optional, pageOf, pairOf, statusOf, type PageFlags } from './flag-values.js'
import { follow } from './follow.js'
import { fields, moment, percent, render, table, wantsJson, type OutputFlags } from './output.js'
import { printAnswer, withCore, type Session } from './reach.js'
import { plain } from './terminal-text.js'
import { renderTasks } from './tree-view.js'

export interface TaskFilterFlags extends OutputFlags, PageFlags {
  userId?: string
  status?: string
  label?: string[]
  rootOnly?: boolean
  allTasks?: boolean
}

export interface WatchFlags extends OutputFlags {
  taskId?: string
  all?: boolean
  userId?: string
  interval?: string
}

export function taskTable(tasks: readonly Task[]): string {
  return table(
    tasks,
    {
      ID: (task) => task.id,
      NAME: (task) => task.name,
      STATUS: (task) => task.status,
      DONE: (task) => percent(task.progress),
      EXECUTOR: (task) => task.executor,
      CREATED: (task) => moment(task.created_at),
    },
    'No tasks.',
  )
}

function filterOf({ userId, status, label }: TaskFilterFlags): {
  user_id?: string
  status?: Task['status']
  labels?: Record<string, string>
} {
  const labels = label && Object.fromEntries(label.map((pair) => pairOf('--label', pair)))
  return { user_id: userId, status: statusOf(status), labels }
}

export async function requireTask(core: Core, task_id: string): Promise<Task> {
  const task = await core.call('tasks.get', { task_id })
  if (!task) throw noSuchTask(task_id)
  return task
}

export function list(flags: TaskFilterFlags): Promise<void> {
  const params = { ...filterOf(flags), ...pageOf(flags), root_only: !flags.allTasks }
  return printAnswer(flags, ({ core }) => core.call('tasks.list', params), taskTable)
}

export function count(flags: TaskFilterFlags): Promise<void> {
  const params = { ...filterOf(flags), root_only: flags.rootOnly }
  return printAnswer(flags, ({ core }) => core.call('tasks.count', params), fields)
}

export function get(id: string, flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => requireTask(core, id), fields)
}

export function children(
  id: string | undefined,
  flags: OutputFlags & { parentId?: string },
): Promise<void> {
  const task_id = id ?? flags.parentId
  if (task_id === undefined) throw invalid('Give the id of the parent task.')
  return printAnswer(flags, ({ core }) => core.call('tasks.children', { task_id }), taskTable)
}

export function tree(task_id: string, flags: OutputFlags): Promise<void> {
  const draw = (root: TaskTree): string => {
    const nodes = [root]
    for (const node of nodes) for (const child of node.children) nodes.push(child)
    return renderTasks(
      nodes.map(({ task }) => task),
      wantsColor(process.stdout),
    )
  }
  return printAnswer(flags, ({ core }) => core.call('tasks.tree', { task_id }), draw)
}

export function showStatus(task_ids: string[], flags: OutputFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const found = await core.call('tasks.running.status', { task_ids })
    type Row = (typeof found)[number]
    const columns = {
      ID: (row: Row) => row.task_id,
      STATUS: (row: Row) => row.status,
      DONE: (row: Row) => percent(row.progress),
      ERROR: (row: Row) => row.error,
    }
    await out(render(flags, found, (rows) => table(rows, columns, '')))
    return found.some(({ status }) => status === 'not_found') ? exitCodes.badInput : 0
  })
}

/** Prints a line whenever a run moves on, until none is under way. */
async function watchAll({ core, out }: Session, flags: WatchFlags): Promise<number> {
  const seconds = optional(number(0.05, 3600), '--interval', flags.interval) ?? 1
  const shown = new Map<string, string>()
  let code = 0
  do {
    for (const status of ['pending', 'in_progress'] as const) {
      const live = await core.call('runs.list', { status, user_id: flags.userId, limit: 1000 })
      for (const { id } of live) shown.set(id, shown.get(id) ?? '')
    }
    for (const [run_id, before] of shown) {
      const run = await core.handleStatus({ run_id, include_tasks: false })
      const line = `${run_id}  ${run.status.padEnd(11)}  ${percent(run.progress).padStart(4)}  ${plain(run.name)}\n`
      if (line !== before) await out(wantsJson(flags) ? `${JSON.stringify(run)}\n` : line)
      if (run.completed_at === null) shown.set(run_id, line)
      else shown.delete(run_id)
      if (run.status === 'failed') code = exitCodes.failed
    }
    if (shown.size > 0) await delay(seconds * 1000)
  } while (shown.size > 0)
  console.error('No run is under way.')
  return code
}

export function watch(id: string | undefined, flags: WatchFlags): Promise<void> {
  const task_id = id ?? flags.taskId
  if ((task_id === undefined) === !flags.all) throw invalid('Give the id of a task, or --all.')
  return withCore(
    flags,
    async (session) => {
      if (task_id === undefined) return watchAll(session, flags)
      const run = await session.core.handleStatus({ task_id, include_tasks: false })
      return follow(session, run.id, flags, { owns: false })
    },
    { works: true },
  )
}
