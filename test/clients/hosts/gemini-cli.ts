// Gemini CLI as an MCP host, with a scripted model behind the Gemini API.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Project } from '../setup/project.js'
import { geminiRule } from './schema-rules.js'
import { startScriptedModel, type ModelApi } from './scripted-model.js'
import type { ToolOutput } from './session.js'

const program = fileURLToPath(new URL('../node_modules/.bin/gemini', import.meta.url))

// Without a named model, Gemini CLI first asks another model which one to use.
const MODEL = 'gemini-3-flash-preview'
const TOOL_PREFIX = 'mcp_apflow_'

const settings = {
  general: { enableAutoUpdate: false, enableAutoUpdateNotification: false },
  privacy: { usageStatisticsEnabled: false },
  telemetry: { enabled: false },
  tools: { useRipgrep: false },
  security: { auth: { selectedType: 'gemini-api-key' } },
  // Five equal calls count as a loop, and how often a test calls `wait_task` depends on the load.
  model: { name: MODEL, disableLoopDetection: true },
}

const geminiApi: ModelApi = {
  path: /:streamGenerateContent\b/,
  toolsIn: ({ tools = [] }) =>
    tools
      .flatMap(({ functionDeclarations = [] }) => functionDeclarations)
      .map((tool) => ({ name: tool.name, schema: tool.parametersJsonSchema ?? tool.parameters })),
  rule: geminiRule,
}

function readOutput(parts): ToolOutput {
  const { response, parts: attached = [] } = parts.find(
    (part) => part.functionResponse,
  ).functionResponse
  const media = [...attached, ...parts].flatMap(({ inlineData }) => inlineData ?? [])
  return {
    text: response.output ?? response.error,
    images: media.map(({ mimeType, data }) => ({ type: mimeType, base64: data })),
  }
}

/** Starts `gemini --prompt` in the project folder, with `snippet` added to its settings. */
export async function startGeminiCli(project: Project, snippet: string) {
  const fromSnippet = JSON.parse(snippet)
  // Nobody is there to approve calls.
  fromSnippet.mcpServers.apflow.trust = true
  mkdirSync(join(project.home, '.gemini'))
  const file = join(project.home, '.gemini/settings.json')
  writeFileSync(file, JSON.stringify({ ...settings, ...fromSnippet }))

  const model = await startScriptedModel(geminiApi, (url) =>
    project.start(program, ['--prompt', 'Help me with my project.'], {
      GOOGLE_GEMINI_BASE_URL: url,
      GEMINI_API_KEY: 'dummy',
      GEMINI_CLI_TRUST_WORKSPACE: 'true',
      METADATA_SERVER_DETECTION: 'none',
    }),
  )

  async function callFunction(name: string, args: object) {
    const content = { role: 'model', parts: [{ functionCall: { name, args } }] }
    const { contents } = await model.reply([{ candidates: [{ content, finishReason: 'STOP' }] }])
    return readOutput(contents.at(-1).parts)
  }

  async function findTool(tool: string) {
    const offered = await model.offeredTools()
    return offered.find(({ name }) => name === TOOL_PREFIX + tool)
  }

  async function call(tool: string, args: object) {
    if (!(await findTool(tool))) throw new Error(`Gemini CLI does not offer the tool ${tool}.`)
    return callFunction(TOOL_PREFIX + tool, args)
  }

  const readResource = (uri: string) => callFunction('read_mcp_resource', { uri })

  return { call, findTool, readResource }
}
