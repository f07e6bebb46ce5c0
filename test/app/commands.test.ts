import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Ajv } from 'ajv'
import { expect, test } from 'vitest'
import { parse } from 'yaml'
import { fixture, repo } from '../support/folders.js'
import { cli, command, inProject, serve, start } from '../support/processes.js'
import { httpServer } from '../support/servers.js'

const load = ['--load', fixture('executors.mjs')]

/** Commands beside a running server, which is quicker than each opening the database. */
async function beside(files = {}) {
  const project = inProject(files)
  return { ...project, ...(await serve({ dataDir: project.dataDir, args: load })) }
}

test('tasks are created, changed, run, shown, cloned and deleted', async () => {
  const { apflow, json } = await beside()

  await apflow(
    'tasks',
    'create',
    '--id',
    'one',
    '--name',
    'First',
    '--method',
    'echo',
    '--inputs',
    '{"n": 1}',
    '--label',
    'team=a',
  )
  await apflow('tasks', 'update', 'one', '--inputs', '{"n": "${params.n}"}', '--priority', '0')
  const ran = await apflow('tasks', 'execute', 'one', '-p', 'n=2')
  const copy = await json('tasks', 'copy', 'one', '--reset-fields', 'status=pending,name=One, two')

  expect(JSON.parse(ran.stdout)).toEqual({ n: 2 })
  expect(copy).toMatchObject({ name: 'One, two', status: 'pending', priority: 0 })
  expect(
    (await apflow('tasks', 'list', '--status', 'completed', '--label', 'team=a')).stdout,
  ).toMatch(/^ID +NAME +STATUS.*\none +First +completed +100% +echo [^\n]*\n$/)
  expect((await apflow('tasks', 'get', 'one')).stdout).toMatch(/^result +\{"n":2\}$/m)
  expect(await apflow('tasks', 'delete', 'one', '--force')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('unless you give --ended'),
  })
  expect(await apflow('tasks', 'delete', 'one', '--ended')).toMatchObject({ code: 0 })
  expect(await json('tasks', 'count')).toMatchObject({ pending: 1, total: 1 })
})

test('a tree from a file is drawn, and wide letters keep their columns', async () => {
  const tasks = [
    { id: 'top' },
    { id: 'a', name: '日本', parent_id: 'top', executor: 'echo' },
    { id: 'b', parent_id: 'top', executor: 'fail' },
  ]
  const { apflow } = await beside({ 'tree.json': JSON.stringify(tasks) })
  await apflow('tasks', 'create', '--file', 'tree.json')

  expect(await apflow('tasks', 'execute', 'top')).toMatchObject({ code: 1 })

  expect((await apflow('tasks', 'tree', 'top')).stdout).toMatch(
    /^✖ top {2}failed.*\n├─ ✔ 日本 {2}a {2}completed.*\n└─ ✖ b {2}failed {2}It broke\n$/,
  )
  expect((await apflow('tasks', 'children', '--parent-id', 'top')).stdout).toMatch(
    /\na {3}日本 {2}completed.*\nb {3}b {5}failed/,
  )
  expect(await apflow('tasks', 'watch', '--task-id', 'b')).toMatchObject({ code: 1 })
  expect(await apflow('tasks', 'status', 'a', 'none')).toMatchObject({
    code: 2,
    stdout: expect.stringContaining('not_found'),
  })
})

test('a run in the background is answered, cancelled and resumed', async () => {
  const { apflow, json, core } = await beside()
  const { run_id, task_id } = await json('run', 'flow', 'confirm', '--background')

  expect(await apflow('runs', 'watch', run_id)).toMatchObject({
    code: 3,
    stderr: expect.stringContaining(`apflow runs answer ${run_id}`),
  })
  expect((await apflow('runs', 'list')).stdout).toMatch(/confirm +needs input/)
  expect([
    (await apflow('tasks', 'cancel', task_id)).code,
    (await apflow('runs', 'cancel', run_id)).code,
  ]).toEqual([0, 0])
  const resumed = await json('runs', 'resume', run_id)
  const answered = await apflow('runs', 'answer', resumed.id, 'yes')

  expect([answered.code, JSON.parse(answered.stdout)]).toEqual([0, { answer: true }])
  expect(await apflow('runs', 'cancel', resumed.id)).toMatchObject({ code: 1 })
  const events = (await apflow('runs', 'events', resumed.id, '--json')).stdout.trim().split('\n')
  expect(events.map((line) => JSON.parse(line))).toEqual(
    await core.call('runs.events', { run_id: resumed.id }),
  )
  expect((await apflow('runs', 'get', resumed.id)).stdout).toMatch(/status +completed.*✔ confirm/s)
})

