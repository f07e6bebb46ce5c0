import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { StreamResponse, Task, TaskState } from '@a2a-js/sdk'
import { ClientFactory as OlderClientFactory } from 'a2a-sdk-legacy/client'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { a2aAdapter } from '../../adapters/a2a/index.js'
import { jsonRpcAdapter } from '../../adapters/jsonrpc/index.js'
import { mcpAdapter } from '../../adapters/mcp/index.js'
import { webSocketAdapter } from '../../adapters/websocket/index.js'
import { defineFlow, TaskError, z } from '../../src/index.js'
import {
  a2aClient,
  a2aClientFor,
  a2aMessage,
  a2aWays,
  callTool,
  mcpOverHttp,
  post,
  request,
  rpc,
  socketClient,
  sseFrames,
} from '../support/clients.js'
import { collect, executor, gate, open } from '../support/engines.js'
import { fixture, tempFolder } from '../support/folders.js'
import { serve } from '../support/processes.js'
import { jwtSecret, listenOn, openServer, tokenFor } from '../support/servers.js'

const V1 = { 'A2A-Version': '1.0' }
const skill = (skill_id, more = {}) => ({ metadata: { skill_id }, ...more })
const message = (parts, more = {}) => ({
  messageId: randomUUID(),
  role: 'ROLE_USER',
  parts,
  ...more,
})
const json = (task) => Object(Task.toJSON(task))

/** Plain JSON-RPC in A2A 1.0, to see exactly what is on the wire. */
async function setUp(options = {}, server = {}) {
  const opened = await openServer(options, server)
  const call = (method, params, headers = {}) =>
    rpc(`${opened.url}/a2a`, method, params, { ...V1, ...headers })
  const send = async (parts, more = {}, configuration?) => {
    const { result, error } = await call('SendMessage', {
      message: message(parts, more),
      configuration,
    })
    return result?.task ?? result?.message ?? error
  }
  return { ...opened, call, send }
}

const ask = executor('ask', async (_inputs, ctx) => {
  const size = await ctx.ask('size', { prompt: 'How many?', schema: z.int() })
  const note = await ctx.ask('note', { prompt: 'Any note?' })
  return { size, note, replies: ctx.message?.replies.map(({ role }) => role) }
})

describe('the card', () => {
  test('has the identity, a skill for each executor and flow, and cache headers', async () => {
    const { url } = await setUp({
      executors: [defineFlow({ name: 'my_flow', tasks: [{ executor: 'echo' }] })],
      extensions: ['echo', 'my_flow'],
    })

    const response = await fetch(`${url}/.well-known/agent-card`, { headers: V1 })

    const card = JSON.parse(await response.text())
    expect(card).toMatchObject({
      name: 'apflow',
      capabilities: { streaming: true, pushNotifications: true },
    })
    expect(card.skills.map(({ id }) => id)).toEqual(['tasks.execute', 'echo', 'my_flow'])
    expect(card.capabilities.extensions[0].params.echo).toEqual({ type: 'object' })
    expect(response.headers.get('cache-control')).toBe('public, max-age=60')
    const again = await fetch(`${url}/.well-known/agent-card.json`, {
      headers: {
        ...V1,
        'if-none-match': response.headers.get('etag')!,
        'cache-control': 'max-age=0',
      },
    })
    expect(again.status).toBe(304)
  })

  test('shows APFLOW_BASE_URL and not the internal address, with the security scheme and an identity from a file', async () => {
    const cardFile = `${tempFolder({ 'card.json': '\uFEFF{"name": "Shop agent"}' })}/card.json`
    const env = {
      APFLOW_BASE_URL: 'https://agents.example/shop/',
      APFLOW_JWT_SECRET: jwtSecret,
      APFLOW_AGENT_CARD: cardFile,
    }
    const { url } = await serve({ env })

    const [current, legacy] = await Promise.all(
      [V1, {}].map(async (headers) =>
        (await fetch(`${url}/.well-known/agent-card.json`, { headers })).text(),
      ),
    )

    expect(current + legacy).not.toContain('127.0.0.1')
    expect(JSON.parse(legacy)).toMatchObject({
      name: 'Shop agent',
      url: 'https://agents.example/shop/a2a',
      securitySchemes: { bearer: { type: 'http' } },
    })
    expect(JSON.parse(current).securityRequirements).toHaveLength(1)
  })

  test("in its extended form adds the caller's own executors", async () => {
    const { url, call, engine } = await setUp({}, { jwtSecret })
    engine.register(
      executor('adas_own', () => 1),
      { user_id: 'ada' },
    )
    const extendedFor = async (user) =>
      JSON.stringify(
        await call('GetExtendedAgentCard', {}, { authorization: `Bearer ${await tokenFor(user)}` }),
      )

    expect(await extendedFor('ada')).toContain('adas_own')
    expect(await extendedFor('bob')).toMatch(/^(?!.*adas_own).*echo/)
    expect(await (await fetch(`${url}/.well-known/agent-card.json`)).text()).not.toContain(
      'adas_own',
    )
  })
})

