import { z } from 'zod'
import { httpUrl } from '../../outbound/http-url.js'
import { feedKeyOf, holderOfFeedKey } from '../../scheduler/feed-keys.js'
import { actingUser } from '../caller.js'
import { ApflowError } from '../errors.js'
import { identifier } from '../model/task.js'
import { operation, pageParams, type Call } from './operation.js'
import { findScheduled, scheduleFilter } from './schedules.js'

const exportParams = z.strictObject({
  ...scheduleFilter,
  limit: pageParams.limit,
  calendar_name: z.string().max(500).default('apflow'),
  base_url: httpUrl.optional().describe('Of the server, for a link in each event.'),
  duration_minutes: z.number().positive().max(1440).default(30),
})
const exportSchema = z.object({ ical_content: z.string(), task_count: z.number() })

async function exportCalendar(
  params: z.output<typeof exportParams>,
  call: Call,
): Promise<z.output<typeof exportSchema>> {
  const { calendar_name: name, base_url, duration_minutes: durationMinutes, ...filter } = params
  const tasks = await findScheduled(filter, call)
  const { calendarOf } = await import('../../scheduler/calendar/calendar.js')
  const baseUrl = base_url && new URL(base_url).href.replace(/\/+$/, '')
  const options = { name, baseUrl, durationMinutes, now: call.runtime.clock.now() }
  return {
    ical_content: calendarOf(
      tasks.map(({ def }) => def),
      options,
    ),
    task_count: tasks.length,
  }
}

export const calendarOperations = {
  'tasks.scheduled.export-ical': operation({
    description: 'Give the times to come of scheduled tasks, as an iCalendar file.',
    params: exportParams,
    result: exportSchema,
    access: 'user',
    effect: 'reads',
    handler: exportCalendar,
  }),

  'tasks.scheduled.feed-key': operation({
    description:
      "Give the key that opens a user's calendar feed. An admin who names no user gets that of everyone's.",
    params: z.strictObject({
      user_id: identifier.optional(),
      rotate: z.boolean().default(false).describe('Make a new one; the old stops working.'),
    }),
    result: z.object({ api_key: z.string(), user_id: z.string().nullable(), path: z.string() }),
    access: 'user',
    effect: 'acts',
    async handler({ user_id, rotate }, { runtime, caller }) {
      const user = actingUser(caller, user_id)
      const api_key = await feedKeyOf(user, rotate, runtime)
      return { api_key, user_id: user ?? null, path: `/scheduler/ical?api_key=${api_key}` }
    },
  }),

  'tasks.scheduled.feed': operation({
    description: 'For the route of the feed: give the calendar that a feed key opens.',
    params: exportParams.extend({ api_key: z.string() }),
    result: exportSchema,
    access: 'admin',
    effect: 'reads',
    async handler({ api_key, ...params }, { runtime }) {
      const holder = await holderOfFeedKey(api_key, runtime)
      if (!holder)
        throw new ApflowError(
          'unauthorized',
          'This feed key is not known. "apflow scheduler feed-url" gives the present one.',
        )
      const { user_id } = holder
      return exportCalendar(params, {
        runtime,
        caller: user_id === undefined ? undefined : { user_id },
      })
    },
  }),
}