test('watch --all follows every run until none is left', async () => {
  const { core, cwd, env } = await beside()
  const { run_id } = await core.handleExecute({ executor: 'hang' })
  const watching = start(process.execPath, [command, 'tasks', 'watch', '--all', '-i', '0.05'], {
    cwd,
    env,
  })
  await expect.poll(() => watching.printed.stdout).toContain(run_id)

  await core.call('runs.cancel', { run_id })

  expect(await watching.exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('cancelled'),
  })
})

test('with no server, a run in the background is carried to its end', async () => {
  const { json, cwd } = inProject()
  const inputs = JSON.stringify({ log: join(cwd, 'log'), ms: 500 })

  const { run_id } = await json('run', 'flow', 'trace', '--inputs', inputs, '--background', ...load)

  await expect.poll(() => readdirSync(cwd)).toContain('log')
  const { status, result } = await json('runs', 'watch', run_id)
  expect([status, readFileSync(join(cwd, 'log'), 'utf8').split('\n').length]).toEqual([
    'completed',
    2,
  ])
  await expect
    .poll(() => start('ps', ['-o', 'stat=', '-p', String(result.pid)]).exited)
    .toMatchObject({ stdout: expect.stringMatching(/^Z|^$/) })
})

test("run takes apflow's flags", async () => {
  const { apflow, core, cwd } = await beside({
    'tasks.json': '[{"executor": "echo", "inputs": {"got": "${params.a}"}}]',
    'in.json': '{"a": 1}',
  })

  await apflow(
    'run',
    'flow',
    '-f',
    'tasks.json',
    '--inputs-file',
    'in.json',
    '-o',
    'out.json',
    '-u',
    'ada',
  )
  await apflow('run', 'batch-001', '--tasks', '[{"schemas": {"method": "fail"}}]', '--use-demo')

  expect(JSON.parse(readFileSync(join(cwd, 'out.json'), 'utf8'))).toEqual({ got: 1 })
  expect(await core.call('runs.list')).toMatchObject([
    { context_id: 'batch-001', demo_mode: true, status: 'completed' },
    { user_id: 'ada' },
  ])
})

test('bytes come back from artifacts as they went in', async () => {
  const bytes = Buffer.from(Array.from({ length: 300_000 }, (_, n) => n % 251))
  const { apflow, json, cwd, env } = await beside({ 'a.png': bytes })

  const { id, content_type } = await json('artifacts', 'upload', 'a.png')
  await apflow('artifacts', 'download', id)

  expect([content_type, readFileSync(join(cwd, 'a (2).png')).equals(bytes)]).toEqual([
    'image/png',
    true,
  ])
  const piped = execFileSync(process.execPath, [command, 'artifacts', 'download', id, '-o', '-'], {
    env: { ...env, PATH: process.env.PATH },
    cwd,
  })
  expect(piped.equals(bytes)).toBe(true)
  expect((await apflow('artifacts', 'list')).stdout).toMatch(/a\.png +image\/png +300000/)
  await apflow('artifacts', 'delete', id)
  expect(await json('artifacts', 'list')).toEqual([])
})

test.each([
  [['tasks', 'get', 'none'], 'There is no task "none"'],
  [['tasks', 'list', '--status', 'done'], '--status must be one of'],
  [['tasks', 'list', '-f', 'xml'], 'Allowed choices are table, json'],
  [['tasks', 'update', 'x'], 'Name a field'],
  [['tasks', 'create', '--inputs', '{"a": }'], '--inputs:1:'],
  [['run'], 'Say what to run'],
  [['run', 'flow', 'system_info_executor', '-b', '-o', 'x'], 'cannot go with --output'],
  [['executors', 'show', 'rest'], 'Did you mean "rest_executor"'],
  [['dev', '--watch', 'none'], 'Cannot watch none'],
])('%j exits with 2', async (args, message) => {
  expect(await cli(args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  })
})