describe('a message', () => {
  test.each(['skill_id', 'method'])(
    'names a skill in metadata.%s, with its inputs as data',
    async (field) => {
      const { send } = await setUp()

      const task = await send([{ data: { a: '${now()}' } }], { metadata: { [field]: 'echo' } })

      expect(task.artifacts[0].parts[0].data).toMatchObject({
        status: 'completed',
        progress: 1,
        task_count: 1,
        result: { a: '${now()}' },
      })
      expect(task.metadata).toEqual({
        protocol: 'a2a',
        root_task_id: task.artifacts[0].parts[0].data.root_task_id,
      })
    },
  )

  test('may carry one task in each part, and use_demo', async () => {
    const { send } = await setUp()

    const task = await send([{ data: { name: 'fail' } }, { data: { name: 'echo' } }], {
      metadata: { method: 'execute_task_tree', use_demo: true },
    })

    expect(task.artifacts[0].parts[0].data.result.fail.demo_mode).toBe(true)
  })

  test('runs a stored task, or a copy of it with or without its children', async () => {
    const { send, engine } = await setUp()
    await engine.call('tasks.create', [
      { id: 'top', executor: 'echo' },
      { id: 'child', executor: 'echo', parent_id: 'top' },
    ])
    const run = (metadata) => send([{ data: {} }], { metadata: { task_id: 'top', ...metadata } })

    const copies = [
      await run({ copy_execution: true }),
      await run({ copy_execution: true, copy_children: true }),
    ]

    expect(
      copies.map(({ metadata, artifacts }) => [
        metadata.original_task_id,
        artifacts[0].parts[0].data.task_count,
      ]),
    ).toEqual([
      ['top', 1],
      ['top', 2],
    ])
    expect((await engine.call('tasks.get', { task_id: 'top' }))?.status).toBe('pending')
    expect((await run({})).metadata.root_task_id).toBe('top')
  })

  test('of plain text gets a list of the skills when there is no default', async () => {
    const { send, engine } = await setUp()

    const reply = await send([{ text: 'Hello' }])

    expect(reply).toMatchObject({
      role: 'ROLE_AGENT',
      parts: [{ text: expect.stringContaining('- rest_executor: Call a REST API') }],
    })
    expect(await engine.call('runs.list')).toEqual([])
  })

  test("of text and files goes to the default skill, which sees all of it and its context's history", async () => {
    const seen = []
    const chat = executor(
      'chat',
      async ({ question }, ctx) => {
        seen.push({ ...ctx.message, history: await ctx.message?.history() })
        return `You said: ${String(question)}`
      },
      { input: z.object({ question: z.string() }) },
    )
    const { send, engine } = await setUp({ executors: [chat] }, { a2a: { defaultSkill: 'chat' } })
    const files = [
      { raw: 'AAE=', filename: 'a.bin' },
      { url: 'https://files.example/b.png', mediaType: 'image/png' },
    ]

    const first = await send([{ text: 'One' }, ...files], {
      messageId: 'm1',
      metadata: { mood: 'good' },
    })
    engine.clock.advance(1)
    await engine.run({ executor: 'echo', context_id: first.contextId }, { user_id: 'someone else' })
    const second = await send([{ text: 'Two' }], { contextId: first.contextId })

    expect(first.artifacts[0].parts[1]).toEqual({ text: 'You said: One' })
    expect(seen[0]).toMatchObject({
      id: 'm1',
      text: 'One',
      metadata: { mood: 'good' },
      history: [],
      context_id: first.contextId,
    })
    expect(seen[0].parts.slice(1)).toEqual([
      { type: 'file', base64: 'AAE=', name: 'a.bin' },
      { type: 'url', url: files[1].url, content_type: 'image/png' },
    ])
    expect(seen[1].history.map(({ role, parts }) => [role, parts[0].text])).toEqual([
      ['user', 'One'],
      ['agent', 'You said: One'],
    ])
    expect([second.contextId, first.history[0].parts]).toEqual([
      first.contextId,
      [{ text: 'One' }, ...files],
    ])
  })

  test('with a repeated messageId gives the same task', async () => {
    const { send, engine } = await setUp()

    const tasks = await Promise.all(
      [1, 2, 3].map(() => send([{ data: {} }], skill('echo', { messageId: 'same' }))),
    )

    expect(new Set(tasks.map(({ id }) => id)).size).toBe(1)
    expect(await engine.call('runs.list')).toHaveLength(1)
  })

  test('does not give its credentials back in the history', async () => {
    const { send } = await setUp({
      executors: [
        executor('it', (_inputs, ctx) => JSON.stringify(ctx.message).includes('pw1'), {
          credentials: ['key'],
        }),
      ],
    })

    const task = await send([{ data: { key: 'pw1' } }], skill('it'))

    expect([task.history[0].parts, task.artifacts[0].parts[0].data.result]).toEqual([
      [{ data: { key: '***' } }],
      true,
    ])
  })

  test('can be rejected by the executor', async () => {
    const picky = executor(
      'picky',
      () => Promise.reject(new TaskError('Not my job', { error_type: 'rejected' })),
      { retry: {} },
    )
    const { send } = await setUp({ executors: [picky] })

    const { status } = await send([{ data: {} }], skill('picky'))

    expect([status.state, status.message.parts[0].text]).toEqual([
      'TASK_STATE_REJECTED',
      expect.stringContaining('Not my job'),
    ])
  })
})

