import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test, vi } from 'vitest'
import { webSocketAdapter } from '../../adapters/websocket/index.js'
import { operations } from '../../src/index.js'
import { request, socketClient } from '../support/clients.js'
import { collect, executor, gate, open } from '../support/engines.js'
import { jwtSecret, listenOn, openServer, tokenFor } from '../support/servers.js'

const seqs = (events) => events.map(({ seq }) => seq)

test('every operation is there, and bad messages get errors without closing the socket', async () => {
  const client = await socketClient((await openServer()).url)

  const answers = await Promise.all([...operations.keys()].map((name) => client.call(name, {})))
  for (const text of ['{', '5', JSON.stringify([request('system.health')])])
    client.socket.send(text)

  expect(answers.filter(({ error }) => error && error.code !== -32602)).toEqual([])
  await expect.poll(() => client.messages.length).toBe(operations.size + 3)
  expect(
    client.messages.slice(-3).map((message) => message.error?.code ?? message[0].result.status),
  ).toEqual(expect.arrayContaining([-32700, -32600, 'healthy']))
})

test('a socket carries many subscriptions, each announced before its events, and can drop one', async () => {
  const held = gate()
  const client = await socketClient((await openServer({ executors: [held] })).url)
  const replies = await Promise.all(
    Array.from({ length: 50 }, () =>
      client.call('tasks.execute', { executor: 'gate', use_streaming: true }),
    ),
  )
  const [dropped, ...kept] = replies.map(({ result }) => result.subscription_id)
  await expect.poll(() => client.events(dropped)).toHaveLength(1)

  await client.call('runs.unsubscribe', { subscription_id: dropped })
  held.open()

  await expect
    .poll(() => client.messages.filter(({ method }) => method === 'runs.subscription_end'))
    .toHaveLength(49)
  expect([dropped, ...kept].map((id) => seqs(client.events(id)))).toEqual([
    [1],
    ...kept.map(() => [1, 2, 3]),
  ])
  for (const id of kept)
    expect(
      client.messages.find(({ result, params }) => (result ?? params).subscription_id === id)
        .result,
    ).toBeDefined()
})

test('a new socket resumes after the last seq that the old one saw', async () => {
  const { url, engine } = await openServer()
  const run = await engine.run({ tasks: [{ executor: 'echo' }, { executor: 'echo' }] })
  const client = await socketClient(url)

  const { result } = await client.call('runs.subscribe', { run_id: run.id, after: 3 })

  await expect
    .poll(() => client.events(result.subscription_id))
    .toEqual(await collect(engine.subscribe(run.id, { after: 3 })))
  expect((await client.call('runs.subscribe', { run_id: 'none' })).error.code).toBe(-32004)
})

test('the server pings, answers pings, and drops a client that has stopped answering', async () => {
  const { url } = await openServer({}, { keepAliveSeconds: 0.05 })
  const mute = await socketClient(url, { autoPong: false })
  const [pinged, closed] = [once(mute.socket, 'ping'), once(mute.socket, 'close')]
  const lively = await socketClient((await openServer()).url)

  lively.socket.ping('hello')

  expect(String((await once(lively.socket, 'pong'))[0])).toBe('hello')
  await pinged
  expect((await closed)[0]).toBe(1006)
})

test('a client that is busy with one long message, in either direction, is not dropped', async () => {
  const long = executor('long', () => 'é'.repeat(7_000_000))
  const adapter = webSocketAdapter({ core: await open({ executors: [long] }), keepAliveSeconds: 1 })
  const server = createServer().on('upgrade', adapter.handleUpgrade)
  const accepted = once(server, 'connection')
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => void vi.useRealTimers())
  const { socket } = await socketClient(`http://127.0.0.1:${await listenOn(server)}`, {
    autoPong: false,
  })
  const [theirs] = await accepted
  const answered = once(socket, 'message')
  const text = JSON.stringify(request('tasks.execute', { executor: 'long', wait: 60 }))

  for (const piece of text.match(/.{1,30}/g)!) {
    const { bytesRead } = theirs
    socket.send(piece, { fin: false })
    while (theirs.bytesRead === bytesRead && !theirs.destroyed) await new Promise(setImmediate)
    vi.advanceTimersByTime(1000)
  }
  socket.send('')
  for (let stretch = 0; stretch < 2; stretch++) {
    const { bytesWritten } = theirs
    while (theirs.bytesWritten < bytesWritten + 200_000) await new Promise(setImmediate)
    vi.advanceTimersByTime(1000)
  }

  expect(JSON.parse((await answered)[0]).result.run.result).toHaveLength(7_000_000)
})

