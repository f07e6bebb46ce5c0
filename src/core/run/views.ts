// Turns stored shapes into what callers see.
import { isoOrNull, isoTime } from '../clock.js'
import { cloneJson } from '../json.js'
import { largeFieldsOf, withoutLargeFields } from '../model/large-fields.js'
import type { EventType, InputRequest, Run, RunEvent, RunSummary } from '../model/run.js'
import type { RunHeader, StoredTask } from '../model/stored.js'
import { DEFAULT_PRIORITY, type Task, type Usage } from '../model/task.js'
import { ReadBudget } from '../read-budget.js'
import { refusalOfResult, resultOf, resultTaskOf } from './outcome.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'

export function viewTask({ def, state, run_id }: StoredTask): Task {
  const { schedule } = def
  const task: Task = {
    id: def.id,
    key: def.key,
    name: def.name ?? def.key,
    parent_id: def.parent_id ?? null,
    task_tree_id: def.tree_id,
    run_id: run_id ?? null,
    user_id: def.user_id ?? null,
    executor: def.executor ?? null,
    status: state.status,
    priority: def.priority ?? DEFAULT_PRIORITY,
    dependencies: cloneJson(def.dependencies) ?? [],
    inputs: cloneJson(def.inputs) ?? {},
    params: cloneJson(def.params) ?? null,
    schemas: cloneJson(def.schemas) ?? null,
    result: cloneJson(state.result) ?? null,
    error: state.error ?? null,
    error_type: state.error_type ?? null,
    progress: state.progress ?? (state.status === 'completed' ? 1 : 0),
    attempt: state.attempt ?? 0,
    waiting_for: cloneJson(state.waiting_for) ?? null,
    skipped: state.skipped ?? false,
    usage: cloneJson(state.usage) ?? null,
    metrics: cloneJson(state.metrics) ?? null,
    timeout: def.timeout ?? null,
    retry: cloneJson(def.retry) ?? null,
    condition: def.condition ?? null,
    enabled: !def.disabled,
    labels: cloneJson(def.labels) ?? null,
    metadata: cloneJson(def.metadata) ?? null,
    placement: cloneJson(def.placement) ?? null,
    has_children: def.has_children ?? false,
    has_references: def.has_references ?? false,
    origin_type: def.origin_type ?? 'create',
    original_task_id: def.original_task_id ?? null,
    created_at: isoTime(def.created_at),
    started_at: isoOrNull(state.started_at),
    updated_at: isoTime(state.updated_at ?? def.created_at),
    completed_at: isoOrNull(state.completed_at),
    schedule_type: schedule?.type ?? null,
    schedule_expression: schedule?.expression ?? null,
    schedule_enabled: schedule?.next_run_at !== undefined,
    schedule_timezone: schedule?.timezone ?? null,
    schedule_missed: schedule?.missed ?? null,
    schedule_overlap: schedule?.overlap ?? null,
    schedule_start_at: isoOrNull(schedule?.start_at),
    schedule_end_at: isoOrNull(schedule?.end_at),
    next_run_at: isoOrNull(schedule?.next_run_at),
    last_run_at: isoOrNull(schedule?.last_run_at),
    max_runs: schedule?.max_runs ?? null,
    run_count: schedule?.run_count ?? 0,
  }
  return def.fields ? Object.assign(task, cloneJson(def.fields)) : task
}

/** One task of several in a reply. If its large values no longer fit, it names them instead. */
export function viewTaskWithin(budget: ReadBudget, task: StoredTask): Task {
  const { def, state, run_id } = task
  if (budget.take(def, state)) return viewTask(task)
  const view = viewTask({ def: withoutLargeFields(def), state: withoutLargeFields(state), run_id })
  const large = [def, state].flatMap((part) => [...(largeFieldsOf(part)?.keys() ?? [])])
  return Object.assign(view, { omitted_fields: large.filter((name) => name in view) })
}

export function viewTasks(tasks: readonly StoredTask[]): Task[] {
  const budget = new ReadBudget()
  return tasks.map((task) => viewTaskWithin(budget, task))
}

export function storedTask(run: RunState, { def, state }: TaskNode): StoredTask {
  return { def, state, run_id: run.header.id }
}

/** What a summary needs beside the header; stored with an ended run. */
export interface RunTotals {
  task_count: number
  progress: number
  updated_at: number
  usage?: Usage
}

export function totalsOf(run: RunState): RunTotals {
  return {
    task_count: run.tasks.length,
    progress: Math.round((run.progressSum / run.tasks.length) * 1e4) / 1e4,
    updated_at: run.updatedAt,
    usage: run.usage,
  }
}