test('a question is input-required, and the next message on the task answers it, once', async () => {
  const { send, call } = await setUp({ executors: [ask] })
  const asking = await send([{ data: {} }], skill('ask'))
  const taskId = asking.id
  expect(asking.status).toMatchObject({
    state: 'TASK_STATE_INPUT_REQUIRED',
    message: {
      parts: [{ text: 'How many?' }, { data: { name: 'size', schema: { type: 'integer' } } }],
    },
  })

  expect(await send([{ text: 'lots' }], { taskId })).toMatchObject({
    code: -32602,
    message: expect.stringContaining('must be integer'),
  })
  expect(await send([{ text: '3' }], { taskId, contextId: 'another' })).toMatchObject({
    code: -32602,
  })
  for (let i = 0; i < 2; i++)
    expect(
      (await send([{ data: { value: 3 } }], { taskId, messageId: 'a1' })).status.message.parts[0]
        .text,
    ).toBe('Any note?')
  const done = await send([{ text: '42' }], { taskId })

  expect(done.artifacts[0].parts[0].data.result).toEqual({
    size: 3,
    note: '42',
    replies: ['agent', 'user', 'agent', 'user'],
  })
  const historyOf = async (historyLength) =>
    (await call('GetTask', { id: taskId, historyLength })).result.history?.map(
      ({ parts }) => parts[0].text,
    )
  expect([await historyOf(0), await historyOf(2), (await historyOf(undefined)).length]).toEqual([
    undefined,
    ['Any note?', '42'],
    5,
  ])
})

test('of two questions that are open at once, the second is shown when the first is answered', async () => {
  const both = executor('both', (_inputs, ctx) =>
    Promise.all(['a', 'b'].map((name) => ctx.ask(name, { prompt: name }))),
  )
  const { url, send } = await setUp({ executors: [both] })
  const { id: taskId } = await send([{ data: {} }], skill('both'))

  const response = await post(
    `${url}/a2a`,
    request('SendStreamingMessage', { message: message([{ text: '1' }], { taskId }) }),
    V1,
  )

  expect(sseFrames(await response.text()).at(-1).result.statusUpdate.status).toMatchObject({
    state: 'TASK_STATE_INPUT_REQUIRED',
    message: { parts: [{ text: 'b' }, {}] },
  })
})

