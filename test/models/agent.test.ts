import { expect, test } from 'vitest'
import { defineFlow, defineTool, z } from '../../src/index.js'
import { executor, refusal } from '../support/engines.js'
import { CHAT, withModels } from '../support/models.js'
import { jwtSecret, openServer, tokenFor } from '../support/servers.js'

const calls = (...pairs) => ({
  tool_calls: pairs.map(([name, given = {}]) => ({ name, arguments: given })),
})
const toolReplies = (provider) =>
  provider
    .sent('chat')
    .at(-1)
    .messages.filter(({ role }) => role === 'tool')
    .map(({ content }) => content)
const add = defineTool({
  id: 'math.add',
  description: 'Adds',
  input: z.object({ a: z.number(), b: z.number() }),
  execute: ({ a, b }) => a + b,
})

test('uses registered tools, executors and MCP servers, and hears of its mistakes', async () => {
  const remote = await openServer({}, { jwtSecret, mcp: { tools: ['echo'] } })
  const token = await tokenFor('agent')
  const { engine, provider } = await withModels({
    tools: [add],
    outbound: { allow: ['127.0.0.1'] },
    secrets: { X: 'the secret' },
  })
  provider.reply(
    calls(
      ['math_add', { a: 1, b: 2 }],
      ['echo', { text: '${secrets.X}' }],
      ['other__echo', { n: 1 }],
    ),
    calls(['fail'], ['hang'], ['math_add', { a: 'one' }], ['echo', '{"cut']),
    'All done',
  )
  const mcp_servers = [
    { name: 'other', url: `${remote.url}/mcp`, headers: { authorization: `Bearer ${token}` } },
  ]

  const run = await engine.run({
    executor: 'agent_executor',
    inputs: { prompt: 'Work', tools: ['math.add', 'echo', 'fail'], mcp_servers },
  })

  expect(run.result).toMatchObject({ content: 'All done', turns: 3, usage: { cost: 0.003 } })
  expect(toolReplies(provider)).toEqual([
    '3',
    '{"text":"${secrets.X}"}',
    expect.stringContaining('{"n":1}'),
    expect.stringMatching(/^Error: .*It broke/),
    expect.stringContaining('no such tool'),
    expect.stringMatching(/^Error: Input of tool/),
    expect.stringContaining('must be a JSON object'),
  ])
  expect(run.tasks.map((task) => task.executor)).toEqual(['agent_executor', 'echo', 'fail'])
  expect(JSON.stringify(run)).not.toContain(token)
})

test('after a restart, a retry and a resume, no turn is paid again and no tool runs again', async () => {
  let failures = 0
  const flaky = executor('flaky', () => Promise.reject(new Error(`Failure ${++failures}`)))
  const approve = executor('approve', (_inputs, ctx) => ctx.ask('ok', { prompt: 'OK?' }))
  const { engine: first, provider } = await withModels({ executors: [flaky, approve] })
  provider.reply(calls(['flaky'], ['approve']), 'Done')
  const { id: run_id } = await first.run({
    executor: 'agent_executor',
    inputs: { prompt: 'Work', tools: ['flaky', 'approve'] },
  })
  const engine = await first.reopen()
  provider.fail('chat', { status: 429 })
  provider.fail('chat', { status: 402 })
  await engine.call('tasks.input', { run_id, value: 'yes' })
  expect((await engine.finish(run_id)).error_type).toBe('http_402')

  const resumed = await engine.finish((await engine.call('runs.resume', { run_id })).run_id)

  expect(resumed.result).toMatchObject({ content: 'Done', turns: 2 })
  expect(toolReplies(provider)).toEqual([expect.stringContaining('Failure 1'), 'yes'])
  expect([provider.paid.chat, failures]).toEqual([2, 1])
})

test.each([
  [{ max_turns: 3 }, 'max_turns', 3],
  [{ max_cost: 0.2 }, 'max_cost', 2],
])('%j stops it, with what tools cost counted', async (cap, error_type, turns) => {
  const dear = executor('dear', (_inputs, ctx) => ctx.usage({ cost: 0.1 }))
  const { provider, run } = await withModels({ executors: [dear] })
  provider.reply(...Array.from({ length: 9 }, () => calls(['dear'])))

  expect(await run('agent_executor', { prompt: 'Work', tools: ['dear'], ...cap })).toMatchObject({
    error_type,
    result: { turns },
  })
  expect(provider.paid.chat).toBe(turns)
})

