import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { callTool, mcpOverStdio, post, request } from '../support/clients.js'
import { newCluster } from '../support/cluster.js'
import { filesIn, tempFolder } from '../support/folders.js'
import { CHAT, standIn } from '../support/models.js'
import { cli, serve } from '../support/processes.js'

const hello = { model: CHAT, prompt: 'Hello' }
const chat = async (host) => (await callTool(host, 'llm_executor', hello)).structuredContent
const keysSeen = (provider) => [...new Set(provider.requests.map(({ key }) => key))]
const hostsProvider = () => standIn({ keys: ['sk-or-v1-key-of-the-host'] })

test("a host's key goes to its own URL, for tools, trees and spawned tasks, and stays secret", async () => {
  const [owners, hosts, dataDir] = [await standIn(), await hostsProvider(), tempFolder()]
  const spawner = `export default { id: 'spawner', description: 'x', async execute(inputs, ctx) {
    await ctx.spawn('child', [{ executor: 'llm_executor', inputs }])
    return ctx.spending.keys()
  } }`
  const server = await serve({ dataDir, env: { ...owners.env, APFLOW_LOG_LEVEL: 'debug' } })
  const args = ['--data-dir', dataDir, '--load', tempFolder({ 'spawner.mjs': spawner })]
  const host = await mcpOverStdio(args, hosts.env)

  const replies = [
    await callTool(host, 'llm_executor', hello),
    await callTool(host, 'execute_task', { tasks: [{ executor: 'llm_executor', inputs: hello }] }),
    await callTool(host, 'spawner', hello),
  ]
  await server.core.handleExecute({ executor: 'llm_executor', inputs: hello, wait: 60 })

  expect([hosts.paid.chat, keysSeen(hosts)]).toEqual([3, [hosts.api_key]])
  expect([owners.paid.chat, keysSeen(owners)]).toEqual([1, [owners.api_key]])
  await host.close()
  const printed = await server.kill('SIGTERM')
  const stored = filesIn(dataDir).map((file) => readFileSync(file, 'latin1'))
  expect(JSON.stringify([replies, printed, stored])).not.toContain(hosts.api_key)
})

