import { TasksClientExtension } from '@modelcontextprotocol/client/ext/tasks'
import { Client as OlderClient } from '@modelcontextprotocol/sdk/client/index.js'
import { StreamableHTTPClientTransport as OlderTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js'
import { countTokens } from 'gpt-tokenizer'
import { describe, expect, onTestFinished, test } from 'vitest'
import { startServer } from '../../app/server/index.js'
import { defineFlow, z } from '../../src/index.js'
import { callTool, mcpOverHttp, modern, post, request, sseFrames } from '../support/clients.js'
import { aborted, executor, gate } from '../support/engines.js'
import { openServer } from '../support/servers.js'

const approve = executor('approve', (_inputs, ctx) =>
  ctx.ask('ok', { prompt: 'Ship it?', schema: z.boolean() }),
)
const maker = executor('maker', ({ name, bytes }, ctx) =>
  ctx.artifacts.save({ name: String(name), content: Buffer.alloc(Number(bytes), 1) }),
)
const fill = executor('fill', ({ length }) => 'x'.repeat(Number(length)))

describe.each([
  ['2025', {}],
  ['2026', modern],
])('in %s', (_era, era) => {
  async function setUp(executors = [], mcp = {}, client = {}, engine = {}) {
    const server = await openServer({ executors, ...engine }, { mcp })
    const connected = await mcpOverHttp(server.url, { ...era, ...client })
    // Listing has the client check structured output against each tool's schema.
    const { tools } = await connected.listTools()
    return {
      ...server,
      tools,
      client: connected,
      call: (name, args = {}, options?) => callTool(connected, name, args, options),
    }
  }

  test('each executor and flow is a typed tool with annotations and structured output', async () => {
    const double = executor('double', ({ n }) => ({ twice: Number(n) * 2 }), {
      input: z.object({ n: z.number() }),
      output: z.object({ twice: z.number() }),
      hints: { read_only: true },
    })
    const { tools, call } = await setUp([
      double,
      defineFlow({ name: 'flow', tasks: [{ executor: 'double', inputs: { n: 2 } }] }),
    ])

    expect(tools.find(({ name }) => name === 'double')).toMatchObject({
      inputSchema: { type: 'object', required: ['n'] },
      outputSchema: { properties: { result: { required: ['twice'] } } },
      annotations: { readOnlyHint: true },
    })
    expect((await call('double', { n: 4 })).structuredContent).toMatchObject({
      status: 'completed',
      result: { twice: 8 },
    })
    expect(JSON.parse((await call('flow')).text).result).toEqual({ twice: 4 })
  })

  test('errors are results that say how to mend the call; an unknown tool is a protocol error', async () => {
    const { call } = await setUp()

    expect(await call('system_info_executor', { resorce: 'cpu' })).toMatchObject({
      isError: true,
      text: expect.stringContaining('Did you mean "resource"?'),
    })
    expect(await call('execute_task', {})).toMatchObject({
      isError: true,
      text: expect.stringContaining('Give exactly one of'),
    })
    expect(await call('wait_task', {})).toMatchObject({
      isError: true,
      text: expect.stringContaining('run_id'),
    })
    expect(await call('fail')).toMatchObject({
      isError: true,
      structuredContent: { status: 'failed', error: expect.stringContaining('It broke') },
    })
    await expect(call('wait_tsk')).rejects.toMatchObject({
      code: -32602,
      message: expect.stringContaining('Did you mean "wait_task"?'),
    })
  })

  test("no call outlasts the host's patience: a handle comes back, and says what to call next", async () => {
    const held = gate('gate', { output: z.object({ done: z.boolean() }) })
    const { call } = await setUp([held], { waitSeconds: 0.05 })

    const { run_id, status, next } = (await call('gate')).structuredContent

    expect([status, next]).toEqual([
      'in_progress',
      expect.stringContaining(`Call wait_task with run_id "${run_id}"`),
    ])
    expect((await call('wait_task', { run_id, wait: 3600 })).structuredContent.status).toBe(
      'in_progress',
    )
    held.release('gate', { done: true })
    await expect
      .poll(async () => (await call('wait_task', { run_id })).structuredContent.result)
      .toEqual({ done: true })
  })

  test('a call reports rising progress while it waits', async () => {
    const steps = executor('steps', async (_inputs, ctx) => {
      for (const fraction of [0.2, 0.2, 0.1, 0.7]) {
        await ctx.step('work', () => ctx.progress(fraction, `At ${fraction} ${Math.random()}`))
      }
    })
    const { call } = await setUp([steps])
    const reports = []

    await call('steps', {}, { onprogress: (report) => reports.push(report) })

    expect(reports.map(({ progress }) => Math.round(progress))).toEqual([0, 20, 20, 20, 70, 100])
    expect(reports.every(({ progress }, i) => i === 0 || progress > reports[i - 1].progress)).toBe(
      true,
    )
    expect(reports[1]).toMatchObject({ total: 100, message: expect.stringContaining('At 0.2') })
  })

  test("apflow's tools manage stored tasks", async () => {
    const { call } = await setUp()
    const json = async (name, args = {}) => JSON.parse((await call(name, args)).text)
    await call('create_task', {
      tasks: [
        { id: 'a', executor: 'hang' },
        { id: 'b', executor: 'echo', parent_id: 'a' },
        { id: 'c', executor: 'echo', parent_id: 'a' },
      ],
    })

    expect((await json('update_task', { task_id: 'b', inputs: { n: 1 } })).inputs).toEqual({ n: 1 })
    expect(await json('get_task_status', { task_id: 'b' })).toMatchObject({ status: 'pending' })
    expect((await json('delete_task', { task_id: 'c' })).deleted_count).toBe(1)
    expect(await json('get_task', { task_id: 'b' })).toEqual(
      await json('get_task_detail', { task_id: 'b' }),
    )
    expect((await json('get_task_tree', { task_id: 'a' })).children[0].task).toEqual(
      (await json('get_task_children', { task_id: 'a' }))[0],
    )
    expect(await json('clone_task', { task_id: 'a' })).toHaveLength(2)
    expect(await json('list_tasks')).toHaveLength(2)
    const { run_id } = await json('execute_task', { task_id: 'a', wait: 0 })
    expect([await json('count_running_tasks'), (await json('list_running_tasks'))[0].id]).toEqual([
      { count: 1 },
      'a',
    ])
    expect(await json('get_task_status', { task_ids: ['a'] })).toMatchObject([{ is_running: true }])
    await expect
      .poll(async () => (await json('get_task', { task_id: 'b' })).status)
      .toBe('completed')
    expect(await json('cancel_task', { task_id: 'a' })).toMatchObject([{ status: 'cancelled' }])
    await call('update_task', { task_id: 'a', executor: 'echo' })
    expect((await json('resume_task', { run_id })).result).toEqual({ a: {}, b: { n: 1 } })
    expect((await json('list_executors', { id: 'rest_executor' })).input_schema.required).toEqual([
      'url',
    ])
  })

  test('without elicitation, a question comes back for the model to pass on', async () => {
    const { call } = await setUp([approve])

    const { run_id, ...asking } = (await call('approve')).structuredContent

    expect(asking).toMatchObject({
      status: 'input_required',
      questions: [{ prompt: 'Ship it?' }],
      next: expect.stringContaining('answer_task'),
    })
    expect((await call('answer_task', { run_id, value: 'perhaps' })).text).toContain(
      'must be boolean',
    )
    expect((await call('answer_task', { run_id, value: 'true' })).structuredContent.result).toBe(
      true,
    )
  })

  test("with elicitation, the host's user is asked each question, within one call", async () => {
    const twice = defineFlow({
      name: 'twice',
      tasks: [
        { id: 'a', executor: 'approve' },
        { id: 'b', executor: 'approve', depends_on: 'a' },
        { executor: 'echo', depends_on: ['a', 'b'] },
      ],
    })
    const { call, client } = await setUp(
      [approve, twice],
      {},
      { capabilities: { elicitation: {} } },
    )
    const forms = []
    client.setRequestHandler('elicitation/create', ({ params }) => ({
      action: 'accept',
      content: { value: forms.push(params) === 1 },
    }))

    expect((await call('twice')).structuredContent.result).toEqual({ a: true, b: false })
    expect(forms).toMatchObject(
      [1, 2].map(() => ({
        message: 'Ship it?',
        requestedSchema: { properties: { value: { type: 'boolean' } } },
      })),
    )
  })

  test('a question that the user declines, or that no form can hold, stays open', async () => {
    const nested = executor('nested', (_inputs, ctx) =>
      ctx.ask('deep', { prompt: '?', schema: z.object({ a: z.object({}) }) }),
    )
    const { call, client } = await setUp(
      [approve, nested],
      {},
      { capabilities: { elicitation: {} } },
    )
    let shown = 0
    client.setRequestHandler('elicitation/create', () => (shown++, { action: 'decline' }))

    expect((await call('approve')).structuredContent).toMatchObject({
      status: 'input_required',
      next: expect.stringContaining('did not answer'),
    })
    expect([(await call('nested')).structuredContent.status, shown]).toEqual(['input_required', 1])
  })

  test('a small image comes inline; a large one, and other files, as links that can be read', async () => {
    const { call, client } = await setUp([maker])
    const typesOf = ({ content }) => content.map(({ type }) => type)

    const [small, large, text] = [
      await call('maker', { name: 'a.png', bytes: 3 }),
      await call('maker', { name: 'a.png', bytes: 300_000 }),
      await call('maker', { name: 'a.txt', bytes: 2 }),
    ]

    expect(small.content[1]).toEqual({ type: 'image', data: 'AQEB', mimeType: 'image/png' })
    expect([typesOf(large), typesOf(text)]).toEqual([
      ['text', 'resource_link'],
      ['text', 'resource_link'],
    ])
    expect((await client.readResource({ uri: large.content[1].uri })).contents[0]).toMatchObject({
      mimeType: 'image/png',
      blob: Buffer.alloc(300_000, 1).toString('base64'),
    })
    expect((await client.readResource({ uri: text.content[1].uri })).contents[0]).toMatchObject({
      text: '\u0001\u0001',
    })
  })

  test('a big result gives a preview and a link, and can be read in pages', async () => {
    const huge = executor('huge', () => ({
      content: [{ type: 'image', mimeType: 'image/png', data: 'AAAA'.repeat(200_000) }],
    }))
    const { call, client } = await setUp([fill, huge])

    const result = await call('fill', { length: 30_000 })

    const { run_id, root_task_id } = result.structuredContent
    const whole = JSON.stringify('x'.repeat(30_000))
    for (const answer of [
      result,
      await call('huge'),
      await call('get_task', { task_id: root_task_id }),
    ]) {
      expect([JSON.stringify(answer).length < 10_000, answer.content[1].type]).toEqual([
        true,
        'resource_link',
      ])
    }
    expect((await client.readResource({ uri: result.content[1].uri })).contents[0]).toMatchObject({
      text: whole,
    })
    const first = await call('read_result', { run_id })
    expect(first.content[1].text).toContain('offset 20000')
    expect(first.text + (await call('read_result', { run_id, offset: 20_000 })).text).toBe(whole)
  })

  test("arguments may be as large as our limit allows, beyond the SDK's own 4 MB", async () => {
    const { call } = await setUp([executor('measure', ({ text }) => String(text).length)])

    const { structuredContent } = await call('measure', { text: 'x'.repeat(5_000_000) })

    expect(structuredContent.result).toBe(5_000_000)
  })

  test('an executor can return any MCP content', async () => {
    const content = [
      { type: 'text', text: 'Hello' },
      { type: 'audio', data: 'AAAA', mimeType: 'audio/wav' },
      { type: 'resource', resource: { uri: 'file:///a', text: 'a' } },
      { type: 'resource_link', uri: 'file:///b', name: 'b' },
    ]
    const { call } = await setUp()

    expect((await call('echo', { content })).content).toEqual(content)
    expect((await call('echo', { content: ['not', 'blocks'] })).structuredContent.result).toEqual({
      content: ['not', 'blocks'],
    })
  })

  test('tasks and lists of them are resources', async () => {
    const { client, engine } = await setUp()
    const read = async (uri) =>
      JSON.parse(Object((await client.readResource({ uri })).contents[0]).text)
    const run = await engine.run({ tasks: [{ id: 'A b/é', executor: 'echo' }] })
    await engine.run({ executor: 'fail' })

    expect((await read(`task://${encodeURIComponent('A b/é')}`)).id).toBe('A b/é')
    expect((await read(`run://${run.id}`)).status).toBe('completed')
    expect(
      [
        await read('tasks://'),
        await read('tasks://?status=failed'),
        await read('tasks://?status=&limit=1&offset='),
      ].map(({ length }) => length),
    ).toEqual([2, 1, 1])
    await expect(read('task://none')).rejects.toThrow(/not found/i)
    await expect(read('tasks://?status=lost')).rejects.toMatchObject({ code: -32602 })
    expect((await client.listResources()).resources).toMatchObject([{ uri: 'tasks://' }])
  })

  test('the default list stays under 40 tools and 10,000 tokens, however many executors there are', async () => {
    const input = z.object(
      Object.fromEntries(
        Array.from({ length: 8 }, (_, i) => [
          `field_${i}`,
          z.string().describe('What this field is for.'),
        ]),
      ),
    )
    const many = (more) =>
      Array.from({ length: 100 }, (_, i) => executor(`extra_${i}`, () => i, more))

    for (const executors of [[], many({}), many({ input })]) {
      const { tools, call } = await setUp(executors)
      expect([tools.length < 40, countTokens(JSON.stringify(tools)) < 10_000]).toEqual([true, true])
      expect((await call('list_executors')).structuredContent.executors.length).toBeGreaterThan(
        executors.length,
      )
    }
  })

  test('the root of every schema is a plain object', async () => {
    const input = z.union([z.object({ a: z.string() }), z.object({ b: z.number() })])
    const { tools, call } = await setUp([executor('either', (inputs) => inputs, { input })])

    for (const { inputSchema } of tools) {
      expect([
        inputSchema.type,
        ...['oneOf', 'anyOf', 'allOf', '$ref'].filter((keyword) => keyword in inputSchema),
      ]).toEqual(['object'])
    }
    expect(JSON.stringify(tools)).not.toContain('$ref')
    expect(
      Object.keys(tools.find(({ name }) => name === 'either')!.inputSchema.properties!),
    ).toEqual(['a', 'b'])
    expect((await call('either', { b: 1 })).structuredContent.result).toEqual({ b: 1 })
  })

  test('the list can be narrowed, and read-only mode leaves out what it would refuse', async () => {
    const narrowed = await setUp([], { tools: ['system_*', 'get_task'] })
    const readOnly = await setUp(
      [defineFlow({ name: 'flow', tasks: [{ executor: 'echo' }] })],
      {},
      {},
      { readOnly: true },
    )

    expect(narrowed.tools.map(({ name }) => name)).toEqual([
      'system_info_executor',
      'wait_task',
      'answer_task',
      'cancel_task',
      'read_result',
      'get_task',
    ])
    await expect(narrowed.call('echo')).rejects.toMatchObject({ code: -32602 })
    expect(
      readOnly.tools
        .map(({ name }) => name)
        .filter((name) => /^(flow|echo|create_task)$/.test(name)),
    ).toEqual(['flow'])
  })

  test('a client carries on after the server has restarted', async () => {
    const { call, engine, url, ...server } = await setUp([approve])
    const { run_id } = (await call('approve')).structuredContent

    await server.close()
    const again = await startServer({
      core: await engine.reopen(),
      port: Number(new URL(url).port),
    })
    onTestFinished(() => again.close())

    expect((await call('answer_task', { run_id, value: true })).structuredContent.result).toBe(true)
  })
})

test('a client with the Tasks extension gets a real task, which is the run', async () => {
  const { url, engine } = await openServer({ executors: [approve] })
  const tasks = new TasksClientExtension()
  await mcpOverHttp(url, { ...modern, capabilities: { elicitation: {} }, extensions: [tasks] })
  const start = async (name) => Object(await tasks.callTool({ name, arguments: {} })).task.taskId

  const [asking, hanging] = [await start('approve'), await start('hang')]

  await expect.poll(async () => (await tasks.get(asking)).status).toBe('input_required')
  const [key] = Object.keys(Object(await tasks.get(asking)).inputRequests)
  await tasks.update(asking, { [key]: { action: 'accept', content: { value: true } } })
  expect(await tasks.waitFor(asking)).toMatchObject({
    status: 'completed',
    result: { structuredContent: { run_id: asking, result: true } },
  })
  await tasks.cancel(hanging)
  expect([
    (await tasks.get(hanging)).status,
    (await engine.handleStatus({ run_id: hanging })).status,
  ]).toEqual(['cancelled', 'cancelled'])
  await expect(tasks.get('none')).rejects.toMatchObject({ code: -32602 })
})

test('before 2026, a form outlives a call that gives up waiting, and is shown once', async () => {
  const { url } = await openServer({ executors: [approve] }, { mcp: { waitSeconds: 0.2 } })
  const client = await mcpOverHttp(url, { capabilities: { elicitation: {} } })
  const forms = []
  client.setRequestHandler(
    'elicitation/create',
    () => new Promise((resolve) => forms.push(resolve)),
  )
  const { run_id } = (await callTool(client, 'approve')).structuredContent
  const wait = async () => (await callTool(client, 'wait_task', { run_id })).structuredContent

  await expect.poll(async () => (await wait()).next).toContain('is being shown')
  await wait()
  forms[0]({ action: 'accept', content: { value: true } })

  await expect.poll(async () => (await wait()).result).toBe(true)
  expect(forms).toHaveLength(1)
})

test('a question too long to show is shortened, and still names its run', async () => {
  const wordy = executor('wordy', (_inputs, ctx) => ctx.ask('go', { prompt: 'x'.repeat(50_000) }))
  const client = await mcpOverHttp((await openServer({ executors: [wordy] })).url)
  await client.listTools()

  expect((await callTool(client, 'wordy')).structuredContent).toMatchObject({
    run_id: expect.any(String),
    questions: [{ prompt: expect.stringMatching(/^x{20000}… \(50000 characters in all\)$/) }],
  })
})

test('cancelling the call that started a run cancels it; leaving does not', async () => {
  const signals = []
  const { url, engine } = await openServer({
    executors: [executor('long', (_inputs, { signal }) => (signals.push(signal), aborted(signal)))],
  })
  const [older, newer] = [await mcpOverHttp(url), await mcpOverHttp(url, modern)]
  const stopper = new AbortController()

  void callTool(newer, 'long').catch(() => {})
  await expect.poll(() => signals).toHaveLength(1)
  await newer.close()
  void callTool(older, 'long', {}, { signal: stopper.signal }).catch(() => {})
  await expect.poll(() => signals).toHaveLength(2)
  stopper.abort()

  await expect
    .poll(async () => (await engine.call('runs.list')).map(({ status }) => status))
    .toEqual(['cancelled', 'in_progress'])
})

test("the 1.x client gets a task's logs at the level that it chose", async () => {
  const talker = executor(
    'talker',
    (_inputs, { log }) => (log.debug('Small'), log.warn('Large', { n: 1 })),
  )
  const { url } = await openServer({ executors: [talker] })
  const client = new OlderClient({ name: 'test', version: '1' })
  onTestFinished(() => client.close())
  const logs = []
  client.fallbackNotificationHandler = async ({ params }) => void logs.push(params)
  await client.connect(new OlderTransport(new URL('/mcp', url)))
  await client.setLoggingLevel('info')

  await client.callTool({ name: 'talker' })

  await expect
    .poll(() => logs)
    .toEqual([{ level: 'warning', logger: 'talker', data: { message: 'Large', data: { n: 1 } } }])
})

test.each([
  ['2024-11-05', 'text'],
  ['2025-03-26', 'text'],
  ['2025-06-18', 'resource_link'],
  ['2025-11-25', 'resource_link'],
])(
  'a client of %s is answered in that revision, with links as %s',
  async (protocolVersion, linkType) => {
    const { url } = await openServer({ executors: [maker] })
    const accept = 'application/json, text/event-stream'
    const opened = await post(
      `${url}/mcp`,
      request('initialize', {
        protocolVersion,
        capabilities: {},
        clientInfo: { name: 'old', version: '1' },
      }),
      { accept },
    )
    const headers = { accept, 'mcp-session-id': opened.headers.get('mcp-session-id') }

    const called = await post(
      `${url}/mcp`,
      request('tools/call', { name: 'maker', arguments: { name: 'a.bin', bytes: 1 } }),
      headers,
    )

    expect(sseFrames(await opened.text())[0].result.protocolVersion).toBe(protocolVersion)
    expect(sseFrames(await called.text()).at(-1).result.content[1].type).toBe(linkType)
  },
)
