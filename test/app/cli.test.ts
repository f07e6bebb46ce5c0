import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { renderTree } from '../../app/cli/tree-view.js'
import { open } from '../support/engines.js'
import { fixture, tempFolder } from '../support/folders.js'
import { cli, command, inProject, serve, start, startCli } from '../support/processes.js'

const load = ['--load', fixture('executors.mjs')]
const runFlow = (flow, args = [], options = {}) =>
  cli(['run', '-', ...load, ...args], { input: JSON.stringify(flow), ...options })

test('run prints the result on stdout and progress on stderr', async () => {
  const { code, stdout, stderr } = await cli(['run', fixture('three-tasks.json')])

  expect([code, JSON.parse(stdout).result_count]).toEqual([0, 2])
  expect(stderr).toMatch(/completed {2}child-1\n.*completed {2}parent-task/s)
})

test('run --json prints the run alone, whatever an executor prints', async () => {
  const { code, stdout, stderr } = await runFlow([{ executor: 'noisy' }], ['--json'])

  expect([code, JSON.parse(stdout)]).toMatchObject([
    0,
    { status: 'completed', result: { done: true } },
  ])
  expect(stderr).toContain('a line from stdout.write')
})

test('a large result is printed whole', async () => {
  const { stdout } = await runFlow([{ executor: 'fill', inputs: { bytes: 3_000_000 } }])

  expect(JSON.parse(stdout).text).toHaveLength(3_000_000)
})

test.each([
  [[{ executor: 'fail' }], 1, 'It broke'],
  [[{ executor: 'eco' }], 2, 'Did you mean "echo"?'],
  [[{ executor: 'confirm' }], 3, 'waits for an answer: Go on?'],
])('the exit code follows the run: %j', async (flow, expected, message) => {
  expect(await runFlow(flow)).toMatchObject({
    code: expected,
    stdout: '',
    stderr: expect.stringContaining(message),
  })
})

test.each([
  [['run', 'none.yaml'], 'Cannot read none.yaml: there is no such file'],
  [['serve', '--port', 'http'], '--port must be a number'],
  [['serve', '--host', '0.0.0.0'], '--insecure'],
  [['serve', '--load', 'none.js'], 'Cannot load none.js'],
  [['serv'], 'Did you mean serve?'],
])('%j is refused with exit code 2 and no stack trace', async (args, message) => {
  const { code, stderr } = await cli(args)

  expect([code, stderr]).toEqual([2, expect.stringContaining(message)])
  expect(stderr).not.toContain('    at ')
})

test("params are typed by the flow's schema, and checked", async () => {
  const input = {
    type: 'object',
    properties: { zip: { type: 'string' }, n: { type: 'integer', default: 3 } },
    required: ['zip'],
  }
  const flow = { input, tasks: [{ executor: 'echo', inputs: { all: '${params}' } }] }

  const { stdout } = await runFlow(flow, [
    '-p',
    'zip=1234',
    '-p',
    'v=1.10',
    '-p',
    'on=true',
    '--params',
    '{"list": [1]}',
  ])

  expect(JSON.parse(stdout).all).toEqual({ zip: '1234', n: 3, v: '1.10', on: true, list: [1] })
  expect(await runFlow(flow)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('zip: Required'),
  })
})

test('Ctrl-C cancels the run', async () => {
  const running = startCli(['run', '-', '--json', ...load], {
    input: JSON.stringify([{ executor: 'noisy' }, { executor: 'hang' }]),
  })
  await expect.poll(() => running.printed.stderr).toContain('a line from')

  const { code, stdout } = await running.kill('SIGINT')

  expect([code, JSON.parse(stdout).status]).toEqual([130, 'cancelled'])
})

test.runIf(process.platform === 'linux')(
  'on a terminal, run draws the tree and asks its questions',
  async () => {
    const flow = join(
      tempFolder({
        'f.json': JSON.stringify([
          { id: 'ask', executor: 'confirm' },
          { id: 'then', executor: 'echo', depends_on: 'ask' },
        ]),
      }),
      'f.json',
    )
    const inTerminal =
      'import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))'
    const terminal = start(
      'python3',
      ['-c', inTerminal, process.execPath, command, 'run', flow, ...load],
      { env: { NO_COLOR: '1' } },
    )

    await expect.poll(() => terminal.printed.stdout).toContain('Go on? (yes/no)')
    terminal.child.stdin.write('yes\n')

    const { code, stdout } = await terminal.exited
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/├─ ● ask.*waiting for input.*└─ ✔ then.*100%.*"answer": true/s),
    ])
  },
)

