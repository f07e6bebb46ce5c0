import { StreamResponse, TaskState } from '@a2a-js/sdk'
import { V03PushNotificationSerializer } from '@a2a-js/sdk/compat/v0_3/server'
import type { Run, RunEvent } from '../../src/core/model/run.js'
import type { WebhookFormat } from '../../src/outbox/webhook.js'
import { taskResponse } from './responses.js'
import { bareTask, readRun, toTask, viewAt } from './task.js'
import { pieceOf, textArtifactId, textUpdates, updatesFor } from './updates.js'
import type { Source } from './view.js'

function submitted(run: Run, source: Source): StreamResponse {
  const status = {
    state: TaskState.TASK_STATE_SUBMITTED,
    message: undefined,
    timestamp: run.created_at,
  }
  return taskResponse({ ...bareTask(run, source, 0), status })
}

/** A receiver gets every delta, so at the end it has what the run has streamed. */
function pushedText(run: Run, source: Source): Map<string, string> {
  const pushed = new Map<string, string>()
  for (const [task_id, text] of Object.entries(run.streamed_text)) {
    const id = textArtifactId(run, task_id, source)
    if (id !== undefined) pushed.set(id, text)
  }
  return pushed
}

async function currentUpdates(
  event: RunEvent,
  run: Run,
  source: Source,
): Promise<StreamResponse[]> {
  if (event.final) {
    const ended = await readRun(run, source)
    return viewAt(source).ending(ended, pushedText(ended, source), 'push')
  }
  if (event.type !== 'delta') return updatesFor(event, run, source)
  // Which task makes a skill's answer may not have been known when `run` was read.
  const latest = source.skill === undefined ? run : await readRun(run, source)
  return textUpdates(latest, event.task_id, pieceOf(event), source)
}

/** A 0.3 receiver gets the task itself each time, and its artifacts with the last. */
async function legacyUpdates(event: RunEvent, run: Run, source: Source): Promise<StreamResponse[]> {
  if (event.final) return [taskResponse(await toTask(await readRun(run, source), source))]
  const status = event.type === 'log' ? undefined : viewAt(source).statusAt(event, run)
  return status ? [taskResponse({ ...bareTask(run, source, 0), status })] : []
}

const legacySerializer = new V03PushNotificationSerializer()

/** Push notifications, in the version of A2A and for the URL that the webhook was set in. */
export const a2aPushFormat: WebhookFormat = async (event, { run, options, core }) => {
  const skill = typeof options.skill === 'string' ? options.skill : undefined
  const source = { core, baseUrl: String(options.base_url), skill }
  const isLegacy = options.version === '0.3'
  const updates = await (isLegacy ? legacyUpdates : currentUpdates)(event, run, source)
  if (event.seq === 1) updates.unshift(submitted(run, source))
  return updates.map((update) => {
    if (!isLegacy)
      return {
        content_type: 'application/a2a+json',
        body: JSON.stringify(StreamResponse.toJSON(update)),
      }
    const { contentType, body } = legacySerializer.serialize(update)
    return { content_type: contentType, body }
  })
}
