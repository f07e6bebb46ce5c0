// Codex as an MCP host, with a scripted model behind OpenAI's Responses API.
import { randomUUID } from 'node:crypto'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Project } from '../setup/project.js'
import { openAiRule } from './schema-rules.js'
import { startScriptedModel, type ModelApi, type OfferedTool } from './scripted-model.js'
import type { ToolOutput } from './session.js'

const program = fileURLToPath(new URL('../node_modules/.bin/codex', import.meta.url))

// With this model, Codex offers tool search and hands results to the model itself. Later models
// call tools from JavaScript that they write, so the script would decide what the model receives.
const MODEL = 'gpt-5.5'

const settings = (url: string) => `
model = "${MODEL}"
model_provider = "scripted"
chatgpt_base_url = "${url}"
check_for_update_on_startup = false
web_search = "disabled"
analytics.enabled = false
feedback.enabled = false
otel = { exporter = "none", trace_exporter = "none", metrics_exporter = "none" }
features = { plugins = false, apps = false }

[model_providers.scripted]
name = "Scripted"
base_url = "${url}/v1"
wire_api = "responses"
env_key = "SCRIPTED_MODEL_KEY"
`

// Nobody is there to approve calls, and our server starts slowly on a busy machine.
const SERVER_SETTINGS = ['default_tools_approval_mode="approve"', 'startup_timeout_sec=100']

function flattenTools(tools): OfferedTool[] {
  return tools.flatMap((tool) =>
    tool.type === 'namespace'
      ? flattenTools(tool.tools)
      : { name: tool.name ?? tool.type, schema: tool.parameters },
  )
}

const responsesApi: ModelApi = {
  path: /^\/v1\/responses$/,
  // The tools that a search has found are among the input items.
  toolsIn: (request) =>
    [request, ...request.input].flatMap(({ tools = [] }) => flattenTools(tools)),
  rule: openAiRule,
}

function readOutput(output): ToolOutput {
  if (typeof output === 'string') return { text: output, images: [] }
  const imageUrls = output.flatMap(({ image_url }) => image_url ?? [])
  return {
    text: output.flatMap(({ text }) => text ?? []).join('\n'),
    images: imageUrls.map((url) => {
      const [, type, base64] = /^data:(.+);base64,(.*)$/.exec(url) ?? []
      return { type, base64 }
    }),
  }
}

/** Starts `codex exec` in the project folder, with `snippet` added to its configuration. */
export async function startCodex(project: Project, snippet: string) {
  const model = await startScriptedModel(responsesApi, (url) => {
    mkdirSync(join(project.home, '.codex'))
    writeFileSync(join(project.home, '.codex/config.toml'), `${settings(url)}\n${snippet}`)
    const overrides = SERVER_SETTINGS.flatMap((line) => ['-c', `mcp_servers.apflow.${line}`])
    const args = ['exec', '--skip-git-repo-check', ...overrides, 'Help me with my project.']
    return project.start(program, args, { SCRIPTED_MODEL_KEY: 'dummy' })
  })

  /** Makes one call the model's turn, and returns the item with which Codex answers it. */
  async function takeTurn(modelCall: object) {
    const id = randomUUID()
    const { input } = await model.reply([
      { type: 'response.created', response: { id } },
      { type: 'response.output_item.done', item: { ...modelCall, call_id: id } },
      { type: 'response.completed', response: { id } },
    ])
    return input.findLast(({ call_id }) => call_id === id)
  }

  /** Returns the tools that Codex finds for a query, the best match first. */
  async function search(query: string) {
    const item = { type: 'tool_search_call', execution: 'client', arguments: { query } }
    const { tools } = await takeTurn(item)
    return flattenTools(tools)
  }

  /** A model is shown one of our tools only after it has searched for it. */
  async function findTool(tool: string) {
    const isWanted = ({ name }) => name === tool
    const offered = await model.offeredTools()
    return offered.find(isWanted) ?? (await search(tool)).find(isWanted)
  }

  async function call(name: string, args: object) {
    if (!(await findTool(name))) throw new Error(`Codex does not offer the tool ${name}.`)
    const { output } = await takeTurn({
      type: 'function_call',
      namespace: 'mcp__apflow',
      name,
      arguments: JSON.stringify(args),
    })
    return readOutput(output)
  }

  return { call, findTool, search }
}
