// A run as lines for a terminal.
import { groupBy } from '../../src/core/group-by.js'
import type { Run, RunEvent } from '../../src/core/model/run.js'
import type { Task } from '../../src/core/model/task.js'
import { marks, painter, plain } from './terminal-text.js'

const BAR_WIDTH = 12
const DEEPEST_INDENT = 10

function bar(fraction: number): string {
  const filled = Math.round(fraction * BAR_WIDTH)
  return `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ${Math.round(fraction * 100)}%`
}

function duration({ started_at, completed_at }: Task | Run): string {
  if (started_at === null) return ''
  const ms =
    (completed_at === null ? Date.now() : Date.parse(completed_at)) - Date.parse(started_at)
  return ms < 1000 ? `${ms} ms` : `${(ms / 1000).toFixed(1)} s`
}

function detailOf(task: Task, said: string | undefined): string {
  if (task.status === 'pending') return ''
  if (task.status !== 'in_progress') return task.error ?? duration(task)
  const { waiting_for, progress, attempt } = task
  const waiting =
    waiting_for &&
    `waiting for ${waiting_for.type}${waiting_for.name ? ` "${waiting_for.name}"` : ''}`
  return [
    progress > 0 && bar(progress),
    duration(task),
    attempt > 1 && `attempt ${attempt}`,
    waiting,
    said,
  ]
    .filter(Boolean)
    .join('  ')
}

/** Parents before their children, each with the lines that lead to it. */
function outline(tasks: readonly Task[]): { task: Task; branch: string }[] {
  const ids = new Set<string | null>(tasks.map(({ id }) => id))
  const children = groupBy(tasks, ({ parent_id }) => (ids.has(parent_id) ? parent_id : null))
  const rows: { task: Task; branch: string }[] = []
  const stack = (children.get(null) ?? [])
    .toReversed()
    .map((task) => ({ task, branch: '', indent: '' }))
  for (let row = stack.pop(); row; row = stack.pop()) {
    rows.push(row)
    const indent = row.indent.slice(0, 3 * DEEPEST_INDENT)
    for (const [index, task] of (children.get(row.task.id) ?? []).toReversed().entries()) {
      stack.push({
        task,
        branch: indent + (index === 0 ? '└─ ' : '├─ '),
        indent: indent + (index === 0 ? '   ' : '│  '),
      })
    }
  }
  return rows
}

export interface Screen {
  rows: number
  columns: number
  color: boolean
}

/** Every task, with its id. */
export function renderTasks(tasks: readonly Task[], inColor: boolean): string {
  const paint = painter(inColor)
  const lines = outline(tasks).map(({ task, branch }) => {
    const [mark, color] = marks[task.status]
    const detail = [task.id !== task.name && task.id, task.status, detailOf(task, undefined)]
      .filter(Boolean)
      .join('  ')
    return `${paint('gray', branch)}${paint(color, mark)} ${plain(task.name)}  ${paint('gray', plain(detail))}\n`
  })
  return lines.join('')
}

export function renderTree(run: Run, said: ReadonlyMap<string, string>, screen: Screen): string {
  const paint = painter(screen.color)
  const all = outline(run.tasks)
  const room = Math.max(screen.rows - 4, 1)
  // A tree that does not fit shows what is running or has failed.
  const notable = all.filter(
    ({ task }) => task.status === 'in_progress' || task.status === 'failed',
  )
  const shown = all.length <= room ? all : (notable.length > 0 ? notable : all).slice(0, room)
  const lines = shown.map(({ task, branch }) => {
    const [mark, color] = marks[task.status]
    const width = Math.max(screen.columns - branch.length - 5, 10)
    const name = plain(task.name).slice(0, width)
    const detail = plain(detailOf(task, said.get(task.id))).slice(0, width - name.length)
    return `${paint('gray', branch)}${paint(color, mark)} ${name}  ${paint(task.status === 'failed' ? 'red' : 'gray', detail)}`
  })
  if (shown.length < all.length)
    lines.push(paint('gray', `… and ${all.length - shown.length} more`))
  const ended = run.tasks.filter((task) => task.completed_at !== null).length
  const summary = `${bar(run.progress)}  ${ended}/${run.task_count} tasks  ${run.status.replace('_', ' ')}  ${duration(run)}`
  return [...lines, paint(marks[run.status][1], summary)].join('\n')
}

/** One event as a line for a log, if it is worth one. */
export function renderEvent({
  type,
  key,
  error,
  message,
  level,
  skipped,
  artifact,
}: RunEvent): string | undefined {
  const lines: Partial<Record<RunEvent['type'], string>> = {
    task_start: `started    ${key}`,
    task_completed: `completed  ${key}`,
    task_failed: `failed     ${key}: ${error}`,
    task_cancelled: `${skipped ? 'skipped  ' : 'cancelled'}  ${key}: ${error}`,
    task_retry: `retrying   ${key}: ${error}`,
    artifact: `saved      ${key}: ${artifact?.name} (${artifact?.id})`,
    log: `${level?.padEnd(9)}  ${key}: ${message}`,
  }
  return lines[type] && plain(lines[type])
}
