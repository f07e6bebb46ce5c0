// What hands schedules to others: calendars, and the calls that outside schedulers make.
import {
  crontabLine,
  kubernetesCronJob,
  type OutsideSchedule,
} from '../../adapters/schedules/outside-schedulers.js'
import { invalid } from '../../src/core/errors.js'
import { scheduleTypeSchema } from '../../src/core/model/schedule.js'
import type { Task } from '../../src/core/model/task.js'
import { timetableOf } from '../../src/scheduler/timetable.js'
import { readAs, url as urlKind } from '../config/kinds.js'
import type { Settings } from '../settings.js'
import { warn } from './exit.js'
import { writeOutput } from './output-file.js'
import { render, type OutputFlags } from './output.js'
import { printAnswer, withCore } from './reach.js'
import { filterOf, type ScheduleFilterFlags } from './schedules.js'
import { requireTask } from './task-queries.js'

export interface LinkFlags extends OutputFlags {
  baseUrl?: string
}

export interface WebhookUrlFlags extends LinkFlags {
  crontab?: boolean
  kubernetes?: boolean
  schedule?: string
  namespace?: string
  showKey?: boolean
}

function baseUrlOf({ baseUrl }: LinkFlags, { server, gateway }: Settings): string {
  if (baseUrl !== undefined) return readAs(urlKind, '--base-url', baseUrl)
  const known = server.baseUrl ?? gateway?.url
  if (known) return known
  warn(
    `This assumes port ${server.port} of this machine. --base-url or APFLOW_BASE_URL names the server.`,
  )
  return `http://localhost:${server.port}`
}

export function exportCalendar(
  flags: ScheduleFilterFlags & LinkFlags & { output?: string; name?: string },
): Promise<void> {
  const { output, name: calendar_name, baseUrl: base_url } = flags
  return withCore(flags, async ({ core, out }) => {
    const params = { ...filterOf(flags), calendar_name, base_url, limit: 10_000 }
    const { ical_content, task_count } = await core.call('tasks.scheduled.export-ical', params)
    if (output === undefined) return out(ical_content)
    await writeOutput(output, ical_content)
    console.error(`Wrote ${output}. Tasks: ${task_count}.`)
  })
}

export function feedUrl(flags: LinkFlags & { userId?: string; rotate?: boolean }): Promise<void> {
  return printAnswer(
    flags,
    async ({ core, settings }) => {
      const { path, user_id } = await core.call('tasks.scheduled.feed-key', {
        user_id: flags.userId,
        rotate: flags.rotate,
      })
      return { url: baseUrlOf(flags, settings) + path, user_id }
    },
    ({ url }) => `${url}\n`,
  )
}

function cronOf(task: Task): string {
  const type = scheduleTypeSchema.safeParse(task.schedule_type).data
  const timing = type && {
    type,
    expression: task.schedule_expression ?? '',
    timezone: task.schedule_timezone ?? 'UTC',
    set_at: 0,
  }
  const [only, other] = (timing && timetableOf(timing).patterns) ?? []
  if (only !== undefined && other === undefined) return only
  throw invalid(
    `Task "${task.key}" has no schedule that one cron line can say. Give one, as in --schedule "0 9 * * *".`,
  )
}

function forOutside(
  task: Task,
  call: Omit<OutsideSchedule, 'cron'>,
  flags: WebhookUrlFlags,
): string {
  const schedule = { ...call, cron: flags.schedule ?? cronOf(task) }
  const timezone = task.schedule_timezone ?? 'UTC'
  if (task.schedule_enabled)
    warn(
      `The task's own schedule is on, so it would run twice. Switch it off with: apflow tasks update --schedule-disabled`,
    )
  const needs = {
    signature: 'APFLOW_WEBHOOK_KEY, from --show-key',
    token: 'APFLOW_TOKEN, from "apflow config gen-token"',
    none: undefined,
  }[call.proof]
  if (flags.kubernetes) {
    const note = needs ? `# Make a Secret of the same name, whose "value" is ${needs}.\n` : ''
    return (
      note +
      kubernetesCronJob({ ...schedule, name: task.name, namespace: flags.namespace, timezone })
    )
  }
  return `# The times are meant in ${timezone}; cron uses its machine's zone.${needs ? ` Set ${needs}.` : ''}\n${crontabLine(schedule)}\n`
}

export function webhookUrl(task_id: string, flags: WebhookUrlFlags): Promise<void> {
  return withCore(flags, async ({ core, out, settings }) => {
    const task = await requireTask(core, task_id)
    const { key } = await core.call('tasks.webhook.key', { task_id })
    const url = `${baseUrlOf(flags, settings)}/webhook/trigger/${encodeURIComponent(task_id)}`
    const needsToken =
      settings.server.jwtSecret ?? settings.server.issuer ?? settings.gateway?.token
    const proof = key ? 'signature' : needsToken ? 'token' : 'none'
    if (flags.crontab || flags.kubernetes) return out(forOutside(task, { url, proof }, flags))
    if (flags.showKey && !key)
      throw invalid('The server has no APFLOW_WEBHOOK_SECRET, so there is no key.')
    const shownKey = flags.showKey ? key : undefined
    const proofs = {
      signature: 'Proof: a token, or a signature with the key of --show-key\n',
      token: 'Proof: a token\n',
      none: '',
    }
    const text = `URL: ${url}\nMethod: POST\n${shownKey ? `Key: ${shownKey}\n` : proofs[proof]}`
    return out(render(flags, { url, method: 'POST', proof, key: shownKey }, () => text))
  })
}
