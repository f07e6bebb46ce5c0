// The executors that call MCP servers, A2A agents and other apflow servers.
import { randomUUID } from 'node:crypto'
import { json } from 'node:stream/consumers'
import { AgentCard, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk'
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server'
import { agentCardHandler, jsonRpcHandler, UserBuilder } from '@a2a-js/sdk/server/express'
import { toNodeHandler } from '@modelcontextprotocol/node'
import { StreamableHTTPServerTransport } from '@modelcontextprotocol/sdk/server/streamableHttp.js'
import { createMcpHandler } from '@modelcontextprotocol/server'
import * as legacy from 'a2a-sdk-legacy/server'
import * as legacyExpress from 'a2a-sdk-legacy/server/express'
import express from 'express'
import { describe, expect, test } from 'vitest'
import { newServer } from '../fixtures/mcp-server.mjs'
import { executor, gate } from '../support/engines.js'
import { fixture } from '../support/folders.js'
import { failure, firstLog, programs, reaching, untilWaiting } from '../support/integrations.js'
import { isRunning } from '../support/running.js'
import { httpServer, jwtSecret, openServer, tokenFor } from '../support/servers.js'

const confirm = executor('confirm', (_inputs, ctx) =>
  ctx.ask('go', { prompt: 'Go on?', schema: { type: 'boolean' } }),
)

describe('mcp_executor', () => {
  const MCP = 'mcp_executor'
  const overStdio = (line) => ({
    transport: 'stdio',
    command: [process.execPath, fixture('mcp-server.mjs'), line],
    env: { GIVEN: 'yes' },
  })

  async function overHttp(line) {
    const current = toNodeHandler(createMcpHandler(() => newServer('2')))
    const url = await httpServer(async (request, response) => {
      if (request.headers.authorization !== 'Bearer hush-hush') return response.writeHead(401).end()
      if (line === '2') return current(request, response)
      const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined })
      await (await newServer('1')).connect(transport)
      return transport.handleRequest(request, response)
    })
    return { transport: 'http', url, headers: { Authorization: 'Bearer hush-hush' } }
  }

  test.each([
    ['stdio', '1'],
    ['stdio', '2'],
    ['http', '1'],
    ['http', '2'],
  ])('over %s, it lists, calls and reads on a server of line %s', async (transport, line) => {
    const { task } = await reaching({ programs })
    const place = transport === 'stdio' ? overStdio(line) : await overHttp(line)
    const ask = (operation, more = {}) => task(MCP, { ...place, operation, timeout: 100, ...more })

    const [tools, resources, read, sum] = await Promise.all([
      ask('list_tools'),
      ask('list_resources'),
      ask('read_resource', { resource_uri: 'note://b' }),
      ask('call_tool', { tool_name: 'add', arguments: { a: 1, b: 2 } }),
    ])

    expect([
      tools.result.result.tools.length,
      resources.result.result.resources.length,
      read.result.text,
    ]).toEqual([4, 3, 'Text of note://b'])
    expect(sum.result).toMatchObject({
      transport,
      text: '3',
      result: { structuredContent: { sum: 3 } },
    })
  })

  test('a server on stdio gets none of our environment, and dies at a cancel', async () => {
    const { engine, task, start } = await reaching({ programs })
    const call = (tool_name) => ({
      ...overStdio('2'),
      operation: 'call_tool',
      tool_name,
      timeout: 100,
    })
    expect((await task(MCP, call('env'))).result.text).toBe('yes undefined')
    const run_id = await start(MCP, call('hang'))
    const pid = await firstLog(engine, run_id)

    await engine.call('runs.cancel', { run_id })

    await expect.poll(() => isRunning(pid)).toBe(false)
  })

  test('each failure names its cause', async () => {
    const [{ task }, closed] = [await reaching({ programs }), await reaching({}, { outbound: {} })]
    const place = await overHttp('2')
    const listing = { operation: 'list_tools' }

    expect(await task(MCP, { ...place, operation: 'call_tool', tool_name: 'fail' })).toMatchObject(
      failure('tool_error', 'No such luck'),
    )
    expect(await task(MCP, { ...listing, command: 'echo gone >&2; exit 2' })).toMatchObject(
      failure('mcp_error', 'exited with code 2. gone'),
    )
    expect(await task(MCP, { ...listing, command: 'sleep 600', timeout: 0.1 })).toMatchObject(
      failure('timeout'),
    )
    expect(await task(MCP, { ...listing, url: place.url })).toMatchObject(
      failure('mcp_error', /401|unauthorized/i),
    )
    expect(await closed.task(MCP, { ...listing, ...place })).toMatchObject(
      failure('forbidden', 'APFLOW_OUTBOUND_ALLOW'),
    )
    expect(await closed.task(MCP, { ...listing, command: 'true' })).toMatchObject(
      failure('forbidden', 'APFLOW_STDIO_ALLOW_COMMAND'),
    )
    await expect(task(MCP, { operation: 'call_tool', url: place.url })).rejects.toThrow(
      'tool_name: Required for call_tool',
    )
  })
})

