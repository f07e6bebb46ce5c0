import {
  questionsMeant,
  type Run,
  type RunEvent,
  type RunSummary,
} from '../../src/core/model/run.js'
import { typedValue } from '../../src/core/typed-text.js'
import { whole } from '../config/kinds.js'
import { wantsColor } from '../config/layers.js'
import { exitCodes } from './exit.js'
import { budgetOf, optional, pageOf, statusOf, type PageFlags } from './flag-values.js'
import { follow, type FollowFlags } from './follow.js'
import { fields, moment, percent, render, table, wantsJson, type OutputFlags } from './output.js'
import { printAnswer, withCore } from './reach.js'
import { startAndFollow, type StartFlags } from './start-run.js'
import type { CancelFlags } from './task-edits.js'
import { plain } from './terminal-text.js'
import { renderEvent, renderTasks } from './tree-view.js'
import { makeFolder } from './write-artifacts.js'

export interface RunFilterFlags extends OutputFlags, PageFlags {
  userId?: string
  status?: string
  taskId?: string
  contextId?: string
  asking?: boolean
}

function runTable(runs: readonly RunSummary[], asking = new Set<string>()): string {
  return table(
    runs,
    {
      ID: (run) => run.id,
      NAME: (run) => run.name,
      STATUS: (run) => (asking.has(run.id) ? 'needs input' : run.status),
      DONE: (run) => percent(run.progress),
      TASKS: (run) => run.task_count,
      CREATED: (run) => moment(run.created_at),
    },
    'No runs.',
  )
}

function describe({ tasks, streamed_text: _text, messages: _messages, ...run }: Run): string {
  return `${fields(run)}\n${renderTasks(tasks, wantsColor(process.stdout))}`
}

export function list(flags: RunFilterFlags): Promise<void> {
  const { userId: user_id, taskId: root_task_id, contextId: context_id, asking } = flags
  const params = {
    user_id,
    root_task_id,
    context_id,
    asking,
    status: statusOf(flags.status),
    ...pageOf(flags),
  }
  return withCore(flags, async ({ core, out }) => {
    const runs = await core.call('runs.list', params)
    const root_task_ids = runs.flatMap((run) => (run.completed_at === null ? run.root_task_id : []))
    const waiting =
      root_task_ids.length > 0
        ? await core.call('runs.list', { root_task_ids, asking: true, limit: runs.length })
        : []
    await out(render(flags, runs, () => runTable(runs, new Set(waiting.map(({ id }) => id)))))
  })
}

export function get(run_id: string, flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => core.handleStatus({ run_id }), describe)
}

function eventLine(event: RunEvent): string {
  const { seq, timestamp, type, key, status, message, text, prompt } = event
  const rest = plain(
    `${type.padEnd(9)}  ${key ?? status}${key ? `: ${message ?? text ?? prompt ?? ''}` : ''}`,
  )
  return `${String(seq).padStart(4)}  ${timestamp}  ${renderEvent(event) ?? rest}\n`
}

export function events(
  run_id: string,
  flags: OutputFlags & { after?: string; follow?: boolean },
): Promise<void> {
  const after = optional(whole(0), '--after', flags.after) ?? 0
  return withCore(
    flags,
    async ({ core, out }) => {
      const { last_seq } = await core.handleStatus({ run_id, include_tasks: false })
      if (!flags.follow && after >= last_seq) return
      for await (const event of core.subscribe(run_id, { after })) {
        await out(wantsJson(flags) ? `${JSON.stringify(event)}\n` : eventLine(event))
        if (!flags.follow && event.seq >= last_seq) return
      }
    },
    { works: flags.follow },
  )
}

export async function watch(run_id: string, flags: FollowFlags): Promise<void> {
  if (flags.artifacts !== undefined) await makeFolder(flags.artifacts)
  await withCore(flags, (session) => follow(session, run_id, flags, { owns: false }), {
    works: true,
  })
}

export function cancel(run_id: string, flags: CancelFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const run = await core.call('runs.cancel', {
      run_id,
      force: flags.force,
      error_message: flags.errorMessage,
    })
    await out(render(flags, run, () => runTable([run])))
    return run.status === 'cancelled' ? 0 : exitCodes.failed
  })
}

export function resume(
  run_id: string,
  flags: StartFlags & {
    retryInterrupted?: boolean
    retryCaught?: boolean
    acceptChanges?: boolean
    budget?: string
  },
): Promise<void> {
  const params = {
    run_id,
    retry_interrupted: flags.retryInterrupted,
    retry_caught: flags.retryCaught,
    accept_changes: flags.acceptChanges,
    budget: budgetOf(flags.budget),
  }
  return startAndFollow(flags, (core) => core.call('runs.resume', params))
}

export function answer(
  run_id: string,
  text: string,
  flags: StartFlags & { taskId?: string; name?: string },
): Promise<void> {
  const { taskId: task_id, name } = flags
  return startAndFollow(flags, async (core) => {
    const { input_requests } = await core.handleStatus({ run_id, include_tasks: false })
    const [asked] = questionsMeant(input_requests, { task_id, name })
    await core.call('tasks.input', {
      run_id,
      task_id,
      name,
      value: typedValue(text, asked?.schema),
    })
    return { run_id }
  })
}
