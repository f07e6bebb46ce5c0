import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { Client as OlderClient } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport as OlderTransport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { expect, onTestFinished, test } from 'vitest'
import {
  callTool,
  mcpClient,
  mcpOverStdio,
  modern,
  request,
  socketClient,
  stdioParameters,
} from '../support/clients.js'
import { fixture, linesOf, tempFolder } from '../support/folders.js'
import { cleanEnv, cli, serve, startCli } from '../support/processes.js'
import { jwtSecret, tokenFor } from '../support/servers.js'

const load = ['--load', fixture('executors.mjs')]
const initialize = request('initialize', {
  protocolVersion: '2025-06-18',
  capabilities: {},
  clientInfo: { name: 'raw', version: '1' },
})

async function rawHost(args) {
  const host = startCli(['mcp', ...args])
  const send = (message) => host.child.stdin.write(`${JSON.stringify(message)}\n`)
  send(initialize)
  await expect.poll(() => host.printed.stdout).toContain('serverInfo')
  return { ...host, send }
}

test('stdout carries only the protocol, however loaded code prints', async () => {
  const loud = `import { execSync } from 'node:child_process'
    import { writeSync } from 'node:fs'
    console.log('a banner')
    export default { id: 'loud', description: 'x', execute() {
      process.stdout.write('by stream\\n')
      writeSync(1, 'by descriptor\\n')
      execSync('echo by child', { stdio: ['ignore', 'inherit', 'inherit'] })
    } }`
  const host = await rawHost(['--load', tempFolder({ 'loud.mjs': loud })])

  host.send(request('tools/call', { name: 'loud' }, 2))

  await expect.poll(() => host.printed.stdout).toContain('completed')
  expect(
    host.printed.stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).id),
  ).toEqual([1, 2])
  await expect
    .poll(() => host.printed.stderr)
    .toMatch(/a banner.*by stream.*by descriptor.*by child/s)
})

test.each(['its input closes', 'it is killed'])(
  'the server is gone when %s, despite timers and running tasks, and the run is kept',
  async (how) => {
    const [dataDir, log] = [tempFolder(), join(tempFolder(), 'log')]
    const host = await rawHost([...load, '--data-dir', dataDir])
    host.send(request('tools/call', { name: 'noisy' }, 2))
    host.send(request('tools/call', { name: 'trace', arguments: { log, until: `${log}.go` } }, 3))
    await expect.poll(() => linesOf(log)).toHaveLength(1)

    if (how === 'it is killed') host.child.kill('SIGKILL')
    else host.child.stdin.end()

    // This resolves only when every process that has the pipes has exited.
    expect((await host.exited).code).toBe(how === 'it is killed' ? null : 0)
    writeFileSync(`${log}.go`, '')
    const { core } = await serve({ dataDir, args: load })
    expect((await core.handleStatus({ task_id: linesOf(log)[0], wait: 60 })).status).toBe(
      'completed',
    )
  },
)

