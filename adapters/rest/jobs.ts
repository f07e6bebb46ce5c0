// A job is a run.
import { z } from 'zod'
import { ApflowError } from '../../src/core/errors.js'
import { runSummarySchema } from '../../src/core/model/run.js'
import { executeReplySchema, type ExecuteReply } from '../../src/core/operations/run-reply.js'
import { infoOf, paged, pageQuery, pageSchema, paramsOf, standingFor, type Route } from './route.js'

export const startedJobSchema = executeReplySchema.extend({ job_id: z.string() })

export function startedJob(reply: ExecuteReply): z.output<typeof startedJobSchema> {
  if (reply.status === 'already_running') throw new ApflowError('conflict', reply.message)
  return { job_id: reply.run_id, ...reply }
}

export const jobRoutes: Route[] = [
  {
    method: 'post',
    path: '/api/v1/jobs',
    name: 'startJob',
    summary: infoOf('tasks.execute').description,
    takes: paramsOf('tasks.execute', 'use_streaming'),
    gives: startedJobSchema,
    status: 202,
    answer: async ({ given, call }) => startedJob(await call('tasks.execute', given)),
  },
  {
    method: 'get',
    path: '/api/v1/jobs',
    name: 'listJobs',
    summary: infoOf('runs.list').description,
    takes: paramsOf('runs.count').extend(pageQuery),
    gives: pageSchema(runSummarySchema),
    answer: ({ given, call }) =>
      paged(given, async (filter, window) => ({
        total: (await call('runs.count', filter)).count,
        items: await call('runs.list', { ...filter, ...window }),
      })),
  },
  {
    method: 'get',
    path: '/api/v1/jobs/{id}',
    name: 'getJob',
    ...standingFor('runs.get', 'run_id'),
    takes: paramsOf('runs.get', 'run_id', 'task_id'),
  },
  {
    method: 'get',
    path: '/api/v1/jobs/{id}/$events',
    name: 'listJobEvents',
    ...standingFor('runs.events', 'run_id'),
  },
  {
    method: 'post',
    path: '/api/v1/jobs/{id}/$cancel',
    name: 'cancelJob',
    ...standingFor('runs.cancel', 'run_id'),
  },
  {
    method: 'post',
    path: '/api/v1/jobs/{id}/$input',
    name: 'answerJob',
    ...standingFor('tasks.input', 'run_id'),
  },
  {
    method: 'post',
    path: '/api/v1/jobs/{id}/$resume',
    name: 'resumeJob',
    ...standingFor('runs.resume', 'run_id'),
    gives: startedJobSchema,
    status: 202,
    answer: async ({ id, given, call }) =>
      startedJob(await call('runs.resume', { ...given, run_id: id })),
  },
]