test('a client that does not read holds up neither the run nor memory, and then gets everything', async () => {
  const EVENTS = 400
  const talker = executor('talker', (_inputs, ctx) => {
    for (let i = 0; i < EVENTS; i++) ctx.log.info('x'.repeat(100_000))
  })
  const engine = await open({ executors: [talker, gate()] })
  let taken = 0
  const core = {
    ...engine,
    async *subscribe(runId, options) {
      for await (const event of engine.subscribe(runId, options)) yield (taken++, event)
    },
  }
  const client = await socketClient((await openServer({}, { core, keepAliveSeconds: 600 })).url)
  client.socket.pause()

  client.socket.send(
    JSON.stringify(request('tasks.execute', { executor: 'talker', use_streaming: true })),
  )
  await expect.poll(async () => (await engine.call('runs.list'))[0]?.status).toBe('completed')
  await engine.run({ executor: 'echo' })

  expect(taken).toBeLessThan(EVENTS / 2)
  client.socket.resume()
  await expect.poll(() => client.events('1').length).toBe(EVENTS + 3)
})

/** A peer that answers the server's requests with `handle`. */
async function peer(
  url,
  registration,
  handle = (_params, _client): unknown => null,
  user?,
  claims?,
) {
  const headers = user && { authorization: `Bearer ${await tokenFor(user, claims)}` }
  const client = await socketClient(url, { headers })
  client.socket.on('message', (data: Buffer) => {
    const { id, method, params } = JSON.parse(data.toString())
    if (!method || id === undefined) return
    const reply = (outcome) =>
      client.socket.send(JSON.stringify({ jsonrpc: '2.0', id, ...outcome }))
    void (async () => handle(params, client))().then(
      (result) => reply({ result }),
      (error) => reply({ error }),
    )
  })
  return { ...client, registered: await client.call('peers.register', registration) }
}

const offering = (name, more = {}) => ({
  name,
  executors: [{ id: 'remote', description: 'Done by a peer', ...more }],
})

test('peers find each other and send requests both ways', async () => {
  const { url } = await openServer()
  const ada = await peer(url, { name: 'ada', capabilities: ['math'] }, ({ from, params }) => ({
    sum: params[0] + params[1],
    for: from.name,
  }))
  const bob = await peer(url, { name: 'bob' }, ({ method }) =>
    method === 'ignore'
      ? new Promise(() => {})
      : Promise.reject({ code: 7, message: 'No', data: { why: 1 } }),
  )

  expect((await bob.call('peers.list', { capability: 'math' })).result).toEqual([
    { name: 'ada', user_id: null, capabilities: ['math'], executors: [] },
  ])
  expect(
    (await bob.call('peers.request', { to: 'ada', method: 'add', params: [1, 2] })).result,
  ).toEqual({ sum: 3, for: 'bob' })
  expect((await ada.call('peers.request', { to: 'bob', method: 'x' })).error).toEqual({
    code: 7,
    message: 'No',
    data: { why: 1 },
  })
  expect(
    (await ada.call('peers.request', { to: 'bob', method: 'ignore', timeout: 0.01 })).error.message,
  ).toContain('did not answer within')

  const pending = ada.call('peers.request', { to: 'bob', method: 'ignore' })
  await expect
    .poll(() => bob.messages.filter(({ params }) => params?.method === 'ignore'))
    .toHaveLength(2)
  bob.socket.close()
  expect((await pending).error.message).toContain('left before it answered')
  expect((await ada.call('peers.request', { to: 'bob', method: 'x' })).error.code).toBe(-32004)
})

test("the engine calls a peer's executor, with its schema, reports and errors", async () => {
  const { url, engine } = await openServer()
  const input = { type: 'object', properties: { n: { type: 'number' } }, required: ['n'] }
  await peer(
    url,
    offering('worker', { input }),
    async ({ call_id, inputs, dependencies, attempt }, client) => {
      if (inputs.n < 0)
        return Promise.reject({
          code: 1,
          message: 'Negative',
          data: { error_type: 'range', retryable: false },
        })
      await client.call('peers.report', { call_id, progress: 0.5, delta: 'Hi', usage: { cost: 1 } })
      return { twice: inputs.n * 2, dependencies, attempt }
    },
  )

  const run = await engine.run({
    tasks: [
      { id: 'a', executor: 'echo' },
      { id: 'b', executor: 'remote', inputs: { n: 2 }, depends_on: 'a' },
    ],
  })

  expect(run).toMatchObject({
    result: { twice: 4, dependencies: { a: {} }, attempt: 1 },
    usage: { cost: 1 },
    streamed_text: { b: 'Hi' },
  })
  expect(
    (await engine.run({ tasks: [{ executor: 'remote', inputs: { n: -1 }, retry: {} }] })).tasks[0],
  ).toMatchObject({ error: 'Negative', error_type: 'range', attempt: 1 })
  await expect(engine.run({ executor: 'remote' })).rejects.toThrow('n: Required')
})