describe.each(a2aWays)('over %s %s', (binding, version) => {
  const maker = executor('maker', async (_inputs, ctx) => {
    const save = (artifact) => ctx.artifacts.save(artifact)
    ctx.delta('Hel')
    await save({ name: 'note.txt', content: 'é' })
    await save({ name: 'rows', data: { n: 1 }, chunk: { index: 0 } })
    await ctx.ask('more', { prompt: 'More?' })
    ctx.delta('lo')
    await save({ name: 'rows', data: { n: 1 }, chunk: { index: 1, last: true } })
    await save({ name: 'dot.png', content: Buffer.from([0, 1]) })
    await save({ name: 'big.bin', content: Buffer.alloc(300_000) })
    await save({ name: 'page', url: 'https://files.example/page' })
    return { done: true }
  })

  /** What a client holds after applying a stream by the rules of the spec. */
  function fold(responses) {
    const artifacts = new Map()
    for (const { task, artifactUpdate } of responses.map((response) =>
      StreamResponse.toJSON(response),
    )) {
      for (const artifact of task?.artifacts ?? [])
        artifacts.set(artifact.artifactId, artifact.parts)
      const { artifact } = artifactUpdate ?? {}
      // For this one way, the SDK's client drops `append`; a test below reads it from the wire.
      const dropsAppend = binding === 'HTTP+JSON' && version === '0.3'
      const append = dropsAppend
        ? artifact?.name === 'rows' && artifacts.has(artifact.artifactId)
        : artifactUpdate?.append
      if (artifact)
        artifacts.set(artifact.artifactId, [
          ...(append ? artifacts.get(artifact.artifactId) : []),
          ...artifact.parts,
        ])
    }
    return Object.fromEntries(artifacts)
  }

  test('text, data, file and URL artifacts stream whole and in chunks; a snapshot plus a resumed stream holds them all', async () => {
    const { url, engine } = await setUp({ executors: [maker] })
    const client = await a2aClientFor(url, binding, version)

    const first = await collect(
      client.sendMessageStream(a2aMessage([{ data: {} }], skill('maker'))),
    )
    const id = Object(first[0].payload?.value).id
    expect(Object(first.at(-1)?.payload?.value).status.state).toBe(
      TaskState.TASK_STATE_INPUT_REQUIRED,
    )
    const resumed = client.resubscribeTask({ id, tenant: '' })
    const snapshot = (await resumed.next()).value
    await engine.call('tasks.input', { run_id: id, value: true })
    const rest = await collect(resumed)

    const { artifacts } = json(await client.getTask({ id, tenant: '' }))
    expect(fold([snapshot, ...rest])).toEqual(
      Object.fromEntries(artifacts.map(({ artifactId, parts }) => [artifactId, parts])),
    )
    expect(fold([...first, ...rest])).toEqual(fold([snapshot, ...rest]))
    expect(artifacts.map(({ parts }) => parts)).toMatchObject([
      [{ data: { result: { done: true } } }],
      [{ text: 'Hello' }],
      [{ text: 'é' }],
      [{ data: { n: 1 } }, { data: { n: 1 } }],
      [{ raw: 'AAE=', mediaType: 'image/png' }],
      [{ url: expect.stringContaining(`${url}/api/v1/artifacts/`) }],
      [{ url: 'https://files.example/page' }],
    ])
    expect((await (await fetch(artifacts[5].parts[0].url)).arrayBuffer()).byteLength).toBe(300_000)
  })

  test('a dropped stream leaves the run to end by itself', async () => {
    const held = gate()
    const { url, engine } = await setUp({ executors: [held] })
    const leaver = new AbortController()
    const stream = (await a2aClientFor(url, binding, version)).sendMessageStream(
      a2aMessage([{ data: {} }], skill('gate')),
      { signal: leaver.signal },
    )
    const { id } = Object((await stream.next()).value?.payload?.value)

    leaver.abort()
    held.open()

    expect((await engine.finish(id)).status).toBe('completed')
  })
})