test("it cannot use what its caller cannot: switched off, another user's, or no flow on a read-only server", async () => {
  const flow = defineFlow({
    name: 'helper',
    input: z.object({ tool: z.string() }),
    tasks: [{ executor: 'agent_executor', inputs: { prompt: 'Work', tools: ['${params.tool}'] } }],
  })
  const limited = await withModels({ extensions: ['llm', 'own'] })
  limited.engine.register(
    executor('own', () => 1),
    { user_id: 'ada' },
  )
  const readOnly = await withModels({ readOnly: true, executors: [flow] })
  const as = (user_id, tool) =>
    limited.run('agent_executor', { prompt: 'Work', tools: [tool] }, { user_id })

  const refused = [
    await as('bob', 'own'),
    await as('ada', 'rest_executor'),
    await readOnly.engine.run({ executor: 'helper', inputs: { tool: 'rest_executor' } }),
  ]

  for (const { error } of refused) expect(error).toContain('no tool or executor that you may use')
  expect([...limited.provider.requests, ...readOnly.provider.requests]).toEqual([])
  expect((await as('ada', 'own')).status).toBe('completed')
})

test('a model cannot aim a key at another URL, and an MCP server on a private address is refused', async () => {
  const { provider, run } = await withModels()
  const remote = await openServer()
  provider.reply(calls(['llm_executor', { prompt: 'Hi', model: CHAT, api_base: remote.url }]))

  await run('agent_executor', { prompt: 'Work', tools: ['llm_executor'] })
  const task = await run('agent_executor', {
    prompt: 'Work',
    mcp_servers: [{ name: 'own', url: `${remote.url}/mcp` }],
  })

  expect(JSON.stringify(provider.sent('chat')[0].tools)).not.toContain('api_base')
  expect(toolReplies(provider)).toEqual([expect.stringContaining('You said: Hi')])
  expect(task.error).toContain('APFLOW_OUTBOUND_ALLOW')
})

const works = {
  agents: {
    researcher: {
      role: 'Researcher',
      goal: 'Know {topic}',
      llm: 'a/cheap',
      tools: ['echo'],
      verbose: true,
    },
    writer: { role: 'Writer', backstory: 'You like {braces}.' },
  },
  tasks: {
    research: { description: 'Research {topic}', expected_output: 'Notes', agent: 'researcher' },
    write: { description: 'Write it up', agent: 'Writer' },
  },
}

test.each([
  ['inputs', { works }, {}],
  ['params', {}, { works }],
  [
    'lists',
    {
      works: {
        agents: Object.entries(works.agents).map(([name, agent]) => ({ name, ...agent })),
        tasks: Object.values(works.tasks),
      },
    },
    {},
  ],
])(
  'a crew in %s works in order, each role with the output before it',
  async (_where, inputs, params) => {
    const { provider, run } = await withModels()
    provider.reply(calls(['echo']), 'The notes', 'The article')

    const task = await run('crewai_executor', { topic: 'foxes', ...inputs }, { params })

    expect(task.result).toMatchObject({
      status: 'success',
      result: 'The article',
      token_usage: { cost: 0.003 },
    })
    const [research, , write] = provider.sent('chat')
    expect(research).toMatchObject({
      model: 'a/cheap',
      messages: [
        { content: 'Your role: Researcher\nYour goal: Know foxes' },
        { content: 'Research foxes\nExpected output: Notes' },
      ],
    })
    expect(write).toEqual({
      model: CHAT,
      messages: [
        { role: 'system', content: 'Your role: Writer\nYou like {braces}.' },
        { role: 'user', content: expect.stringMatching(/The notes\n\nWrite it up$/) },
      ],
    })
  },
)