test("a peer's answer that is too large fails its task", async () => {
  const { url, engine } = await openServer({}, { requestBytes: 10_000 })
  await peer(url, offering('worker'), () => 'x'.repeat(15_000))

  expect((await engine.run({ executor: 'remote' })).error).toContain('request_bytes')
})

test('a peer that drops mid-task fails the attempt, which is retried by policy when a peer is back', async () => {
  const { url, engine } = await openServer()
  const first = await peer(url, offering('worker'), () => new Promise(() => {}))
  const [once_, again] = await Promise.all(
    [undefined, { initial_delay: 0 }].map((retry) =>
      engine.handleExecute({ tasks: [{ executor: 'remote', retry }] }),
    ),
  )
  await expect
    .poll(() => first.messages.filter(({ method }) => method === 'peer.execute'))
    .toHaveLength(2)

  first.socket.terminate()

  expect((await engine.handleStatus({ run_id: once_.run_id, wait: 60 })).error_type).toBe(
    'peer_disconnected',
  )
  expect((await engine.finish(again.run_id)).tasks[0].waiting_for?.type).toBe('executor')
  await peer(url, offering('worker'), ({ attempt }) => attempt)
  expect((await engine.handleStatus({ run_id: again.run_id, wait: 60 })).result).toBe(2)
})

test('a peer is told when its task is cancelled', async () => {
  const { url, engine } = await openServer()
  const worker = await peer(url, offering('worker'), () => new Promise(() => {}))
  const { run_id } = await engine.handleExecute({ executor: 'remote' })
  await expect.poll(() => worker.messages.at(-1).method).toBe('peer.execute')

  await engine.call('runs.cancel', { run_id })

  await expect
    .poll(() => worker.messages.at(-1))
    .toMatchObject({
      method: 'peer.cancel',
      params: { call_id: worker.messages[1].params.call_id },
    })
})

test("a peer cannot take another's name or an id that exists, and a refused one registers nothing", async () => {
  const { url, engine } = await openServer({ extensions: ['peer', 'echo'] })
  await peer(url, offering('first'))
  const errorOf = async (registration) => (await peer(url, registration)).registered.error?.message
  const fine = { id: 'fine', description: 'x' }

  expect(await errorOf({ name: 'first' })).toContain('Another peer')
  for (const id of ['remote', 'echo', 'rest_executor']) {
    expect(await errorOf({ name: 'second', executors: [fine, { id, description: 'x' }] })).toBe(
      `The executor id "${id}" is taken.`,
    )
  }
  expect(await errorOf(offering('second', { id: 'echo', override: true }))).toContain(
    'Unknown field "override"',
  )

  expect((await engine.call('system.executors')).allowed_ids).toEqual(['echo', 'remote'])
  for (const options of [{ readOnly: true }, { extensions: ['echo'] }]) {
    expect((await peer((await openServer(options)).url, offering('p'))).registered.error.code).toBe(
      -32003,
    )
  }
})

test("a user's peer is seen by them alone and gets only their tasks; an admin's serves everyone", async () => {
  const { url, engine } = await openServer({}, { jwtSecret })
  const [ada, bob] = [{ user_id: 'ada' }, { user_id: 'bob' }]
  const adas = await peer(url, offering('adas'), () => 'by ada', 'ada')
  const bobs = await peer(url, { name: 'bobs' }, undefined, 'bob')

  expect((await engine.run({ executor: 'remote' }, ada)).result).toBe('by ada')
  await expect(engine.run({ executor: 'remote' }, bob)).rejects.toThrow('unknown executor')
  expect((await bobs.call('peers.list')).result.map(({ name }) => name)).toEqual(['bobs'])
  expect((await bobs.call('peers.request', { to: 'adas', method: 'x' })).error.code).toBe(-32004)

  // A task that waits for ada's peer does not go to whoever takes the id next.
  await engine.call('tasks.create', { id: 'later', executor: 'remote' }, ada)
  await adas.call('peers.unregister')
  const squatter = await peer(url, offering('squatter'), () => 'by bob', 'bob')
  const waiting = await engine.run({ task_id: 'later' }, ada)
  expect(waiting.tasks[0].waiting_for?.type).toBe('executor')

  await squatter.call('peers.unregister')
  await peer(url, offering('shared'), () => 'by admin', 'root', { role: 'admin' })
  expect([
    (await engine.finish(waiting.id)).result,
    (await engine.run({ executor: 'remote' }, bob)).result,
  ]).toEqual(['by admin', 'by admin'])
})
