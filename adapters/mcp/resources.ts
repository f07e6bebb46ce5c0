import { isUtf8 } from 'node:buffer'
import { buffer } from 'node:stream/consumers'
import {
  ProtocolError,
  ProtocolErrorCode,
  ResourceNotFoundError,
  ResourceTemplate,
  type ListResourcesResult,
  type McpServer,
  type ReadResourceResult,
} from '@modelcontextprotocol/server'
import { artifactUri } from '../../src/artifacts/links.js'
import { ApflowError, asApflowError } from '../../src/core/errors.js'
import type { Client } from './options.js'

/** Stays below the 10 MB that clients on stdio take in one message, once it is base64. */
const LARGEST_ARTIFACT = 6 * 1024 * 1024
const RECENT_ARTIFACTS = 50
const JSON_TYPE = 'application/json'

type Content = { mimeType: string } & ({ text: string } | { blob: string })
type Reader = (id: string, client: Client) => Promise<Content>

function json(value: unknown): Content {
  return { mimeType: JSON_TYPE, text: JSON.stringify(value) }
}

const readTask: Reader = async (task_id, { core, caller }) => {
  const task = await core.call('tasks.get', { task_id }, caller)
  if (!task) throw new ApflowError('not_found', task_id)
  return json(task)
}

const readArtifact: Reader = async (artifact_id, { core, caller, baseUrl, workspace }) => {
  const { size, download_path, content_type, binary } = await core.call(
    'artifacts.get',
    { artifact_id },
    caller,
  )
  if (size > LARGEST_ARTIFACT) {
    const download = baseUrl
      ? `Download ${baseUrl}${download_path}`
      : `Download ${download_path} from "apflow serve"`
    const advice = workspace ? 'Write it to a file with save_artifact' : download
    throw new ApflowError('limit_exceeded', `At ${size} bytes it is too large for MCP. ${advice}.`)
  }
  const bytes = await buffer((await core.openArtifact(artifact_id, {}, caller)).body)
  if (!binary) return { mimeType: JSON_TYPE, text: bytes.toString() }
  const isText = content_type.startsWith('text/') && isUtf8(bytes)
  return isText
    ? { mimeType: content_type, text: bytes.toString() }
    : { mimeType: content_type, blob: bytes.toString('base64') }
}

const listTasks: Reader = async (query, { core, caller }) => {
  const entries = [...new URLSearchParams(query)].filter(([, value]) => value !== '')
  const typed = entries.map(
    ([name, value]) =>
      [name, name === 'limit' || name === 'offset' ? Number(value) : value] as const,
  )
  return json(await core.call('tasks.list', Object.fromEntries(typed), caller))
}

/** Some hosts read only resources that they have seen in a list. */
async function recentArtifacts({ core, caller }: Client): Promise<ListResourcesResult> {
  const { items } = await core.call('artifacts.list', { limit: RECENT_ARTIFACTS }, caller)
  const stored = items.filter(({ url }) => url === null)
  return {
    resources: stored.map(({ id, name, content_type, size, created_at }) => ({
      uri: artifactUri(id),
      name,
      description: `An artifact, saved at ${created_at}.`,
      mimeType: content_type,
      size,
    })),
  }
}

const templates: { name: string; template: string; description: string; read: Reader }[] = [
  {
    name: 'task',
    template: 'task://{id}',
    description: 'One task, with its inputs and result.',
    read: readTask,
  },
  {
    name: 'result',
    template: 'run://{id}/result',
    description: 'The whole result of a run.',
    read: async (run_id, { core, caller }) =>
      json((await core.handleStatus({ run_id, include_tasks: false }, caller)).result),
  },
  {
    name: 'run',
    template: 'run://{id}',
    description: 'A run with all its tasks.',
    read: async (run_id, { core, caller }) => json(await core.handleStatus({ run_id }, caller)),
  },
  {
    name: 'artifact',
    template: 'artifact://{id}',
    description: 'The content of an artifact.',
    read: readArtifact,
  },
]

async function contents(uri: string, read: () => Promise<Content>): Promise<ReadResourceResult> {
  try {
    return { contents: [{ uri, ...(await read()) }] }
  } catch (thrown) {
    const { code, message } = asApflowError(thrown)
    if (code === 'not_found') throw new ResourceNotFoundError(uri)
    const isOurFault =
      (code === 'internal' || code === 'unavailable') && !(thrown instanceof URIError)
    throw new ProtocolError(
      isOurFault ? ProtocolErrorCode.InternalError : ProtocolErrorCode.InvalidParams,
      message,
    )
  }
}

export function addResources(mcp: McpServer, client: Client): void {
  const list = (uri: URL): Promise<ReadResourceResult> =>
    contents(uri.href, () => listTasks(uri.search, client))
  mcp.registerResource(
    'tasks',
    'tasks://',
    { description: 'The newest root tasks.', mimeType: JSON_TYPE },
    list,
  )
  // The SDK matches {?a,b} only when all are given, and in that order.
  const filtered = new ResourceTemplate('tasks://?{+query}', { list: undefined })
  mcp.registerResource(
    'filtered tasks',
    filtered,
    {
      description: 'Root tasks by status, limit and offset, as in tasks://?status=failed&limit=10',
    },
    list,
  )
  for (const { name, template, description, read } of templates) {
    mcp.registerResource(
      name,
      new ResourceTemplate(template, {
        list: name === 'artifact' ? () => recentArtifacts(client) : undefined,
      }),
      { description },
      (uri, { id }) => contents(uri.href, () => read(decodeURIComponent(String(id)), client)),
    )
  }
}
