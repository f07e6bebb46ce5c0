import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { callTool, mcpOverStdio, request, stdioParameters } from '../support/clients.js'
import { newCluster } from '../support/cluster.js'
import { fixture, linesOf, tempFolder } from '../support/folders.js'
import { standIn, VEO } from '../support/models.js'
import { cli, serve } from '../support/processes.js'

const load = ['--load', fixture('outliving.mjs')]
const noWait = { APFLOW_MCP_WAIT: '0' }

/** A process whose parent has gone may stay listed until the system collects it. */
function isAlive(pid: number) {
  try {
    process.kill(pid, 0)
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

const hasEnded = (pid) => expect.poll(() => isAlive(pid)).toBe(false)

async function finished(host, run_id) {
  const read = async () => (await callTool(host, 'wait_task', { run_id })).structuredContent
  await expect.poll(async () => (await read()).status).toMatch(/completed|failed|cancelled/)
  return read()
}

const begin = async (host, name, inputs = {}) =>
  (await callTool(host, name, inputs)).structuredContent.run_id

const resultOf = async (host, name, inputs = {}) =>
  (await finished(host, await begin(host, name, inputs))).result

const enginePid = async (host) => (await resultOf(host, 'pid')).pid

function dataFolder() {
  const [dataDir, log] = [tempFolder(), join(tempFolder(), 'log')]
  return {
    dataDir,
    log,
    release: () => writeFileSync(`${log}.go`, ''),
    host: (args = load, env = {}) =>
      mcpOverStdio([...args, '--data-dir', dataDir], { ...noWait, ...env }),
    holder: () =>
      Number(/(\d+)\.sock$/.exec(readFileSync(join(dataDir, 'run/address'), 'utf8'))![1]),
    /** This command starts no task, so it shows what other processes have done. */
    runs: async () =>
      JSON.parse((await cli(['runs', 'list', '--json', '--data-dir', dataDir])).stdout),
  }
}

test('a video that is being made when the host quits is finished and paid for once', async () => {
  const [provider, { host, runs }] = [await standIn(), dataFolder()]
  provider.video.statuses = ['in_progress']
  const client = await host(load, provider.env)
  const pid = await enginePid(client)
  await begin(client, 'video_executor', { model: VEO, prompt: 'A fox', poll_interval: 0.05 })
  await expect.poll(() => provider.paid.videos).toBe(1)

  await client.close()
  provider.video.statuses = ['completed']

  await hasEnded(pid)
  expect(await runs()).toMatchObject([{ status: 'completed' }, { status: 'completed' }])
  expect(provider.paid.videos).toBe(1)
})

test.each(['the background process', 'a server that holds the folder'])(
  'a video that is ready only after its host has quit is saved in the workspace by %s',
  async (who) => {
    const [provider, workspace, { host, dataDir }] = [await standIn(), tempFolder(), dataFolder()]
    provider.video.statuses = ['in_progress']
    if (who.startsWith('a server')) await serve({ dataDir })
    const client = await host(['--workspace', workspace], provider.env)
    const order = { model: VEO, prompt: 'A fox', poll_interval: 0.05, output_path: 'fox.mp4' }
    await begin(client, 'video_executor', order)
    await expect.poll(() => provider.paid.videos).toBe(1)

    await client.close()
    provider.video.statuses = ['completed']

    await expect.poll(() => readdirSync(workspace)).toEqual(['fox.mp4'])
    expect(readFileSync(join(workspace, 'fox.mp4'))).toEqual(provider.video.content)
  },
)

test.each(['closes its input', 'SIGTERM', 'SIGKILL'] as const)(
  'a paid call in flight is not lost when the host ends the server: %s',
  async (how) => {
    const { dataDir, log, release, holder, runs } = dataFolder()
    const { command, args, env } = stdioParameters([...load, '--data-dir', dataDir])
    const server = spawn(command, args, { env, detached: true })
    onTestFinished(() => void server.kill('SIGKILL'))
    server.stdout.resume()
    server.stderr.resume()
    const clientInfo = { name: 'raw', version: '1' }
    for (const message of [
      request('initialize', { protocolVersion: '2025-06-18', capabilities: {}, clientInfo }),
      request('tools/call', { name: 'pay', arguments: { log } }, 2),
    ])
      server.stdin.write(`${JSON.stringify(message)}\n`)
    await expect.poll(() => linesOf(log)).toEqual(['paid'])
    const pid = holder()

    // The signal goes to the whole process group.
    if (how === 'closes its input') server.stdin.end()
    else process.kill(-server.pid!, how)
    await once(server, 'close')
    release()

    await hasEnded(pid)
    expect(await runs()).toMatchObject([{ status: 'completed' }])
    expect(linesOf(log)).toEqual(['paid'])
  },
)

test('no process stays for a question or a sleep of days', async () => {
  const { host, runs } = dataFolder()
  const client = await host()
  const pid = await enginePid(client)
  await begin(client, 'ask')
  await begin(client, 'hibernate')

  await client.close()

  await hasEnded(pid)
  expect((await runs()).filter(({ status }) => status === 'in_progress')).toHaveLength(2)
})

test('no process stays for a video job whose key is missing, or for a missing executor', async () => {
  const [provider, { dataDir, log, host, holder }] = [await standIn(), dataFolder()]
  provider.video.statuses = ['in_progress']
  const server = await serve({ dataDir, args: load, env: provider.env })
  const inputs = { model: VEO, prompt: 'A fox', poll_interval: 0.05 }
  const { run_id } = await server.core.handleExecute({
    tasks: [
      { executor: 'video_executor', inputs },
      { executor: 'job', inputs: { log } },
    ],
  })
  await expect.poll(() => provider.sent('video_status').length).toBeGreaterThan(0)
  await server.kill('SIGTERM')
  const client = await host([])
  const pid = holder()

  await client.close()

  await hasEnded(pid)
  const { stdout } = await cli(['runs', 'get', run_id, '--json', '--data-dir', dataDir])
  expect(JSON.parse(stdout).tasks.flatMap(({ waiting_for }) => waiting_for?.name ?? [])).toEqual([
    'key',
    'job',
  ])
})

test('the background process ends when its data folder is removed', async () => {
  const { dataDir, log, host } = dataFolder()
  const client = await host()
  const pid = await enginePid(client)
  await begin(client, 'job', { log })
  await client.close()
  expect(isAlive(pid)).toBe(true)

  rmSync(dataDir, { recursive: true, maxRetries: 5 })

  await hasEnded(pid)
})

test.each(['holder', 'other'])(
  'when two hosts quit at once, the work that needs the --load of the %s is finished',
  async (whose) => {
    const { log, release, host } = dataFolder()
    const hosts = [
      await host(whose === 'holder' ? load : []),
      await host(whose === 'holder' ? [] : load),
    ]
    await begin(hosts[0], 'job', { log })

    await Promise.all(hosts.map((each) => each.close()))
    release()

    await expect.poll(() => linesOf(log)).toContain('done')
  },
)

const plugin = `export default { name: 'p', executors: [{ id: 'mine', description: 'x', execute() {} }] }`
const toolsOf = async (host) => (await host.listTools()).tools.map(({ name }) => name)

test('a new host takes the folder over with its plugin, and finishes work that needs other code', async () => {
  const { log, release, host } = dataFolder()
  const first = await host()
  const pid = await enginePid(first)
  const run_id = await begin(first, 'job', { log })
  await first.close()

  const second = await host(['--load', tempFolder({ 'plugin.mjs': plugin })])

  await hasEnded(pid)
  expect(await toolsOf(second)).toEqual(expect.arrayContaining(['mine', 'job']))
  release()
  expect(await finished(second, run_id)).toMatchObject({ status: 'completed' })
  await expect.poll(() => toolsOf(second)).not.toContain('job')
})

test('a read-only host is not refused, and the paid call in flight is not lost to it', async () => {
  const { log, release, host } = dataFolder()
  const first = await host()
  const run_id = await begin(first, 'pay', { log })
  await expect.poll(() => linesOf(log)).toEqual(['paid'])
  await first.close()
  // Both processes load this file: one when it is asked to attach, the other before it waits.
  const marker = `import { appendFileSync } from 'node:fs'
    appendFileSync(${JSON.stringify(log)}, 'asked\\n')`

  const starting = host(['--read-only', '--load', tempFolder({ 'marker.mjs': marker })])
  await expect.poll(() => linesOf(log)).toEqual(['paid', 'asked', 'asked'])
  release()

  const second = await starting
  expect(await toolsOf(second)).not.toContain('create_task')
  expect(await finished(second, run_id)).toMatchObject({ status: 'completed' })
})

test('a new host gets its edited code at once, and the folder after the paid call in flight', async () => {
  const { log, release, host } = dataFolder()
  const file = join(tempFolder(), 'version.mjs')
  const write = (version) =>
    writeFileSync(
      file,
      `export default { id: 'version', description: 'x', execute: () => ({ version: ${version} }) }`,
    )
  write(1)
  const first = await host([...load, '--load', file])
  const run_id = await begin(first, 'pay', { log })
  await expect.poll(() => linesOf(log)).toEqual(['paid'])
  await first.close()
  write(2)

  const second = await host([...load, '--load', file])

  expect(await resultOf(second, 'version')).toEqual({ version: 2 })
  release()
  const { status, result } = await finished(second, run_id)
  expect([status, linesOf(log)]).toEqual(['completed', ['paid']])
  await hasEnded(result.pid)
  expect(await resultOf(second, 'version')).toEqual({ version: 2 })
})

test('a host that cannot start, and a command, leave the background process at its work', async () => {
  const { dataDir, log, release, host } = dataFolder()
  const first = await host()
  const pid = await enginePid(first)
  await begin(first, 'job', { log })
  await first.close()
  const broken = tempFolder({ 'broken.mjs': 'export default {' })

  const failed = await cli(['mcp', '--load', broken, '--data-dir', dataDir])
  const command = await cli(['run', 'flow', 'pid', '--data-dir', dataDir])

  expect(failed).toMatchObject({ code: 2, stderr: expect.stringContaining('Cannot load') })
  expect(JSON.parse(command.stdout)).toEqual({ pid })
  release()
  await hasEnded(pid)
  expect(linesOf(log)).toEqual(['done'])
})

test("in a cluster, a host's process stays for the tasks that no worker can run", async () => {
  const [cluster, { log, release }] = [newCluster(), dataFolder()]
  await cluster.worker('worker', {}, [])
  const client = await mcpOverStdio(load, { ...cluster.env, ...noWait })
  const pid = await enginePid(client)
  await begin(client, 'job', { log })

  await client.close()
  release()

  await hasEnded(pid)
  expect(linesOf(log)).toEqual(['done'])
})