test("the owner's other callers get no key, and each is told what it can do", async () => {
  const [provider, dataDir] = [await hostsProvider(), tempFolder()]
  const where = ['--data-dir', dataDir]
  const owner = await mcpOverStdio(where)
  const host = await mcpOverStdio(where, provider.env)
  const { core } = await serve({ dataDir })
  const run = ['run', 'flow', 'llm_executor', '--inputs', JSON.stringify(hello), ...where]
  expect(await chat(host)).toMatchObject({ status: 'completed' })

  const overStdio = await chat(owner)
  const overHttp = await core.handleExecute({ executor: 'llm_executor', inputs: hello, wait: 60 })
  const inTerminal = await cli(run)

  expect(JSON.stringify(overStdio)).toMatch(/OPENROUTER_API_KEY.* in the host's configuration/)
  expect(JSON.stringify(overStdio)).not.toMatch(/header|llm_key/)
  expect(overHttp.run?.error).toMatch(/on the server, or give the task your own key/)
  expect(inTerminal.stderr).toMatch(/in the environment, or run "apflow config set --global open/)
  expect(provider.paid.chat).toBe(1)
  const resumed = await callTool(host, 'resume_task', { run_id: overStdio.run_id })
  expect(resumed.structuredContent.status).toBe('completed')
  expect((await cli(run, { env: provider.env })).code).toBe(0)
})

test('a network caller cannot bring provider settings, and --url sends none', async () => {
  const [owners, hosts] = [await standIn(), await hostsProvider()]
  const { url } = await serve({ env: owners.env })
  const { base_url, api_key } = hosts
  const client = { kind: 'mcp', models: { providers: { openrouter: { base_url, api_key } } } }

  const params = { executor: 'llm_executor', inputs: hello, client }
  const refused = await post(`${url}/rpc`, request('tasks.execute', params))
  const bridged = await chat(await mcpOverStdio(['--url', url], hosts.env))

  expect(await refused.text()).toMatch(/Unknown field .*client/)
  expect([bridged.status, keysSeen(owners)]).toEqual(['completed', [owners.api_key]])
  expect(hosts.requests).toEqual([])
})

test("a cluster's worker uses the key of the host that started the run", async () => {
  const [cluster, provider] = [newCluster(), await hostsProvider()]
  await cluster.worker('worker', {}, [])

  const host = await mcpOverStdio([], { ...cluster.env, ...provider.env })

  expect([(await chat(host)).status, provider.paid.chat]).toEqual(['completed', 1])
})

test.each(['', '${NAME}', '${NAME:-}', '${env:NAME}', '$NAME'])(
  'a variable that the host passes as "%s" is not set, also for loaded code',
  async (form) => {
    const names = ['OPENROUTER_API_KEY', 'OPENROUTER_BASE_URL']
    const env = Object.fromEntries(names.map((name) => [name, form.replace('NAME', name)]))
    const reader = `export default { id: 'variables', description: 'x',
      execute: () => ({ names: Object.keys(process.env).filter((name) => /^OPENROUTER/.test(name)) }) }`
    const host = await mcpOverStdio(['--load', tempFolder({ 'reader.mjs': reader })], env)

    expect((await callTool(host, 'variables')).structuredContent.result).toEqual({ names: [] })
  },
)

async function snippet(host, ...args) {
  const env = { OPENROUTER_API_KEY: 'sk-or-v1-never-printed' }
  const { stdout, stderr } = await cli(['mcp', 'config', host, ...args], { env })
  expect(stdout + stderr).not.toContain('never-printed')
  return { stdout, stderr, entry: () => Object.values<object>(JSON.parse(stdout))[0]['apflow'] }
}

test.each([
  ['claude-code', '${NAME:-}', '.'],
  ['gemini', '${NAME}', '.'],
  ['cursor', '${env:NAME}', '${workspaceFolder}'],
  ['vscode', '${env:NAME}', '${workspaceFolder}'],
  ['windsurf', '${env:NAME}', undefined],
])('the snippet for %s passes keys as %s', async (host, form, workspace) => {
  const { args, env } = (await snippet(host)).entry()

  expect(args.slice(2)).toEqual(workspace ? ['--workspace', workspace] : [])
  expect(env).toMatchObject({
    APFLOW_MCP_TOOLS: 'essentials',
    OPENROUTER_API_KEY: form.replace('NAME', 'OPENROUTER_API_KEY'),
    OPENROUTER_BASE_URL: form.replace('NAME', 'OPENROUTER_BASE_URL'),
  })
})

test('the snippet for Codex lists the variables, but none for a remote server', async () => {
  const { stdout } = await snippet('codex')

  expect(stdout).toContain('"--workspace","."]\nenv = { APFLOW_MCP_TOOLS = "essentials" }\n')
  expect(stdout).toContain('env_vars = ["OPENROUTER_API_KEY","OPENROUTER_BASE_URL",')
  expect((await snippet('codex', '--url', 'http://127.0.0.1:1')).stdout).not.toContain('_API_KEY')
})

test('for Claude Desktop, the key is saved with the command that the snippet names', async () => {
  const provider = await standIn()
  const { entry, stderr } = await snippet('claude-desktop', '--workspace', 'examples')
  const env = { APFLOW_CONFIG_DIR: tempFolder(), OPENROUTER_BASE_URL: provider.base_url }

  await cli(/: apflow (config set .*)/.exec(stderr)![1].split(' '), {
    env,
    input: provider.api_key,
  })

  expect(entry().env).toEqual({ APFLOW_MCP_TOOLS: 'essentials' })
  expect(entry().args.at(-1)).toMatch(/^.+[\\/]examples$/)
  expect(await chat(await mcpOverStdio([], env))).toMatchObject({ status: 'completed' })
})