/** A JSON-RPC server that gives these in turn: results, or functions that answer for themselves. */
async function scripted(answers) {
  const calls = []
  const url = await httpServer(async (request, response) => {
    if (request.method === 'GET')
      return response.end(
        JSON.stringify({
          name: 'Scripted',
          description: '',
          version: '1',
          protocolVersion: '0.3.0',
          url,
          capabilities: {},
          skills: [],
          defaultInputModes: [],
          defaultOutputModes: [],
        }),
      )
    const { id, method } = Object(await json(request))
    calls.push(method)
    const result = answers.shift()
    if (typeof result === 'function') return result(response)
    return response.end(JSON.stringify({ jsonrpc: '2.0', id, result }))
  })
  return { url, calls }
}

const refuse = (status) => (response) => response.writeHead(status).end('<p>Sorry')

describe('a2a_executor', () => {
  const A2A = 'a2a_executor'
  const taskIn = (state, more = {}) => ({
    kind: 'task',
    id: 't',
    contextId: 'c',
    status: { state },
    ...more,
  })

  /** The SDK's own server. It asks for a colour, unless it is told to hold or to fail. */
  async function sdkAgent(version) {
    const isOld = version === '0.3'
    const app = express()
    const url = await httpServer(app)
    const seen = []
    const words = (text) => (isOld ? { kind: 'text', text } : { text })
    const statusOf = (state, text?) => ({
      state: isOld ? state : `TASK_STATE_${state.toUpperCase().replace('-', '_')}`,
      message: text && {
        kind: 'message',
        messageId: randomUUID(),
        role: isOld ? 'agent' : 'ROLE_AGENT',
        parts: [words(text)],
      },
    })
    const events = {
      task: (body) => (isOld ? { kind: 'task', ...body } : AgentEvent.task(Task.fromJSON(body))),
      status: (body) =>
        isOld
          ? { kind: 'status-update', final: true, ...body }
          : AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON(body)),
      artifact: (body) =>
        isOld
          ? { kind: 'artifact-update', ...body }
          : AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON(body)),
    }
    const held = new Map()
    const agent = {
      async execute({ taskId, contextId, task, userMessage }, bus) {
        const said = userMessage.parts[0].text ?? userMessage.parts[0].content.value
        const end = (state, text?) =>
          bus.publish(events.status({ taskId, contextId, status: statusOf(state, text) }))
        seen.push(said)
        bus.publish(events.task({ id: taskId, contextId, status: statusOf('working') }))
        if (said === 'hold') end(await new Promise((release) => held.set(taskId, release)))
        else if (said === 'fail') end('failed', 'No paint')
        else if (!task) end('input-required', 'Which colour?')
        else {
          const file = isOld
            ? { kind: 'file', file: { bytes: btoa('PNG'), name: 'wall.png' } }
            : { raw: btoa('PNG'), filename: 'wall.png' }
          bus.publish(
            events.artifact({
              taskId,
              contextId,
              artifact: { artifactId: 'a', parts: [words('Painted '), words(said), file] },
            }),
          )
          end('completed')
        }
        bus.finished()
      },
      async cancelTask(taskId) {
        seen.push('cancel')
        held.get(taskId)('canceled')
      },
    }
    const card = {
      name: 'Painter',
      description: 'Paints',
      version: '1',
      capabilities: {},
      skills: [],
      defaultInputModes: ['text/plain'],
      defaultOutputModes: ['text/plain'],
    }
    const sdk = isOld
      ? { ...legacy, ...legacyExpress }
      : { DefaultRequestHandler, InMemoryTaskStore, agentCardHandler, jsonRpcHandler, UserBuilder }
    const described = isOld
      ? { ...card, url: `${url}/rpc`, protocolVersion: '0.3.0' }
      : AgentCard.fromJSON({
          ...card,
          supportedInterfaces: [
            { url: `${url}/rpc`, protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
          ],
        })
    const requestHandler = new sdk.DefaultRequestHandler(
      described,
      new sdk.InMemoryTaskStore(),
      agent,
    )
    app.use(
      '/.well-known/agent-card.json',
      sdk.agentCardHandler({ agentCardProvider: requestHandler }),
    )
    app.use(
      '/rpc',
      sdk.jsonRpcHandler({ requestHandler, userBuilder: sdk.UserBuilder.noAuthentication }),
    )
    return { url, seen, release: () => held.forEach((release) => release('completed')) }
  }

  describe.each(['1.0', '0.3'])("on the SDK's server of version %s", (version) => {
    test('a question is passed to our caller, and the answer back', async () => {
      const [{ engine, start }, { url, seen }] = [await reaching(), await sdkAgent(version)]
      const run_id = await start(A2A, { url, message: 'Paint the wall' })
      expect((await engine.finish(run_id)).input_requests).toMatchObject([
        { prompt: 'Which colour?' },
      ])

      await engine.call('tasks.input', { run_id, value: 'blue' })

      const { result, artifacts } = await engine.finish(run_id)
      expect(result).toMatchObject({
        state: 'completed',
        text: 'Painted blue',
        files: [{ name: 'wall.png', artifact_id: artifacts[0].id }],
      })
      expect(seen).toEqual(['Paint the wall', 'blue'])
    })

    test('its task is followed across a restart, with one message sent', async () => {
      const [{ engine, start }, { url, seen, release }] = [
        await reaching(),
        await sdkAgent(version),
      ]
      const run_id = await start(A2A, {
        url: `${url}/.well-known/agent-card.json`,
        message: 'hold',
      })
      await untilWaiting(engine, run_id)

      const reopened = await engine.reopen()
      release()

      expect([(await reopened.finish(run_id)).status, seen]).toEqual(['completed', ['hold']])
    })

    test('a cancel and a timeout reach the agent, and a retry after its failure sends anew', async () => {
      const [{ engine, start, task }, { url, seen }] = [await reaching(), await sdkAgent(version)]
      const run_id = await start(A2A, { url, message: 'hold' })
      await untilWaiting(engine, run_id)

      expect(
        (await engine.call('runs.cancel', { run_id })).tasks.map(({ status }) => status),
      ).toEqual(['cancelled', 'completed'])
      expect(await task(A2A, { url, message: 'hold', timeout: 20 })).toMatchObject(
        failure('poll_timeout'),
      )
      expect(
        await task(A2A, { url, message: 'fail' }, { retry: { max_attempts: 2 } }),
      ).toMatchObject(failure('agent_failed', 'No paint'))
      expect(seen).toEqual(['hold', 'cancel', 'hold', 'cancel', 'fail', 'fail'])
    })
  })

  test("it calls a skill of another apflow with a token, and passes the question's schema on", async () => {
    const [{ engine, start, task }, { url }] = [
      await reaching(),
      await openServer({ executors: [confirm] }, { jwtSecret }),
    ]
    const run_id = await start(A2A, { url, skill_id: 'confirm', auth_token: await tokenFor('ada') })
    expect((await engine.finish(run_id)).input_requests).toMatchObject([
      { schema: { type: 'boolean' } },
    ])

    const { run } = await engine.call('tasks.input', { run_id, value: true, wait: 60 })

    expect(JSON.stringify(Object(run?.result).data)).toContain('"result":true')
    expect(await task(A2A, { url, skill_id: 'confirm' })).toMatchObject(failure('http_401'))
  })

  test('looks that fail on the way do not give the task up, nor does a media type that is none', async () => {
    const parts = [{ kind: 'file', file: { bytes: btoa('Hi'), mimeType: 'text' } }]
    const { url, calls } = await scripted([
      taskIn('working'),
      (response) => response.destroy(),
      (response) => response.write('{"jsonrpc"', () => response.destroy()),
      refuse(500),
      refuse(524),
      taskIn('completed', { artifacts: [{ artifactId: 'a', parts }] }),
    ])

    const { result } = await (await reaching()).task(A2A, { url, message: 'x' })

    expect(result).toMatchObject({ state: 'completed', files: [{ name: 'file-1' }] })
    expect(calls).not.toContain('tasks/cancel')
  })

  test("an agent's own error is no outage, though its status is 500", async () => {
    const error = { code: -32001, message: 'Task not found' }
    const { url } = await scripted([
      taskIn('working'),
      (response) => response.writeHead(500).end(JSON.stringify({ jsonrpc: '2.0', id: 1, error })),
      taskIn('canceled'),
    ])

    expect(await (await reaching()).task(A2A, { url, message: 'x' })).toMatchObject(
      failure('a2a_error', 'Task not found'),
    )
  })

  test.each([
    ['went on by itself gets no message', [taskIn('completed')], ['tasks/get']],
    [
      'still waits gets the answer',
      [taskIn('auth-required'), taskIn('completed')],
      ['tasks/get', 'message/send'],
    ],
    [
      'stamps the same question anew gets the answer',
      [
        taskIn('', { status: { state: 'auth-required', timestamp: '2030-01-01T00:00:00Z' } }),
        taskIn('completed'),
      ],
      ['tasks/get', 'message/send'],
    ],
  ])('after a sign-in, an agent that %s', async (_name, answers, expected) => {
    const { url, calls } = await scripted([taskIn('auth-required'), ...answers])
    const { engine, start } = await reaching()
    const run_id = await start(A2A, { url, message: 'x' })
    await engine.finish(run_id)

    await engine.call('tasks.input', { run_id, value: 'Done' })

    expect([(await engine.finish(run_id)).status, calls.slice(1)]).toEqual(['completed', expected])
  })

  test('a token is not sent where a card points to, and a private agent is refused', async () => {
    const { url: real, seen } = await sdkAgent('1.0')
    const card = await (await fetch(`${real}/.well-known/agent-card.json`)).text()
    const url = await httpServer((_request, response) =>
      response.setHeader('content-type', 'application/json').end(card),
    )

    expect(
      await (await reaching()).task(A2A, { url, message: 'x', auth_token: 'hush-hush' }),
    ).toMatchObject(failure('forbidden', real))
    expect(
      await (await reaching({}, { outbound: {} })).task(A2A, { url, message: 'x' }),
    ).toMatchObject(failure('forbidden', 'loopback'))
    expect(seen).toEqual([])
  })
})