export function viewSummary(header: RunHeader, totals: RunTotals): RunSummary {
  return {
    id: header.id,
    root_task_id: header.tree_id,
    name: header.name,
    user_id: header.user_id ?? null,
    context_id: header.context_id ?? header.id,
    original_task_id: header.original_task_id ?? null,
    resumed_from: header.resumed_from ?? null,
    trigger: header.trigger
      ? { ...header.trigger, due_at: isoOrNull(header.trigger.due_at) }
      : null,
    status: header.status,
    progress: totals.progress,
    error: header.error ?? null,
    error_type: header.error_type ?? null,
    usage: cloneJson(totals.usage) ?? null,
    budget: header.budget ?? null,
    task_count: totals.task_count,
    demo_mode: header.demo ?? false,
    created_at: isoTime(header.created_at),
    started_at: isoOrNull(header.started_at),
    updated_at: isoTime(totals.updated_at),
    completed_at: isoOrNull(header.completed_at),
  }
}

export function inputRequestsOf(run: RunState): InputRequest[] {
  return run.askingTasks.flatMap((task) =>
    task.openQuestions.map(([name, { prompt = '', schema, wake_at }]) => ({
      task_id: task.def.id,
      name,
      prompt,
      schema: cloneJson(schema),
      until: isoOrNull(wake_at) ?? undefined,
    })),
  )
}

function streamedText({ streamed, tasks }: RunState): Record<string, string> {
  if (!streamed) return {}
  return Object.fromEntries(
    Array.from(streamed, ([index, text]) => [tasks[index]?.def.id ?? '', text]),
  )
}

/** A run that did not complete can be read even if what its tasks have left is too large. */
function viewResult({ header, top }: RunState): unknown {
  if (header.status !== 'completed' && refusalOfResult(top)) return null
  return cloneJson(resultOf(top))
}

export function viewRun(run: RunState, withTasks = true): Run {
  const budget = new ReadBudget()
  const messages = run.messages.filter((message) => budget.take(message))
  const view: Run = Object.assign(viewSummary(run.header, totalsOf(run)), {
    params: cloneJson(run.header.params) ?? {},
    result: run.ended ? viewResult(run) : null,
    input_requests: inputRequestsOf(run),
    artifacts: Array.from(run.artifacts?.values() ?? [], cloneJson),
    streamed_text: streamedText(run),
    messages: messages.map(({ message }) => cloneJson(message)),
    last_seq: run.events.length,
    tasks: withTasks ? run.tasks.map((task) => viewTaskWithin(budget, storedTask(run, task))) : [],
  })
  if (messages.length < run.messages.length)
    view.omitted_messages = run.messages.length - messages.length
  const resultTask = run.streamed && resultTaskOf(run.top)
  if (resultTask) view.result_task_id = resultTask.def.id
  if (run.header.reply) view.reply = { ...run.header.reply }
  return view
}

export function endsTask(type: EventType): boolean {
  return type === 'task_completed' || type === 'task_failed' || type === 'task_cancelled'
}

/** The events after `after`, up to and including `upTo`; fewer if their results are too large together. */
export function viewEvents(run: RunState, after: number, upTo: number): RunEvent[] {
  const budget = new ReadBudget()
  const wanted = run.events.slice(after, upTo)
  const firstTooLarge = wanted.findIndex(({ type, task = -1 }) => {
    const ended = endsTask(type) ? run.tasks[task] : undefined
    return ended && !budget.take(ended.state)
  })
  const events = firstTooLarge === -1 ? wanted : wanted.slice(0, firstTooLarge)
  return events.map(({ type, at, task: index, ...detail }, offset) => {
    const task = index === undefined ? undefined : run.tasks[index]
    const event: RunEvent = {
      run_id: run.header.id,
      seq: after + offset + 1,
      type,
      task_id: task?.def.id ?? run.header.tree_id,
      key: task?.def.key ?? null,
      status: 'in_progress',
      timestamp: isoTime(at),
      final: type === 'final',
      ...cloneJson(detail),
    }
    if (task && !endsTask(type)) return event
    // An ended task never changes within its run, so its end need not be stored twice.
    const { status, error, error_type } = task?.state ?? run.header
    event.status = status
    event.result = (task ? cloneJson(task.state.result) : viewResult(run)) ?? null
    if (error !== undefined) event.error = error
    if (error_type !== undefined) event.error_type = error_type
    if (task?.state.skipped) event.skipped = true
    return event
  })
}