test('HTTP+JSON 0.3 marks appended chunks, and the question that ends a stream', async () => {
  const rows = executor('rows', async (_inputs, ctx) => {
    for (const index of [0, 1])
      await ctx.artifacts.save({ name: 'rows', data: { index }, chunk: { index } })
    await ctx.ask('more', { prompt: 'More?' })
  })
  const { url } = await setUp({ executors: [rows] })

  const response = await post(`${url}/a2a/rest/v1/message:stream`, {
    message: {
      messageId: 'm',
      role: 'ROLE_USER',
      content: [{ data: { data: {} } }],
      ...skill('rows'),
    },
  })

  const frames = sseFrames(await response.text())
  expect(
    frames.flatMap(({ artifactUpdate }) =>
      artifactUpdate ? [artifactUpdate.append ?? false] : [],
    ),
  ).toEqual([false, true])
  expect(frames.filter(({ statusUpdate }) => statusUpdate?.final)).toEqual([frames.at(-1)])
})

test('a quiet stream has a heartbeat, and stops reading the run when its client leaves', async () => {
  const engine = await open()
  let following = 0
  const core = {
    ...engine,
    async *subscribe(runId, options) {
      following++
      yield* engine.subscribe(runId, options)
      following--
    },
  }
  const { url } = await setUp({}, { core, keepAliveSeconds: 0.01 })
  const response = await post(
    `${url}/a2a`,
    request('SendStreamingMessage', { message: message([{ data: {} }], skill('hang')) }),
    V1,
  )

  for await (const chunk of response.body!)
    if (following === 1 && Buffer.from(chunk).includes(': keepalive')) break

  await expect.poll(() => following).toBe(0)
})

test('ListTasks filters, and pages by latest update without being shifted by new tasks', async () => {
  const picky = executor('picky', () => ({ status: 'failed', error_type: 'rejected' }))
  const { send, call, engine } = await setUp({ executors: [ask, picky] })
  const ids = {}
  for (const name of ['ask', 'hang', 'echo', 'fail', 'picky']) {
    engine.clock.advance(60)
    ids[name] = (
      await send([{ data: {} }], skill(name, { contextId: name === 'echo' ? 'mine' : undefined }), {
        returnImmediately: name === 'hang',
      })
    ).id
  }
  await engine.call('tasks.clone', {
    task_id: (await engine.handleStatus({ run_id: ids['echo'] })).root_task_id,
    save: false,
  })
  engine.clock.advance(60)
  const since = new Date(engine.clock.now()).toISOString()
  await send([{ text: '1' }], { taskId: ids['ask'] })
  const list = async (params) => (await call('ListTasks', params)).result
  const names = ({ tasks }) =>
    tasks.map((task) => Object.keys(ids).find((name) => ids[name] === task.id))

  const first = await list({ pageSize: 2 })
  await send([{ data: {} }], skill('echo'))
  const second = await list({ pageSize: 2, pageToken: first.nextPageToken })
  const third = await list({ pageSize: 2, pageToken: second.nextPageToken })

  expect([first, second, third].map(names)).toEqual([['ask', 'picky'], ['fail', 'echo'], ['hang']])
  expect([first.totalSize, third.nextPageToken, first.tasks[1].artifacts]).toEqual([
    5,
    '',
    undefined,
  ])
  for (const [state, name] of Object.entries({
    INPUT_REQUIRED: 'ask',
    WORKING: 'hang',
    FAILED: 'fail',
    REJECTED: 'picky',
  })) {
    expect(names(await list({ status: `TASK_STATE_${state}` }))).toEqual([name])
  }
  expect(await list({ contextId: 'mine', includeArtifacts: true })).toMatchObject({
    totalSize: 1,
    tasks: [{ id: ids['echo'], artifacts: [{ name: 'result' }] }],
  })
  expect((await list({ statusTimestampAfter: since })).totalSize).toBe(2)
})

