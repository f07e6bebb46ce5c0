import { ApflowError, errorCodes } from '../../src/core/errors.js'
import type { Task } from '../../src/core/model/task.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { readAs, whole } from '../config/kinds.js'
import { exitCodes } from './exit.js'
import { objectOf, optional, pageOf, statusOf, type PageFlags } from './flag-values.js'
import { fields, moment, render, table, type OutputFlags } from './output.js'
import { printAnswer, withCore } from './reach.js'
import { scheduleType } from './schedule-flags.js'
import { startAndFollow, type StartFlags } from './start-run.js'

export interface ScheduleFilterFlags extends OutputFlags, PageFlags {
  userId?: string
  type?: string
  status?: string
  all?: boolean
}

function scheduleTable(tasks: Task | Task[]): string {
  return table(
    [tasks].flat(),
    {
      ID: (task) => task.id,
      NAME: (task) => task.name,
      SCHEDULE: (task) => `${task.schedule_type} ${task.schedule_expression}`,
      ZONE: (task) => task.schedule_timezone,
      NEXT: (task) => moment(task.next_run_at) ?? 'off',
      RUNS: (task) => task.run_count,
      STATUS: (task) => task.status,
    },
    'No schedules.',
  )
}

export function filterOf({ userId, type, all }: ScheduleFilterFlags): {
  user_id?: string
  schedule_type?: ReturnType<typeof scheduleType.parse>
  enabled_only: boolean
} {
  return {
    user_id: userId,
    schedule_type: optional(scheduleType, '--type', type),
    enabled_only: !all,
  }
}

export function list(flags: ScheduleFilterFlags): Promise<void> {
  const params = { ...filterOf(flags), status: statusOf(flags.status), ...pageOf(flags) }
  return printAnswer(flags, ({ core }) => core.call('tasks.scheduled.list', params), scheduleTable)
}

export function due(flags: ScheduleFilterFlags & { before?: string }): Promise<void> {
  const params = { user_id: flags.userId, before: flags.before, limit: pageOf(flags).limit }
  return printAnswer(
    flags,
    ({ core }) => core.call('tasks.scheduled.due', params),
    (tasks) => (tasks.length > 0 ? scheduleTable(tasks) : 'Nothing is due.\n'),
  )
}

export function init(task_id: string, flags: OutputFlags & { fromTime?: string }): Promise<void> {
  return printAnswer(
    flags,
    ({ core }) => core.call('tasks.scheduled.init', { task_id, from_time: flags.fromTime }),
    scheduleTable,
  )
}

export function complete(
  task_id: string,
  flags: OutputFlags & { failed?: boolean; error?: string; nextRun?: boolean },
): Promise<void> {
  const { failed, error, nextRun } = flags
  const params = {
    task_id,
    success: !failed && error === undefined,
    error,
    calculate_next_run: nextRun,
  }
  return printAnswer(
    flags,
    ({ core }) => core.call('tasks.scheduled.complete', params),
    scheduleTable,
  )
}

function timeTable({ times, timezone: timeZone }: ResultOf<'tasks.scheduled.preview'>): string {
  const day = new Intl.DateTimeFormat('en', { timeZone, weekday: 'short' })
  // Swedish writes dates as ISO does.
  const clock = new Intl.DateTimeFormat('sv-SE', {
    timeZone,
    dateStyle: 'short',
    timeStyle: 'medium',
  })
  const local = (time: string): string =>
    `${day.format(new Date(time))} ${clock.format(new Date(time))}`
  return table(
    times,
    { [timeZone]: local, ...(timeZone !== 'UTC' && { UTC: moment }) },
    'It will not run again.',
  )
}

export function preview(
  first: string,
  words: string[],
  flags: OutputFlags & { timezone?: string; count?: string; from?: string },
): Promise<void> {
  const which =
    words.length === 0
      ? { task_id: first }
      : {
          schedule_type: readAs(scheduleType, 'The type', first),
          schedule_expression: words.join(' '),
        }
  const params = {
    ...which,
    schedule_timezone: flags.timezone,
    schedule_start_at: flags.from,
    count: optional(whole(1, 1000), '--count', flags.count),
  }
  return printAnswer(flags, ({ core }) => core.call('tasks.scheduled.preview', params), timeTable)
}

export function history(task_id: string, flags: OutputFlags & PageFlags): Promise<void> {
  return printAnswer(
    flags,
    ({ core }) => core.call('tasks.scheduled.history', { task_id, limit: pageOf(flags).limit }),
    ({ entries }) =>
      table(
        entries,
        {
          DUE: (entry) => moment(entry.due_at),
          STATUS: (entry) => entry.status ?? entry.outcome,
          TIMES: (entry) => entry.count,
          RUN: (entry) => entry.run_id,
          ERROR: (entry) => entry.error,
        },
        'It has not been due yet.',
      ),
  )
}

export function status(flags: OutputFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const found = await core.call('scheduler.status')
    await out(render(flags, found, fields))
    return found.state === 'stopped' ? exitCodes.unavailable : 0
  })
}

export function pause(flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => core.call('scheduler.pause'), fields)
}

export function resume(flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => core.call('scheduler.resume'), fields)
}

export async function trigger(
  task_id: string,
  flags: StartFlags & { params?: string },
): Promise<void> {
  const params = await objectOf('--params', flags.params)
  await startAndFollow(flags, async (core) => {
    const { success, run_id, error, code } = await core.call('tasks.webhook.trigger', {
      task_id,
      params,
    })
    if (success && run_id) return { run_id }
    throw new ApflowError(
      errorCodes.find((known) => known === code) ?? 'conflict',
      error ?? 'The trigger was refused.',
    )
  })
}