test.each(['exits', 'is killed'])(
  'three hosts and a CLI share a folder; when the holder %s, the others notice nothing',
  async (how) => {
    const [dataDir, log] = [tempFolder(), join(tempFolder(), 'log')]
    const args = [...load, '--data-dir', dataDir]
    const holder = await mcpOverStdio(args)
    const older = new OlderClient({ name: 'test', version: '1' })
    onTestFinished(() => older.close())
    await older.connect(new OlderTransport(stdioParameters(args)))
    const newer = await mcpOverStdio(args, { APFLOW_MCP_WAIT: '100' }, modern)
    const { pid } = (await callTool(older, 'trace', { log: `${log}.first` })).structuredContent
      .result
    await cli(['run', '-', '--data-dir', dataDir], { input: '[{"executor": "echo"}]' })
    for (const host of [holder, older, newer])
      expect(JSON.parse((await callTool(host, 'list_tasks')).text)).toHaveLength(2)
    const waiting = [
      callTool(newer, 'trace', { log, until: `${log}.go` }),
      callTool(newer, 'trace', { log, until: `${log}.go` }, { onprogress() {} }),
    ]
    await expect.poll(() => linesOf(log)).toHaveLength(2)

    if (how === 'exits') await holder.close()
    else process.kill(pid, 'SIGKILL')
    const meanwhile = callTool(older, 'echo', { n: 1 })
    await expect.poll(() => linesOf(log)).toHaveLength(4)
    writeFileSync(`${log}.go`, '')

    const results = (await Promise.all(waiting)).map(({ structuredContent }) => structuredContent)
    expect(results.map(({ status, result }) => [status, result.pid === pid])).toEqual(
      waiting.map(() => ['completed', false]),
    )
    expect((await meanwhile).structuredContent.result).toEqual({ n: 1 })
    for (const host of [older, newer])
      expect(JSON.parse((await callTool(host, 'list_tasks')).text)).toHaveLength(5)
  },
)

test('a server that is attached to a host has working peers, and takes over when that host leaves', async () => {
  const dataDir = tempFolder()
  const host = await mcpOverStdio(['--data-dir', dataDir])
  const server = await serve({ dataDir, env: { APFLOW_JWT_SECRET: jwtSecret } })
  const forged = encodeURIComponent(JSON.stringify({ user_id: 'root', roles: ['admin'] }))
  const headers = { authorization: `Bearer ${await tokenFor('ada')}`, 'x-apflow-caller': forged }
  const register = async () =>
    (await socketClient(server.url, { headers })).call('peers.register', {
      name: 'p',
      executors: [{ id: 'remote', description: 'x' }],
    })

  expect((await register()).result.user_id).toBe('ada')
  expect((await callTool(host, 'list_executors')).text).toContain('remote')

  await host.close()
  await expect
    .poll(() => readFileSync(join(dataDir, 'run/address'), 'utf8'))
    .toContain(`${server.child.pid}.sock`)
  expect((await register()).result.executors).toEqual(['remote'])
})

test('with --url it is a bridge to another server, under its token', async () => {
  const { url } = await serve({ args: load, env: { APFLOW_JWT_SECRET: jwtSecret } })

  const bridge = await mcpOverStdio(['--url', url], {
    APFLOW_API_AUTH_TOKEN: await tokenFor('ada'),
    APFLOW_MCP_TOOLS: 'echo,list_tasks',
  })

  expect((await callTool(bridge, 'echo', { n: 1 })).structuredContent.result).toEqual({ n: 1 })
  expect(JSON.parse((await callTool(bridge, 'list_tasks')).text)).toMatchObject([
    { user_id: 'ada' },
  ])
  expect((await bridge.listTools()).tools).toHaveLength(6)
  expect(await cli(['mcp', '--url', url])).toMatchObject({
    code: 5,
    stdout: '',
    stderr: expect.stringContaining('needs a token'),
  })
})

test('mcp config prints a snippet that works from any folder', async () => {
  const { stdout } = await cli(['mcp', 'config', 'cursor', '--load', 'examples/greet.ts'])
  const { apflow } = JSON.parse(stdout).mcpServers

  const client = await mcpClient(
    new StdioClientTransport({ ...apflow, cwd: tempFolder(), env: cleanEnv() }),
  )

  expect((await callTool(client, 'greet', { name: 'Ada' })).structuredContent.result).toEqual({
    greeting: 'Hello, Ada!',
  })
  expect(
    await cli(['mcp', 'config', '--database-url', 'postgresql://u:p@db.test/d']),
  ).toMatchObject({
    stdout: expect.stringMatching(/claude-desktop.*"servers".*\[mcp_servers\.apflow\]/s),
    stderr: expect.stringMatching(/APFLOW_ENCRYPTION_KEY.*password/s),
  })
  expect(await cli(['mcp', 'config', 'curser'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean "cursor"?'),
  })
})
