// A run as the result of a tool call.
import type { CallToolResult, ContentBlock } from '@modelcontextprotocol/server'
import type { JsonObject } from '../../src/core/json.js'
import type { Run } from '../../src/core/model/run.js'
import { MOST_CHARACTERS, preview, textBlock } from './blocks.js'
import { ownContent, showArtifacts, type ShownArtifacts } from './media-results.js'
import type { Client } from './options.js'

const NO_ARTIFACTS: ShownArtifacts = { blocks: [], listed: [] }

export interface RunDetails {
  /** Comes before the advice on an open question. */
  note?: string
  /** The ids that the tasks of a new tree were given, by key. */
  task_ids?: Record<string, string> | undefined
}

function shownQuestions(all: Run['input_requests']): Run['input_requests'] {
  const shown = all.slice(0, 10)
  const room = Math.floor(MOST_CHARACTERS / shown.length)
  return shown.map(({ prompt, ...question }) => ({
    ...question,
    prompt: prompt.length > room ? preview(prompt, room) : prompt,
  }))
}

function unfinished({ id, progress, input_requests, created_at }: Run, note: string): JsonObject {
  if (input_requests.length === 0) {
    // Some hosts take several equal calls for an endless loop and stop the model, so each differs.
    const elapsed = Math.max(Math.round((Date.now() - Date.parse(created_at)) / 1000), 0)
    return {
      progress,
      next: `It is still running. Call wait_task with run_id "${id}" and elapsed ${elapsed}; do not start it again.`,
    }
  }
  const next = `${note}Ask the user, then call answer_task with run_id "${id}" and their answer as value; or call cancel_task.`
  return { status: 'input_required', questions: shownQuestions(input_requests), next }
}

function outcomeOf({ id, status, error, error_type, result, demo_mode }: Run): {
  fields: JsonObject
  links: ContentBlock[]
} {
  const failure = status !== 'completed' && { error, error_type }
  const text = JSON.stringify(result)
  if (text.length > MOST_CHARACTERS) {
    const next = `The result is too large to show. Read it with read_result (run_id "${id}"), or from the linked resource.`
    const link: ContentBlock = {
      type: 'resource_link',
      uri: `run://${id}/result`,
      name: 'result',
      mimeType: 'application/json',
    }
    return { fields: { ...failure, preview: preview(text), next }, links: [link] }
  }
  // Only a real, completed result is known to fit the tool's output schema.
  const name = status === 'completed' ? (demo_mode ? 'demo_result' : 'result') : 'partial_result'
  return {
    fields: { ...failure, ...((result !== null || !failure) && { [name]: result }) },
    links: [],
  }
}

export async function runResult(
  run: Run,
  client: Client,
  { note = '', task_ids }: RunDetails = {},
): Promise<CallToolResult> {
  const summary: JsonObject = { run_id: run.id, root_task_id: run.root_task_id, status: run.status }
  if (task_ids) summary.task_ids = task_ids
  if (run.completed_at === null) {
    // Never without it: clients refuse that from a tool with an output schema.
    const structuredContent = Object.assign(summary, unfinished(run, note))
    return { content: [textBlock(JSON.stringify(structuredContent))], structuredContent }
  }
  const { blocks, listed } =
    run.artifacts.length > 0 ? await showArtifacts(run, client) : NO_ARTIFACTS
  const own = run.status === 'completed' ? await ownContent(run) : undefined
  const { fields, links } = own ? { fields: {}, links: [] } : outcomeOf(run)
  Object.assign(summary, fields, listed.length > 0 && { artifacts: listed })
  // An executor's own content stands alone, unless there are ids or links to tell.
  const isTold = !own || listed.length > 0 || task_ids !== undefined
  const told = isTold ? [textBlock(JSON.stringify(summary))] : []
  const content = own ? [...own.content, ...blocks, ...told] : [...told, ...links, ...blocks]
  const isError = own ? own.isError : run.status === 'failed'
  // A host that prefers `structuredContent` would show its model nothing else.
  const needsContent = own !== undefined || blocks.some(({ type }) => type === 'image')
  if (needsContent && client.hidesContent) return { content, isError }
  if (own) summary.content = own.content.filter(({ type }) => type !== 'image' && type !== 'audio')
  return { content, structuredContent: summary, isError }
}