test('every error has the code that the spec gives it', async () => {
  const { url, call, send } = await setUp()
  const ended = (await send([{ data: {} }], skill('echo'))).id
  const working = (await send([{ data: {} }], skill('hang'), { returnImmediately: true })).id
  const text = [{ text: 'x' }]
  const cases = [
    [-32001, 'GetTask', { id: 'none' }],
    [-32001, 'CancelTask', { id: 'none' }],
    [-32001, 'SubscribeToTask', { id: 'none' }],
    [-32001, 'SendMessage', { message: message(text, { taskId: 'none' }) }],
    [-32001, 'CreateTaskPushNotificationConfig', { taskId: 'none', url: 'https://hooks.example' }],
    [-32001, 'GetTaskPushNotificationConfig', { taskId: ended, id: 'none' }],
    [-32002, 'CancelTask', { id: ended }],
    [-32004, 'SubscribeToTask', { id: ended }],
    [-32004, 'SendMessage', { message: message(text, { taskId: ended }) }],
    [-32004, 'SendStreamingMessage', { message: message(text, { taskId: working }) }],
    [-32004, 'GetExtendedAgentCard', {}],
    [-32601, 'message/send', { message: message(text) }],
    [-32602, 'SendMessage', {}],
    [-32602, 'SendMessage', { message: message([]) }],
    [-32602, 'SendMessage', { message: message([{}]) }],
    [-32602, 'SendMessage', { message: message(text, { messageId: '' }) }],
    [-32602, 'SendMessage', { message: message(text, { role: 'user' }) }],
    [-32602, 'SendMessage', { message: message(text, skill('nothing')) }],
    [-32602, 'GetTask', {}],
    [-32602, 'GetTask', { id: ended, historyLength: -1 }],
    [-32602, 'ListTasks', { pageSize: 101 }],
    [-32602, 'ListTasks', { pageToken: 'nonsense' }],
    [-32602, 'ListTasks', { status: 'SLEEPING' }],
    [-32602, 'ListTasks', { statusTimestampAfter: 'yesterday' }],
  ] as const

  const answers = await Promise.all(
    cases.map(async ([, method, params]) => [
      (await call(method, params)).error?.code,
      method,
      params,
    ]),
  )

  expect(answers).toEqual(cases)
  const codeOf = async (body, headers) =>
    JSON.parse(await (await post(`${url}/a2a`, body, headers)).text()).error.code
  expect(await codeOf(request('GetTask', { id: ended }), { 'A2A-Version': '2.0' })).toBe(-32009)
  expect(
    await codeOf(request('GetTask', { id: ended }), { ...V1, 'content-type': 'text/plain' }),
  ).toBe(-32005)
  expect(await codeOf('{', V1)).toBe(-32700)
  expect(await codeOf({ id: 1 }, V1)).toBe(-32600)
  expect((await rpc(`${url}/a2a?A2A-Version=1.0`, 'GetTask', { id: ended })).result.id).toBe(ended)
  const restStatuses = [
    await fetch(`${url}/a2a/rest/tasks/none`, { headers: V1 }),
    await post(`${url}/a2a/rest/message:send`, '{', V1),
  ]
  expect(restStatuses.map(({ status }) => status)).toEqual([404, 400])
})

test.each([
  [
    { capabilities: { pushNotifications: false } },
    'ListTaskPushNotificationConfigs',
    { taskId: 'x' },
    -32003,
  ],
  [
    { capabilities: { streaming: false } },
    'SendStreamingMessage',
    { message: message([{ text: 'x' }]) },
    -32004,
  ],
  [
    { defaultInputModes: ['text/*'] },
    'SendMessage',
    { message: message([{ text: 'x' }, { raw: 'AA==', mediaType: 'image/png' }]) },
    -32005,
  ],
  [{ capabilities: { extendedAgentCard: true } }, 'GetExtendedAgentCard', {}, -32007],
  [
    { capabilities: { extensions: [{ uri: 'urn:x', required: true }] } },
    'SendMessage',
    { message: message([{ text: 'x' }]) },
    -32008,
  ],
])('a card with %j has %s refused', async (card, method, params, code) => {
  const { call } = await setUp({}, { a2a: { card } })

  expect((await call(method, params)).error.code).toBe(code)
})

test('the client of the 0.3 SDK finds the agent, sends, streams and answers', async () => {
  const { url } = await setUp({ executors: [ask] })
  const client = await new OlderClientFactory().createFromUrl(url)
  const older = (parts, more) => ({
    message: { kind: 'message', messageId: randomUUID(), role: 'user', parts, ...more },
  })

  const events = await collect(
    client.sendMessageStream(older([{ kind: 'data', data: {} }], skill('ask'))),
  )
  const taskId = Object(events[0]).id
  await client.sendMessage(older([{ kind: 'text', text: '2' }], { taskId }))
  const done = await client.sendMessage(older([{ kind: 'text', text: 'none' }], { taskId }))

  expect(events.at(-1)).toMatchObject({
    kind: 'status-update',
    status: { state: 'input-required' },
    final: true,
  })
  expect(done).toMatchObject({
    kind: 'task',
    status: { state: 'completed' },
    artifacts: [{ parts: [{ kind: 'data', data: { result: { size: 2 } } }] }],
  })
})