test.runIf(process.platform === 'linux')(
  'a terminal gets colour, unless NO_COLOR is set',
  async () => {
    const { env, core } = await beside()
    await core.handleExecute({ executor: 'echo', wait: 60 })
    const inTerminal = (more) =>
      start(
        'python3',
        [
          '-c',
          'import pty, sys; pty.spawn(sys.argv[1:])',
          process.execPath,
          command,
          'runs',
          'list',
        ],
        {
          env: {
            ...env,
            TERM: 'xterm-256color',
            CI: undefined,
            NO_COLOR: undefined,
            FORCE_COLOR: undefined,
            ...more,
          },
        },
      ).exited

    expect((await inTerminal({})).stdout).toContain('\u001B[32mcompleted')
    expect((await inTerminal({ NO_COLOR: '1' })).stdout).toMatch(
      /^ID +NAME.*\n[\w-]+ +echo +completed/s,
    )
  },
)

test('every command has examples in its help', async () => {
  const names = [...(await cli(['--help'])).stdout.matchAll(/^ {2}(?!help|apflow)([a-z]+) /gm)].map(
    ([, name]) => name,
  )

  const helps = await Promise.all(
    names.map(async (name) => [
      name,
      (await cli([name, '--help'])).stdout.includes(`\n  apflow ${name}`),
    ]),
  )

  expect(names.length).toBeGreaterThan(15)
  expect(helps.filter(([, hasExample]) => !hasExample)).toEqual([])
})

test('init writes what runs and validates, and overwrites nothing', async () => {
  const { apflow, json, cwd } = inProject({ '.gitignore': 'mine' })

  const next = /apflow (run .*)/.exec((await apflow('init')).stdout)![1]

  expect(JSON.parse((await apflow(...next.split(' '))).stdout).hello.greeting).toBe('Hello, Ada!')
  expect(readFileSync(join(cwd, '.gitignore'), 'utf8')).toBe('mine')
  writeFileSync(
    join(cwd, 'bad.yaml'),
    '- { id: a, executor: hello, inputs: { name: x }, depends_on: b }',
  )
  expect(await json('validate', 'tasks/welcome.yaml', 'bad.yaml', '--load', 'tasks')).toMatchObject(
    [{ valid: true }, { valid: false, error: expect.stringContaining('dependency "b"') }],
  )
  expect(await apflow('validate', 'none.yaml')).toMatchObject({ code: 2 })
})

test('the schema of flow files takes the examples, and knows the inputs of executors', async () => {
  const check = new Ajv({ strict: false, validateFormats: false }).compile(
    JSON.parse((await cli(['schema'])).stdout),
  )
  const examples = readdirSync(join(repo, 'examples'), {
    recursive: true,
    encoding: 'utf8',
  }).filter((name) => name.endsWith('.yaml'))
  const asking = (resource) => [{ executor: 'system_info_executor', inputs: { resource } }]

  expect(
    examples.filter((name) => !check(parse(readFileSync(join(repo, 'examples', name), 'utf8')))),
  ).toEqual([])
  expect(
    [
      asking('cpu'),
      asking('${params.what}'),
      asking('gpu'),
      { task: [] },
      [{ priority: 'high' }],
    ].map((flow) => check(flow)),
  ).toEqual([true, true, false, false, false])
})

test('doctor finds a refused key, a mixed-up key, a taken port, an open secret and a damaged database', async () => {
  const provider = await httpServer(({ url, headers }, response) =>
    response.writeHead(url === '/key' && headers.authorization === 'Bearer good' ? 200 : 401).end(),
  )
  const variables = {
    OPENROUTER_BASE_URL: provider,
    VLLM_BASE_URL: provider,
    VLLM_API_KEY: 'bad',
    OPENAI_API_KEY: 'sk-ant-x',
    APFLOW_API_PORT: new URL(provider).port,
  }
  const { apflow, json, dataDir } = inProject({ '.env': 'OPENROUTER_API_KEY=good' }, variables)
  const statuses = async () =>
    Object.fromEntries((await json('doctor')).map(({ check, status }) => [check, status]))
  writeFileSync(join(dataDir, 'apflow.duckdb'), 'not a database')

  expect(await statuses()).toEqual({
    settings: 'warning',
    database: 'failed',
    port: 'warning',
    'openrouter key': 'ok',
    'openai key': 'failed',
    'vllm key': 'failed',
    packages: 'ok',
  })
  expect(await apflow('doctor')).toMatchObject({ code: 1 })
  expect(await cli(['doctor'], { env: { APFLOW_API_PORT: '0' } })).toMatchObject({ code: 0 })
})