test('the tree fits the screen, shows what matters first, and keeps control characters out', async () => {
  const engine = await open()
  const tasks = [
    ...Array.from({ length: 50 }, () => ({ executor: 'echo' })),
    { id: 'bad', executor: 'fail', inputs: { message: `\u001B[2J${'x'.repeat(200)}` } },
  ]

  const lines = renderTree(await engine.run({ tasks }), new Map(), {
    rows: 10,
    columns: 60,
    color: false,
  }).split('\n')

  expect(lines.slice(1, 3)).toEqual([expect.stringMatching(/^└─ ✖ bad +\[2Jx+$/), '… and 50 more'])
  expect(Math.max(...lines.map((line) => line.length))).toBeLessThanOrEqual(60)
})

test('--load takes TypeScript, plain modules, flow files and folders, with nothing installed beside them', async () => {
  const folder = tempFolder({
    'lib/greet.ts': `import { defineExecutor } from 'apflow-ts'\nimport { z } from 'zod'\nimport { hello } from './words.js'
      export default defineExecutor({ id: 'greet', description: 'x', input: z.object({ name: z.string() }), execute: ({ name }): string => hello + name })`,
    'lib/words.ts': `export const hello: string = 'Hello, '`,
    'lib/greet.test.ts': `throw new Error('not to be loaded')`,
    'lib/package.json': '{}',
    'lib/a-flow.yaml': 'tasks:\n  - { executor: greet, inputs: { name: "${params.who}" } }',
    'plugin.mjs': `import { definePlugin } from 'apflow-ts'
      export default [definePlugin({ name: 'p', services: { mark: '!' }, executors: [{ id: 'shout', description: 'x', execute: ({ text }, ctx) => text + ctx.services.mark }] })]`,
    'old.cjs': `module.exports = { id: 'old', description: 'x', execute: ({ text }) => text + '?' }`,
    'flow.yaml':
      '- { id: g, executor: a-flow, inputs: { who: Ada } }\n- { id: s, executor: shout, inputs: { text: "${tasks.g.output}" } }\n- { executor: old, inputs: { text: "${tasks.s.output}" } }',
  })

  const { stdout, stderr } = await cli(
    [
      'run',
      'flow.yaml',
      '--load',
      'lib',
      '--load',
      'plugin.mjs',
      '--load',
      'old.cjs',
      '--load',
      'lib/greet.ts',
    ],
    { cwd: folder },
  )

  expect([stdout, stderr]).toEqual(['"Hello, Ada!?"\n', expect.any(String)])
})

test.each([
  ['x.mjs', 'export const a = 1', 'its default export must be'],
  ['x.ts', 'export default {', 'Cannot load x.ts'],
  ['x.mjs', 'export default { id: "a" }', 'Executor "a": description: Required'],
  ['x.yaml', '- executor: nope', 'Flow "x": Task number 1: unknown executor'],
  ['x.txt', '', 'it must be .js'],
])('--load %s holding %j is refused', async (name, content, message) => {
  const { code, stderr } = await cli(['serve', '--port', '0', '--load', name], {
    cwd: tempFolder({ [name]: content }),
  })

  expect([code, stderr]).toEqual([2, expect.stringContaining(message)])
})

test('serve prints its URLs and a line that works', async () => {
  const { printed, url } = await serve()

  const { stdout } = await start('sh', ['-c', /curl .*/.exec(printed.stdout)![0]], {
    env: { no_proxy: '*' },
  }).exited

  for (const path of ['/rpc', '/mcp', '/.well-known/agent-card.json'])
    expect(printed.stdout).toContain(url + path)
  expect(JSON.parse(stdout).result.run.status).toBe('completed')
})

test('run attaches to the server that holds the folder, and lends it its executors meanwhile', async () => {
  const dataDir = join(tempFolder(), 'a-folder-with-a-name-too-long-for-a-socket'.repeat(3))
  const server = await serve({ dataDir })
  const log = join(tempFolder(), 'log')

  const runs = await Promise.all(
    [1, 2, 3].map(() => runFlow([{ executor: 'trace', inputs: { log } }], ['--data-dir', dataDir])),
  )

  expect(runs.map(({ stdout }) => JSON.parse(stdout).pid)).toEqual(runs.map(() => server.child.pid))
  expect(await server.core.call('runs.list')).toHaveLength(3)
  await expect
    .poll(async () => (await server.core.call('system.executors')).executors.map(({ id }) => id))
    .not.toContain('trace')
  const socket = readFileSync(join(dataDir, 'run/address'), 'utf8')
  expect(statSync(join(socket, '..')).mode & 0o077).toBe(0)
})

test('commands that start together on a free folder all succeed', async () => {
  const dataDir = tempFolder()

  const runs = await Promise.all(
    [1, 2, 3, 4].map((n) =>
      runFlow([{ executor: 'echo', inputs: { n } }], ['--data-dir', dataDir]),
    ),
  )

  expect(
    runs.map(({ code, stdout, stderr }) => (code === 0 ? JSON.parse(stdout).n : stderr)),
  ).toEqual([1, 2, 3, 4])
})

test('a process does not attach where that would lift its restrictions', async () => {
  const dataDir = tempFolder()
  await serve({ dataDir })

  expect(
    (await cli(['serve', '--port', '0', '--read-only', '--data-dir', dataDir])).stderr,
  ).toContain('is not read-only')
})

test("an attached server's webhook secret guards its triggers, also once it has changed", async () => {
  const { dataDir, write, serve: serveHere } = inProject()
  const holder = await serve({ dataDir })
  await holder.core.call('tasks.create', { id: 't', executor: 'system_info_executor' })
  const useSecret = (letter) => write('.env', `APFLOW_WEBHOOK_SECRET=${letter.repeat(32)}`)
  const key = async () => (await holder.core.call('tasks.webhook.key', { task_id: 't' })).key
  useSecret('a')

  const { url, kill } = await serveHere('serve')

  expect((await fetch(`${url}/webhook/trigger/t`, { method: 'POST' })).status).toBe(401)
  const first = await key()
  useSecret('b')
  await expect.poll(key).toSatisfy((now) => now !== null && now !== first)
  await kill()
  await expect.poll(key).toBeNull()
})

test('a task that was running at a crash is cancelled without a server', async () => {
  const dataDir = tempFolder()
  const { core, kill } = await serve({ dataDir, args: load })
  const { run_id } = await core.handleExecute({ executor: 'hang' })
  await expect.poll(async () => (await core.call('runs.events', { run_id })).length).toBe(1)
  await kill()

  const { code, stdout } = await cli(['runs', 'cancel', run_id, '--data-dir', dataDir, '--json'])

  expect([code, JSON.parse(stdout).status]).toEqual([0, 'cancelled'])
})

test('a file that is run says which of its fields need --load, and keeps no credential in clear', async () => {
  const tasks = [{ executor: 'echo' }]

  expect(
    await runFlow({ tasks, timeout: 5, credentials: ['api_key', 'pin'] }, ['-p', 'api_key=k']),
  ).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('offered with --load: timeout, credentials'),
  })
  expect(
    await runFlow({ tasks, credentials: ['auth.pin'] }, ['--inputs', '{"auth": {"pin": "x"}}']),
  ).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining('auth.pin would be stored in clear'),
  })
})

test('--artifacts writes files that neither leave the folder nor replace others', async () => {
  const cwd = tempFolder({
    'out/a.txt': 'mine',
    'flow.json': '[{"executor": "saver"}]',
    'saver.mjs': `export default { id: 'saver', description: 'Saves', async execute(_, { artifacts }) {
      for (const name of ['a.txt', '../up.txt', '..']) await artifacts.save({ name, content: name })
    } }`,
  })

  await cli(['run', 'flow.json', '--load', 'saver.mjs', '--artifacts', 'out'], { cwd })

  const written = readdirSync(`${cwd}/out`).map((name) => [
    name,
    readFileSync(`${cwd}/out/${name}`, 'utf8'),
  ])
  expect(Object.fromEntries(written)).toEqual({
    'a.txt': 'mine',
    'a (2).txt': 'a.txt',
    '_._up.txt': '../up.txt',
    '_.': '..',
  })
})