test('killed mid-run, the same task is found and finishes, with its history', async () => {
  const options = {
    dataDir: tempFolder(),
    args: ['--load', fixture('executors.mjs')],
    env: { APFLOW_A2A_DEFAULT_SKILL: 'confirm' },
  }
  const first = await serve(options)
  const { id } = json(
    await (await a2aClient(first.url)).sendMessage(a2aMessage([{ text: 'Start' }])),
  )
  await first.kill()

  const client = await a2aClient((await serve(options)).url)
  const task = json(await client.sendMessage(a2aMessage([{ text: 'yes' }], { taskId: id })))

  expect(task).toMatchObject({ id, status: { state: 'TASK_STATE_COMPLETED' } })
  expect(task.history.map(({ parts }) => parts[0].text)).toEqual(['Start', 'Go on?', 'yes'])
})

test("each adapter mounts under a path in a user's own Express app, and leaves its other routes alone", async () => {
  const core = await open()
  const options = { core, authenticate: () => ({ user_id: 'ada' }) }
  const app = express()
    .use('/agent', express.json(), a2aAdapter(options), jsonRpcAdapter(options))
    .use(mcpAdapter(options))
  app.post('/agent/own', (_request, response) => response.json('mine'))
  const url = `http://127.0.0.1:${await listenOn(createServer(app).on('upgrade', webSocketAdapter(options).handleUpgrade))}`

  await (
    await a2aClientFor(`${url}/agent`, 'HTTP+JSON', '1.0')
  ).sendMessage(a2aMessage([{ data: {} }], skill('echo')))
  await rpc(`${url}/agent/rpc`, 'tasks.execute', { executor: 'echo' })
  await callTool(await mcpOverHttp(url), 'echo')
  await (await socketClient(url)).call('tasks.execute', { executor: 'echo' })

  expect(await core.call('runs.count', { user_id: 'ada' })).toEqual({ count: 4 })
  expect(await (await post(`${url}/agent/own`, {})).json()).toBe('mine')
})

test('a field of the wrong shape is refused by name, in both versions and bindings', async () => {
  const { url } = await openServer()
  const answerTo = async (path, body, version) =>
    (await post(url + path, body, { 'a2a-version': version })).json()
  const withParts = (parts) => ({ message: { messageId: 'm', role: 'ROLE_USER', parts } })

  const answers = await Promise.all([
    answerTo('/a2a', request('SendMessage', withParts([null])), '1.0'),
    answerTo('/a2a', request('CancelTask', { id: { toString: 1 } }), '1.0'),
    answerTo('/a2a', request('message/send', withParts([{ kind: 'file' }])), '0.3'),
    answerTo('/a2a', request('tasks/pushNotificationConfig/set', { taskId: 't' }), '0.3'),
    answerTo('/a2a/rest/message:send', withParts([{ raw: 5 }]), '1.0'),
  ])

  expect(answers.map((answer) => Object(answer).error)).toMatchObject([
    { code: -32602, message: 'params.message.parts[0] must be an object.' },
    { code: -32602, message: 'params.id must be text or a number.' },
    { code: -32602, message: 'params.message.parts[0].file must be an object.' },
    { code: -32602, message: 'params.pushNotificationConfig is required.' },
    { code: 400, message: 'body.message.parts[0].raw must be text in base64.' },
  ])
})

test('a `content` beside the parts is ignored, like any unknown field', async () => {
  const { url } = await openServer()
  const sent = { messageId: 'm', role: 'ROLE_USER', parts: [{ data: {} }], content: 'Hi' }
  const params = { message: { ...sent, ...skill('echo') } }

  const response = await post(`${url}/a2a`, request('SendMessage', params), V1)

  expect(await response.text()).toContain('TASK_STATE_COMPLETED')
})
