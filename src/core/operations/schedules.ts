import { z } from 'zod'
import { afterRun } from '../../scheduler/decision.js'
import { readMoment } from '../../scheduler/expressions/moment.js'
import { nextRun, reviseSchedule } from '../../scheduler/schedule.js'
import { storeSchedule } from '../../scheduler/store-schedule.js'
import { timesFrom, timetableOf } from '../../scheduler/timetable.js'
import { UTC } from '../../scheduler/zone.js'
import { scheduleAttributes } from '../../storage/rows.js'
import { actingUser } from '../caller.js'
import { isoTime } from '../clock.js'
import { ApflowError } from '../errors.js'
import { scheduleSpecSchema, scheduleTypeSchema } from '../model/schedule.js'
import type { Schedule, StoredTask, TaskDefinition } from '../model/stored.js'
import { identifier, statusSchema, taskSchema, type Task } from '../model/task.js'
import { viewTask, viewTasks } from '../run/views.js'
import {
  operation,
  pageParams,
  refuseArchived,
  requireTask,
  taskIdParams,
  withTree,
  type Call,
} from './operation.js'

export const scheduleFilter = {
  user_id: identifier.optional(),
  schedule_type: scheduleTypeSchema.optional(),
  enabled_only: z.boolean().default(true),
}

const listParams = z.strictObject({
  ...scheduleFilter,
  status: statusSchema.optional(),
  ...pageParams,
})

export function findScheduled(
  {
    user_id,
    schedule_type,
    enabled_only,
    status,
    limit,
    offset,
  }: Partial<z.output<typeof listParams>>,
  { runtime, caller }: Call,
): Promise<StoredTask[]> {
  const attributes = scheduleAttributes({ type: schedule_type, enabled: enabled_only })
  return runtime.backend.findTasks({
    attributes,
    user_id: actingUser(caller, user_id),
    statuses: status && [status],
    limit,
    offset,
  })
}

function scheduleOf({ def }: StoredTask): Schedule {
  if (def.schedule) return def.schedule
  throw new ApflowError(
    'conflict',
    `Task "${def.key}" has no schedule. Set schedule_type and schedule_expression with tasks.update.`,
  )
}

/** `change` may also give a new state, which a task keeps only outside a live run. */
async function changeSchedule(
  id: string,
  call: Call,
  change: (schedule: Schedule) => { schedule: Schedule; state?: StoredTask['state'] },
): Promise<Task> {
  const { backend, scheduler } = call.runtime
  const stored = await withTree(id, call, (tree) => {
    refuseArchived(tree.task)
    const { schedule, state } = change(scheduleOf(tree.task))
    return storeSchedule(
      { ...tree, task: { ...tree.task, state: { ...tree.task.state, ...state } } },
      schedule,
      backend,
    )
  })
  if (!stored) return changeSchedule(id, call, change)
  scheduler.note([stored.def])
  return viewTask(stored)
}

const historyEntrySchema = z.object({
  outcome: z.enum(['started', 'missed', 'overlap', 'failed']),
  due_at: z.string(),
  until: z.string().optional().describe('The last due time, if the entry stands for several.'),
  count: z.number(),
  run_id: z.string().optional(),
  status: statusSchema.optional(),
  error: z.string().nullable(),
})

/** Runs that were started in other ways lie among those of the schedule. */
async function startedEntries(
  { id: task_id, tree_id }: TaskDefinition,
  wanted: number,
  { runtime }: Call,
): Promise<z.output<typeof historyEntrySchema>[]> {
  const entries: z.output<typeof historyEntrySchema>[] = []
  const limit = Math.max(wanted, 1000)
  for (let offset = 0; entries.length < wanted; offset += limit) {
    const runs = await runtime.backend.findRuns({ tree_ids: [tree_id], limit, offset })
    for (const { id: run_id, trigger, status, error } of runs) {
      if (trigger?.task_id !== task_id || !trigger.due_at) continue
      entries.push({ outcome: 'started', due_at: trigger.due_at, count: 1, run_id, status, error })
    }
    if (runs.length < limit) break
  }
  return entries
}