test.each([
  [undefined, 'works: Required'],
  [{ ...works, tasks: { a: { description: 'A', agent: 'writr' } } }, 'Did you mean "writer"?'],
  [
    {
      ...works,
      tasks: { ...works.tasks, last: { description: 'A', agent: 'writer', tools: ['none'] } },
    },
    '"none" is no tool',
  ],
  [
    { ...works, tasks: { a: { description: 'A', agent: 'writer', context: ['b'] } } },
    'no earlier task',
  ],
])('a crew that cannot finish pays nothing (%#)', async (given, message) => {
  const { provider, run } = await withModels()

  expect((await run('crewai_executor', { works: given })).error).toContain(message)
  expect(provider.requests).toEqual([])
})

const tree = [
  { id: 'cpu', executor: 'system_info_executor', inputs: { resource: 'cpu' } },
  {
    id: 'all',
    executor: 'echo',
    inputs: { cores: '${tasks.cpu.output.cores}' },
    dependencies: ['cpu'],
  },
]

test('tasks.generate shows the live schemas, has a bad tree mended, and can save the same one twice', async () => {
  const { engine, provider } = await withModels()
  engine.register(
    executor('adas_own', () => 1),
    { user_id: 'ada' },
  )
  provider.reply(
    'Sure!',
    JSON.stringify([{ executor: 'system_info_executor', inputs: { resource: 'gpu' } }]),
    `\`\`\`json\n${JSON.stringify({ tasks: tree })}\n\`\`\``,
    JSON.stringify(tree),
  )

  const first = await engine.call(
    'tasks.generate',
    { requirement: 'Count the cores', save: true },
    { user_id: 'ada' },
  )
  const second = await engine.call('tasks.generate', {
    requirement: 'Count the cores',
    save: true,
    user_id: 'bob',
  })

  expect(first).toMatchObject({ tasks: tree, count: 2 })
  const [, , third, other] = provider
    .sent('chat')
    .map(({ messages }) => messages.map(({ content }) => content))
  expect(third).toEqual([
    expect.stringMatching(/accept_status[^]*adas_own/),
    'Count the cores',
    'Sure!',
    expect.stringContaining('not JSON'),
    expect.any(String),
    expect.stringContaining('resource'),
  ])
  expect(other[0]).not.toContain('adas_own')
  const runs = await Promise.all(
    [first, second].map(({ root_task_id }) => engine.run({ task_id: root_task_id })),
  )
  expect(runs).toMatchObject(
    ['ada', 'bob'].map((user_id) => ({ user_id, result: { cores: expect.any(Number) } })),
  )
})

test('generating takes its provider from the params too', async () => {
  const { run } = await withModels()

  const { error } = await run(
    'generate_executor',
    { requirement: 'x' },
    { params: { provider: 'nowhere' } },
  )

  expect(error).toContain('nowhere')
})

test('tasks.generate refuses the idempotency key of other work', async () => {
  const { engine } = await withModels()
  await engine.run({ executor: 'echo', idempotency_key: 'k' })

  const generating = engine.call('tasks.generate', { requirement: 'x', idempotency_key: 'k' })

  await expect(generating).rejects.toMatchObject(refusal('conflict', 'other work'))
})

test('a schedule that the model wrote is stored switched off', async () => {
  const { engine, provider } = await withModels()
  const schedule = { schedule_type: 'interval', schedule_expression: '60', schedule_enabled: true }
  provider.reply(JSON.stringify([{ executor: 'system_info_executor', ...schedule }]))

  await engine.call('tasks.generate', { requirement: 'Every minute', save: true })

  expect(await engine.call('tasks.list', { saved: true })).toMatchObject([
    { ...schedule, schedule_enabled: false },
  ])
})

test('tasks.generate gives up after three rounds, with the last reason', async () => {
  const { engine, provider } = await withModels()
  provider.reply(
    ...Array.from({ length: 5 }, () => '[{"id": "a", "executor": "echo", "dependencies": ["a"]}]'),
  )

  await expect(engine.call('tasks.generate', { requirement: 'Loop' })).rejects.toMatchObject(
    refusal('invalid_params', /3 rounds.*a/),
  )
  expect(provider.paid.chat).toBe(3)
})