describe('apflow_api_executor', () => {
  const API = 'apflow_api_executor'
  const running = (base_url, id, more = {}) => ({
    base_url,
    method: 'tasks.execute',
    params: { executor: id },
    wait_for_completion: true,
    ...more,
  })

  test('calls any method with a token, and fails with what the other side says', async () => {
    const [{ task }, { url }] = [await reaching(), await openServer({}, { jwtSecret })]
    const given = { base_url: `${url}/`, auth_token: await tokenFor('ada') }

    expect(
      (
        await task(API, {
          ...given,
          method: 'tasks.create',
          params: [{ id: 'a', executor: 'echo' }],
        })
      ).result.result,
    ).toMatchObject({ user_id: 'ada' })
    expect((await task(API, { ...given, method: 'system.health' })).result.result.status).toBe(
      'healthy',
    )
    expect(await task(API, running(url, 'ecko', given))).toMatchObject(
      failure('remote_error', 'unknown executor "ecko"'),
    )
    expect(await task(API, running(url, 'fail', given))).toMatchObject(
      failure('remote_failed', 'It broke'),
    )
    expect((await task(API, { base_url: url, method: 'tasks.list' })).error).toMatch(/token/)
  })

  test('waits across a restart for one run, and passes its question along', async () => {
    const [{ engine, start }, other] = [
      await reaching(),
      await openServer({ executors: [confirm] }),
    ]
    const run_id = await start(API, running(other.url, 'confirm'))
    expect((await engine.finish(run_id)).input_requests).toMatchObject([{ prompt: 'Go on?' }])

    const { run } = await (
      await engine.reopen()
    ).call('tasks.input', { run_id, value: false, wait: 60 })

    expect([run?.result, await other.engine.call('runs.count')]).toMatchObject([
      { status: 'completed', task: { result: false } },
      { count: 1 },
    ])
  })

  test('a cancel reaches the other run', async () => {
    const [{ engine, start }, other] = [await reaching(), await openServer({ executors: [gate()] })]
    const run_id = await start(API, running(other.url, 'gate'))
    await untilWaiting(engine, run_id)

    await engine.call('runs.cancel', { run_id })

    expect(await other.engine.call('runs.list')).toMatchObject([{ status: 'cancelled' }])
  })

  test('a server that gives no run id is followed by its root task, through an outage and a rate limit', async () => {
    const limited = JSON.stringify({ id: 1, error: { code: -32013, message: 'Too many requests' } })
    const { url, calls } = await scripted([
      { root_task_id: 'r' },
      refuse(502),
      (response) => response.writeHead(429).end(limited),
      { status: 'in_progress' },
      { status: 'completed', result: 7 },
    ])

    expect((await (await reaching()).task(API, running(url, 'any'))).result.task.result).toBe(7)
    expect(calls).toEqual(['tasks.execute', 'tasks.get', 'tasks.get', 'tasks.get', 'tasks.get'])
  })

  test('a root task that is not there is explained', async () => {
    const { url } = await scripted([{ root_task_id: 'r' }, null])

    expect(await (await reaching()).task(API, running(url, 'any'))).toMatchObject(
      failure('remote_error', 'execute them by task_id'),
    )
  })

  test('an answer is kept until the other side takes it', async () => {
    const input_requests = [{ task_id: 't', name: 'go', prompt: 'Go on?' }]
    const asking = { status: 'in_progress', input_requests }
    const { url, calls } = await scripted([
      { run_id: 'r' },
      asking,
      refuse(503),
      {},
      { status: 'completed' },
    ])
    const { engine, start } = await reaching()
    const run_id = await start(API, running(url, 'any'))
    await engine.finish(run_id)

    await engine.call('tasks.input', { run_id, value: true })

    expect((await engine.finish(run_id)).status).toBe('completed')
    expect(calls.slice(2)).toEqual(['tasks.input', 'tasks.input', 'runs.get'])
  })

  test('keys for the other side reach it, and are neither shown nor stored here', async () => {
    const [{ engine, task }, other] = [await reaching(), await openServer()]
    const api_key = 'sk-for-the-other-side'
    const tasks = [{ executor: 'echo', params: { api_key } }]
    const send = (method, params) => task(API, { base_url: other.url, method, params })

    const done = [
      await send('config.llm_key.set', { api_key, user_id: 'ada' }),
      await send('tasks.execute', { tasks, llm_key: api_key }),
      await send('tasks.create', tasks),
    ]

    expect(done.map(({ status }) => status)).toEqual(['completed', 'completed', 'completed'])
    expect(JSON.stringify(done) + (await engine.stored())).not.toContain(api_key)
  })

  test('use_streaming among the params waits for the run', async () => {
    const [{ task }, { url }] = [await reaching(), await openServer()]
    const params = { executor: 'echo', use_streaming: true }

    const { result } = await task(API, { base_url: url, method: 'tasks.execute', params })

    expect(result.status).toBe('completed')
  })
})