export const scheduleOperations = {
  'tasks.scheduled.list': operation({
    description: 'List the tasks that have a schedule, newest first.',
    params: listParams,
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    handler: async (params, call) => viewTasks(await findScheduled(params, call)),
  }),

  'tasks.scheduled.due': operation({
    description: 'List the scheduled tasks that are due and not under way, soonest first.',
    params: z.strictObject({
      before: z.string().optional().describe('Default: now.'),
      user_id: identifier.optional(),
      limit: pageParams.limit,
    }),
    result: z.array(taskSchema),
    access: 'user',
    effect: 'reads',
    async handler({ before, user_id, limit }, call) {
      const { clock, backend } = call.runtime
      const latest = before === undefined ? clock.now() : readMoment(before, UTC, 'start')
      const dueAt = ({ def }: StoredTask): number => def.schedule?.next_run_at ?? Infinity
      const all = await findScheduled({ user_id, enabled_only: true }, call)
      const due: Task[] = []
      for (const task of all
        .filter((one) => dueAt(one) <= latest)
        .toSorted((a, b) => dueAt(a) - dueAt(b))) {
        if (due.length === limit) break
        if (task.run_id === undefined || !(await backend.isLive(task.run_id)))
          due.push(viewTask(task))
      }
      return due
    },
  }),

  'tasks.scheduled.init': operation({
    description:
      'Work out next_run_at of an enabled schedule anew. Saving a schedule does that too.',
    params: taskIdParams.extend({
      from_time: z.string().optional().describe('The next run is the first after this.'),
    }),
    result: taskSchema,
    access: 'user',
    effect: 'acts',
    handler: ({ task_id, from_time }, call) =>
      changeSchedule(task_id, call, (schedule) => {
        const { next_run_at: pending, timezone } = schedule
        if (pending === undefined) return { schedule }
        // A time that has come and not fired yet is not given up unasked.
        const from =
          from_time === undefined
            ? Math.min(call.runtime.clock.now(), pending - 1)
            : readMoment(from_time, timezone, 'start')
        return { schedule: { ...schedule, next_run_at: nextRun(schedule, from) } }
      }),
  }),

  'tasks.scheduled.complete': operation({
    description: 'For an outside scheduler: count a run, and move on to the next due time.',
    params: taskIdParams.extend({
      success: z.boolean().default(true),
      error: z.string().max(10_000).optional(),
      calculate_next_run: z.boolean().default(true),
    }),
    result: taskSchema,
    access: 'user',
    effect: 'acts',
    handler: ({ task_id, success, error, calculate_next_run }, call) =>
      changeSchedule(task_id, call, (before) => {
        const now = call.runtime.clock.now()
        const isMovedOn = calculate_next_run && before.next_run_at !== undefined
        const counted = afterRun(before, undefined, now)
        const next = before.type === 'once' ? undefined : counted.next_run_at
        const schedule = {
          ...counted,
          next_run_at: isMovedOn || next === undefined ? next : before.next_run_at,
        }
        const outcome = {
          error: success ? undefined : error,
          error_type: undefined,
          updated_at: now,
          completed_at: now,
        }
        return { schedule, state: { status: success ? 'completed' : 'failed', ...outcome } }
      }),
  }),

  'tasks.scheduled.preview': operation({
    description: "Give the next times of a task's schedule, or of one that is not stored.",
    params: z.strictObject({
      task_id: identifier.optional(),
      ...scheduleSpecSchema.omit({ schedule_enabled: true }).shape,
      count: z.int().min(1).max(1000).default(5),
    }),
    result: z.object({ times: z.array(z.string()), timezone: z.string() }),
    access: 'user',
    effect: 'reads',
    async handler({ task_id, count, ...fields }, call) {
      const stored =
        task_id === undefined ? undefined : (await requireTask(task_id, call)).def.schedule
      const schedule = reviseSchedule(
        stored,
        { ...fields, schedule_enabled: true },
        'The schedule',
        call.runtime.clock.now(),
      )
      if (!schedule) return { times: [], timezone: UTC }
      const left = Math.min(count, (schedule.max_runs ?? Infinity) - schedule.run_count)
      return {
        times: timesFrom(timetableOf(schedule), schedule.next_run_at, left).map(isoTime),
        timezone: schedule.timezone,
      }
    },
  }),

  'tasks.scheduled.history': operation({
    description: 'Say what became of the latest due times of a schedule, newest first.',
    params: taskIdParams.extend({ limit: pageParams.limit }),
    result: z.object({
      entries: z.array(historyEntrySchema),
      run_count: z.number(),
      passed_count: z.number().describe('Due times that had no run.'),
    }),
    access: 'user',
    effect: 'reads',
    async handler({ task_id, limit }, call) {
      const task = await requireTask(task_id, call)
      const { passed = [], passed_count = 0, run_count } = scheduleOf(task)
      const started = await startedEntries(task.def, limit, call)
      const others = passed.map(({ outcome, from, until, count, error }) => ({
        outcome,
        due_at: isoTime(from),
        ...(until > from && { until: isoTime(until) }),
        count,
        error: error ?? null,
      }))
      const entries = [...started, ...others].toSorted((a, b) => (a.due_at < b.due_at ? 1 : -1))
      return { entries: entries.slice(0, limit), run_count, passed_count }
    },
  }),
}
