// Skills as agents of their own, and what agent frameworks are left with at either URL.
import { randomUUID } from 'node:crypto'
import { text as bodyOf } from 'node:stream/consumers'
import { ClientFactory as OlderClientFactory } from 'a2a-sdk-legacy/client'
import { describe, expect, test } from 'vitest'
import { startServer } from '../../app/server/index.js'
import { defineFlow, z } from '../../src/index.js'
import {
  foldedTask,
  joinedText,
  lastEventText,
  partsOf,
  replyJson,
  streamJson,
  textIn,
} from '../support/a2a-readers.js'
import { afterUse } from '../support/clean-up.js'
import { a2aClient, a2aClientFor, a2aMessage, a2aWays, post, rpc } from '../support/clients.js'
import { collect, executor, gate } from '../support/engines.js'
import { FLUX, standIn, VEO } from '../support/models.js'
import { bearer, httpServer, jwtSecret, openServer, tokenFor } from '../support/servers.js'

const V1 = { 'A2A-Version': '1.0' }
const COMPLETED = 'TASK_STATE_COMPLETED'
const ASKING = 'TASK_STATE_INPUT_REQUIRED'
const partsFor = (given) => (typeof given === 'string' ? [{ text: given }] : given)
const said = (task) => textIn(partsOf(task))

async function agentAt(url) {
  const client = await a2aClient(`${url}/`)
  const request = (given, fields?, configuration?) =>
    a2aMessage(partsFor(given), fields, configuration)
  return {
    client,
    send: async (...args: Parameters<typeof request>) =>
      replyJson(await client.sendMessage(request(...args))),
    stream: (...args: Parameters<typeof request>) =>
      streamJson(client.sendMessageStream(request(...args))),
    get: async (id) => replyJson(await client.getTask({ id, tenant: '' })),
  }
}

async function setUp(executors, server = {}, options = {}) {
  const opened = await openServer({ executors, ...options }, server)
  const agent = (skill) => agentAt(`${opened.url}/a2a/agents/${skill}`)
  return { ...opened, agent, root: await agentAt(opened.url) }
}

/** The step between the pieces keeps the engine from merging them. */
async function say(ctx, ...pieces) {
  for (const piece of pieces) {
    ctx.delta(piece)
    await ctx.step('pause', () => null)
  }
}

const streaming = (id, pieces, result) =>
  executor(id, async (_inputs, ctx) => {
    await say(ctx, ...pieces)
    return result
  })

const greet = executor('greet', ({ name }) => `Hello, ${String(name)}`, {
  input: z.object({ name: z.string() }),
})
const order = executor('order', (inputs) => inputs, {
  input: z.strictObject({
    item: z.string(),
    count: z.int().describe('How many.'),
    size: z.enum(['S', 'L']),
    key: z.string().optional(),
  }),
  credentials: ['key'],
})
const confirm = executor('confirm', async (_inputs, ctx) => {
  const first = await ctx.ask('first', { prompt: 'First?' })
  return `${String(first)} ${String(await ctx.ask('second', { prompt: 'Second?' }))}`
})

describe("a skill's card", () => {
  test('describes that skill alone, at every path where a client looks for it', async () => {
    const { url } = await setUp([greet])
    const own = `${url}/a2a/agents/greet`
    const paths = [
      '',
      '/',
      '/.well-known/agent-card.json',
      '/.well-known/.well-known/agent-card.json',
    ]

    const cards = await Promise.all(paths.map(async (path) => (await fetch(own + path)).json()))

    const card = {
      name: 'greet',
      description: greet.description,
      url: own,
      skills: [{ id: 'greet' }],
    }
    expect(cards).toMatchObject(paths.map(() => card))
    expect((await fetch(`${url}/a2a/agents/nothing/.well-known/agent-card.json`)).status).toBe(404)
    const withoutSlash = await fetch(new URL('.well-known/agent-card.json', own))
    expect([withoutSlash.status, await withoutSlash.text()]).toEqual([
      404,
      expect.stringContaining('with a slash at its end'),
    ])
  })

  test("is named in the root's reply to plain text", async () => {
    const { root } = await setUp([greet])

    const [, url] = /^- greet: .*\n +(\S+)$/m.exec(textIn((await root.send('Hi')).parts)) ?? []

    const reply = await (await a2aClient(url)).sendMessage(a2aMessage([{ text: 'Ada' }]))
    expect(said(replyJson(reply))).toBe('Hello, Ada')
  })
})

test.each([undefined, 'greet'])(
  "the examples on the root's card work as text, with the default skill %s",
  async (defaultSkill) => {
    const { root } = await setUp([greet], { a2a: { defaultSkill } })
    const examples = (await root.client.getAgentCard()).skills.flatMap((skill) => skill.examples)

    const tasks = await Promise.all(examples.map((example) => root.send(example)))

    expect(tasks.map(said)).toEqual([expect.stringContaining('cores: ')])
  },
)

test('the card has no example whose executor is switched off', async () => {
  const { root } = await setUp([greet], {}, { extensions: ['greet'] })

  expect((await root.client.getAgentCard()).skills.flatMap((skill) => skill.examples)).toEqual([])
})

describe('the answer arrives once', () => {
  const retried = executor(
    'retried',
    async (_inputs, ctx) => {
      ctx.delta(ctx.attempt === 1 ? 'Hel' : 'Hello')
      if (ctx.attempt === 1) throw new Error('Try again')
      return 'Hello'
    },
    { retry: { initial_delay: 0 } },
  )
  const skills = [
    executor('plain', () => 'Hello'),
    streaming('same', ['Hel', 'lo'], 'Hello'),
    streaming('start_only', ['Hel'], 'Hello'),
    streaming('no_result', ['Hel', 'lo'], undefined),
    streaming('content', ['Hel', 'lo'], { content: 'Hello' }),
    streaming('own_field', ['Hel', 'lo'], { answer: 'Hello' }),
    streaming('model', ['Hel', 'lo'], { success: true, content: 'Hello', turns: 1, usage: {} }),
    retried,
    defineFlow({ name: 'in_flow', tasks: [{ executor: 'same' }] }),
  ]
  const draft = streaming('draft', ['Think', 'ing'], 'Hello')

  describe.each(['its own URL', 'the root'])('at %s', (place) => {
    async function agentFor(id, executors) {
      const { agent, root } = await setUp(executors, { a2a: { defaultSkill: id } })
      return place === 'the root' ? root : agent(id)
    }

    test.each(skills.map(({ id }) => id))('from the skill %s, for every reader', async (id) => {
      const { send, stream, get } = await agentFor(id, skills)

      const [task, events] = [await send('Hi'), await stream('Hi', { messageId: 'again' })]
      const repeated = await stream('Hi', { messageId: 'again' })

      expect([said(task), said(await get(task.id))]).toEqual(['Hello', 'Hello'])
      for (const seen of [events, repeated]) {
        const texts = [joinedText(seen), lastEventText(seen), said(foldedTask(seen))]
        expect(texts).toEqual(['Hello', 'Hello', 'Hello'])
        expect(seen.at(-1).statusUpdate.status.state).toBe(COMPLETED)
      }
    })

    test.each([
      [['Hel', 'lo'], { score: 7, label: 'Hello' }, 'Hello\n\nscore: 7'],
      [[' Hello'], { content: 'Hello', tokens: 2 }, ' Hello\n\ntokens: 2'],
      [['Hello'], { best: { label: 'Hello' }, all: [] }, 'Hello\n\nall: []'],
      [[], { content: 'Hello', sources: ['s'] }, 'Hello\n\nsources:\n  - s'],
    ])('after the pieces %j, with the other fields of %j', async (pieces, result, text) => {
      const { send, stream } = await agentFor('rich', [streaming('rich', pieces, result)])

      const [task, events] = [await send('Hi'), await stream('Hi')]

      expect([said(task), joinedText(events), lastEventText(events)]).toEqual([text, text, text])
    })

    test('after other streamed text', async () => {
      const events = await (await agentFor('draft', [draft])).stream('Hi')

      expect([joinedText(events), lastEventText(events)]).toEqual(['ThinkingHello', 'Hello'])
    })

    test('for a client that subscribes in the middle, and for a push receiver', async () => {
      const pushed = []
      const hook = await httpServer(async (request, response) => {
        pushed.push(JSON.parse(await bodyOf(request)))
        response.end()
      })
      const waits = executor('waits', async (_inputs, ctx) => {
        ctx.delta('Hel')
        await ctx.ask('more', { prompt: 'More?' })
        ctx.delta('lo')
        return 'Hello'
      })
      const outbound = { allow: ['127.0.0.1'] }
      const opened = await setUp([waits], { a2a: { defaultSkill: 'waits' } }, { outbound })
      const { send, client } = place === 'the root' ? opened.root : await opened.agent('waits')
      const { id } = await send('Hi', {}, { taskPushNotificationConfig: { url: hook } })

      const resumed = client.resubscribeTask({ id, tenant: '' })
      const { value: snapshot } = await resumed.next()
      await opened.engine.call('tasks.input', { run_id: id, value: true })
      const events = await streamJson(
        (async function* () {
          yield snapshot!
          yield* resumed
        })(),
      )

      expect([said(foldedTask(events)), joinedText(events)]).toEqual(['Hello', 'More?Hello'])
      await expect.poll(() => pushed.at(-1)?.statusUpdate?.status.state).toBe(COMPLETED)
      expect([said(foldedTask(pushed)), joinedText(pushed)]).toEqual(['Hello', 'Hello'])
    })
  })

  test("at a flow's URL, only the task that makes the result is streamed", async () => {
    const tasks = [
      { id: 'a', executor: 'draft' },
      { id: 'b', executor: 'same' },
      { id: 'c', executor: 'same', dependencies: ['a', 'b'] },
    ]
    const { agent } = await setUp([...skills, draft, defineFlow({ name: 'chain', tasks })])

    const events = await (await agent('chain')).stream('Hi')

    expect([joinedText(events), lastEventText(events)]).toEqual(['Hello', 'Hello'])
    expect(events.filter(({ artifactUpdate }) => artifactUpdate).length).toBeGreaterThan(1)
  })

  test('a draft is replaced by the answer, and no part is a status summary', async () => {
    const { send, stream } = await (await setUp([draft])).agent('draft')

    const events = await stream('Hi')

    const only = [{ text: 'Hello' }]
    expect([partsOf(await send('Hi')), partsOf(foldedTask(events))]).toEqual([only, only])
    expect(JSON.stringify(events)).not.toContain('"data"')
  })

  test.each([
    ['confirm', ASKING, 'First?'],
    ['fail', 'TASK_STATE_FAILED', 'Task "fail" failed: It broke'],
  ])('%s says what it has to say once', async (id, state, text) => {
    const { send, stream } = await (await setUp([confirm])).agent(id)

    const events = await stream('Hi')

    const status = { state, message: { parts: [{ text }] } }
    expect([await send('Hi'), foldedTask(events)]).toMatchObject([{ status }, { status }])
    expect(JSON.stringify(events).split(JSON.stringify(text))).toHaveLength(2)
  })

  test('a stream starts while silent work goes on', async () => {
    const held = gate()
    const { client } = await (await setUp([held])).agent('gate')
    const stream = client.sendMessageStream(a2aMessage([{ text: 'Hi' }]))

    expect((await stream.next()).value?.payload?.$case).toBe('task')
    await expect.poll(() => held.started).toHaveLength(1)
    held.release('gate', 'Hello')

    expect(joinedText(await streamJson(stream))).toBe('Hello')
  })

  test.each(a2aWays)('over %s %s', async (binding, version) => {
    const { url } = await setUp(skills)
    const client = await a2aClientFor(`${url}/a2a/agents/same`, binding, version)
    const request = () => a2aMessage([{ text: 'Hi' }])

    const task = replyJson(await client.sendMessage(request()))
    const events = await streamJson(client.sendMessageStream(request()))

    expect([said(task), joinedText(events)]).toEqual(['Hello', 'Hello'])
  })

  test('for the client of the 0.3 SDK', async () => {
    const { url } = await setUp(skills)
    const client = await new OlderClientFactory().createFromUrl(`${url}/a2a/agents/same/`)
    const parts = [{ kind: 'text', text: 'Hi' } as const]

    const events = await collect(
      client.sendMessageStream({
        message: { kind: 'message', messageId: randomUUID(), role: 'user', parts },
      }),
    )

    expect(textIn(events.flatMap((event) => Object(event).artifact?.parts ?? []))).toBe('Hello')
    expect(events.at(-1)).toMatchObject({ final: true, status: { state: 'completed' } })
  })
})

describe('output modes', () => {
  const result = { city: 'Oslo', degrees: [3, 5] }
  const weather = executor('weather', () => result)
  const text = { text: 'city: Oslo\ndegrees:\n  - 3\n  - 5' }

  test.each([
    [[], [text]],
    [['text/plain'], [text]],
    [['image/png'], [text]],
    [['application/json'], [{ data: result }]],
    [
      ['text/*', 'application/json'],
      [text, { data: result }],
    ],
  ])("%j choose the parts of an object result at a skill's URL", async (modes, parts) => {
    const { send, stream, get } = await (await setUp([weather])).agent('weather')
    const configuration = { acceptedOutputModes: modes }

    const task = await send('Hi', {}, configuration)
    const streamed = foldedTask(await stream('Hi', {}, configuration))

    expect([task, await get(task.id), streamed].map(partsOf)).toEqual([parts, parts, parts])
  })

  test('at the root choose the text, and the data part stays', async () => {
    const { root } = await setUp([weather, streaming('same', ['Hello'], 'Hello')])
    const partsWith = async (skill_id, acceptedOutputModes) => {
      const fields = { metadata: { skill_id } }
      const { artifacts } = await root.send([{ data: {} }], fields, { acceptedOutputModes })
      return artifacts.flatMap(({ parts }) => parts)
    }

    expect(await partsWith('weather', [])).toMatchObject([{ data: { result } }])
    expect(await partsWith('weather', ['text/plain'])).toMatchObject([{ data: { result } }, text])
    expect(await partsWith('same', ['application/json'])).toMatchObject([
      { data: { result: 'Hello' } },
    ])
  })

  test('a stream at the root keeps the result and the figures beside a text answer', async () => {
    const { root } = await setUp([weather])
    const fields = { metadata: { skill_id: 'weather' } }
    const summary = { protocol: 'a2a', status: 'completed' }

    const [inWords, inData] = [
      await root.stream('Hi', fields),
      await root.stream([{ data: {} }], fields),
    ]

    for (const events of [inWords, inData])
      expect(foldedTask(events).artifacts[0]).toMatchObject({
        artifactId: 'result',
        parts: [{ data: { result } }],
      })
    expect(inWords.at(-1).statusUpdate.metadata).toMatchObject(summary)
    expect(inData.at(-1).statusUpdate.status.message.parts).toMatchObject([{ data: summary }])
  })
})

describe('a program at the root', () => {
  const fields = { metadata: { skill_id: 'same' } }
  const result = { artifactId: 'result', parts: [{ data: { result: 'Hello' } }, { text: 'Hello' }] }
  const text = { name: 'text', parts: [{ text: 'Hello' }] }
  const status = { message: { parts: [{ data: { protocol: 'a2a', status: 'completed' } }] } }

  test.each(['1.0', '0.3'])(
    'that sends data and names no modes gets the whole result and the figures in %s',
    async (version) => {
      const { url } = await setUp([streaming('same', ['Hel', 'lo'], 'Hello')])
      const client = await a2aClientFor(url, 'JSONRPC', version)
      const request = a2aMessage([{ data: {} }], fields)

      const events = await streamJson(client.sendMessageStream(request))
      const repeated = await streamJson(client.sendMessageStream(request))

      expect(events.slice(-3)).toMatchObject([
        { artifactUpdate: { artifact: text } },
        { artifactUpdate: { artifact: result } },
        { statusUpdate: { status } },
      ])
      expect(repeated).toMatchObject([
        { task: { artifacts: [result, text] } },
        { statusUpdate: { status } },
      ])
    },
  )

  test("finds a result's content in a part of its own", async () => {
    const { root } = await setUp([streaming('same', [], { content: 'Hello', score: 7 })])

    const { artifacts } = await root.send('Hi', fields)

    expect(artifacts[0].parts.slice(1)).toEqual([{ text: 'Hello' }, { text: '\n\nscore: 7' }])
  })
})

describe('text that a language model has written', () => {
  const echoing = (id, shape, options = {}) =>
    executor(id, (inputs) => JSON.stringify(inputs), { input: z.object(shape), ...options })
  const skills = [
    echoing('deploy', { name: z.string(), dry_run: z.boolean().default(false) }),
    echoing('trip', { city: z.string(), trip_days: z.number() }),
    echoing('summarize', { text: z.string() }),
    echoing('search', { query: z.string().optional() }),
    echoing('count', { n: z.int() }),
    echoing('login', { user: z.string(), pin: z.string().optional() }, { credentials: ['pin'] }),
    executor('sure', (_inputs, ctx) => ctx.ask('sure', { prompt: 'Sure?', schema: z.boolean() })),
    confirm,
  ]
  const afterHistory = (text) =>
    ['For context:', '[root] said: Hi', text].map((part) => ({ text: part }))
  const document = '{"text":"hello","author":"Ada","id":7}'

  test.each([
    ['deploy', '{"name":"n","dryRun":true}', { name: 'n', dry_run: true }],
    ['trip', '{"city":"a","trip_days":"3"}', { city: 'a', trip_days: 3 }],
    ['trip', afterHistory('{"city":"a","trip_days":3}'), { city: 'a', trip_days: 3 }],
    ['summarize', document, { text: document }],
    ['summarize', '{"text":{"a":1}}', { text: '{"text":{"a":1}}' }],
    ['search', 'cats', { query: 'cats' }],
    ['count', afterHistory('5'), { n: 5 }],
  ])('reaches %s with nothing lost: %j', async (id, given, inputs) => {
    const { send } = await (await setUp(skills)).agent(id)

    expect(JSON.parse(said(await send(given)))).toEqual(inputs)
  })

  test.each([
    ['deploy', '{"name":"n","dry_rn":true}', 'Did you mean "dry_run"?'],
    ['trip', '{"city":"a","trip_days":3,"units":"C"}', 'Unknown field "units"'],
    ['trip', '{"city":"a","trip_days":12345678901234567890}', 'would be rounded'],
  ])('is refused by %s if a part of it would be lost: %s', async (id, given, error) => {
    const { send } = await (await setUp(skills)).agent(id)

    await expect(send(given)).rejects.toThrow(error)
  })

  test.each([
    ['sure', 'Yes.', 'true'],
    ['sure', afterHistory('No.'), 'false'],
    ['trip', afterHistory('3'), '{"city":"Oslo","trip_days":3}'],
    ['trip', afterHistory('{"tripDays":"3"}'), '{"city":"Oslo","trip_days":3}'],
  ])('answers the question of %s: %j', async (id, given, text) => {
    const { send } = await (await setUp(skills)).agent(id)
    const { contextId } = await send('Oslo')

    expect(said(await send(given, { contextId }))).toBe(text)
  })

  test("answers in words with its last part at a skill's URL, and with all parts at the root", async () => {
    const { agent, root } = await setUp(skills)
    const own = await agent('confirm')
    const { id: taskId } = await own.send('Hi')

    await own.send(afterHistory('a'), { taskId })

    expect(said(await root.send([{ text: 'b' }, { text: 'c' }], { taskId }))).toBe('a b\nc')
  })

  test('has a repaired credential masked, and is recognised when it is sent again', async () => {
    const { send } = await (await setUp(skills)).agent('login')
    const turn = () => send('{"Pin":73519046}', { messageId: '1', contextId: 'talk' })

    const [first, again] = [await turn(), await turn()]

    expect(first.history[0].parts).toEqual([{ data: { pin: '***' } }])
    expect([again.id, said(again)]).toEqual([first.id, said(first)])
  })
})

describe('a skill', () => {
  test('can reply with a message and no task, at either URL', async () => {
    const chat = executor('chat', async (_inputs, ctx) => {
      await ctx.setReply({ as_message: true })
      await say(ctx, 'Hel', 'lo')
      return 'Hello'
    })
    const { agent, root } = await setUp([chat], { a2a: { defaultSkill: 'chat' } })

    for (const { send, stream } of [root, await agent('chat')]) {
      const message = {
        messageId: expect.any(String),
        contextId: 'talk',
        role: 'ROLE_AGENT',
        parts: [{ text: 'Hello' }],
      }
      expect(await send('Hi', { contextId: 'talk' })).toEqual(message)
      expect(await stream('Hi', { contextId: 'talk' })).toEqual([{ message }])
    }
  })

  test('can set its status message, name its artifacts and return a text file as a file', async () => {
    const report = executor('report', async (_inputs, ctx) => {
      await ctx.artifacts.save({ name: 'a.csv', content: 'a,b', metadata: { as_file: true } })
      await ctx.artifacts.save({ name: 'b.txt', content: 'b' })
      await ctx.setReply({ artifact_name: 'summary' })
      await ctx.setReply({ status_message: 'Report ready.' })
      return 'Two files'
    })
    const { agent, root, engine } = await setUp([report])

    const own = await (await agent('report')).send('Hi')
    const atRoot = await root.get(own.id)

    for (const { status, artifacts } of [own, atRoot]) {
      expect(textIn(status.message.parts)).toBe('Report ready.')
      expect(artifacts.map(({ name }) => name)).toEqual(['summary', 'a.csv', 'b.txt'])
      expect(artifacts[1].parts).toMatchObject([{ raw: btoa('a,b'), filename: 'a.csv' }])
    }
    expect([own, atRoot].map(({ artifacts }) => artifacts[2].parts)).toMatchObject([
      [{ raw: btoa('b') }],
      [{ text: 'b' }],
    ])
    expect((await (await engine.reopen()).handleStatus({ run_id: own.id })).reply).toEqual({
      artifact_name: 'summary',
      status_message: 'Report ready.',
    })
  })
})

describe('inputs', () => {
  test('are read from JSON text that fits the schema, and other JSON stays text', async () => {
    const { send } = await (await setUp([greet])).agent('greet')
    const texts = ['{"name": "Ada"}', '```json\n{"name": "Ada"}\n```', '{"city": "Oslo"}']

    const tasks = await Promise.all(texts.map((text) => send(text)))

    expect(tasks.map(said)).toEqual(['Hello, Ada', 'Hello, Ada', 'Hello, {"city": "Oslo"}'])
  })

  test('keep a credential in JSON text out of the history and the store', async () => {
    const secret = executor('secret', ({ key }) => String(key).length, { credentials: ['key'] })
    const { agent, engine } = await setUp([secret])

    const task = await (await agent('secret')).send('{"key": "my-password"}')

    expect([said(task), task.history[0].parts]).toEqual(['11', [{ data: { key: '***' } }]])
    expect(await engine.stored()).not.toContain('my-password')
  })

  test('that are missing are asked for, across a restart, and answered in text or data', async () => {
    const { agent, engine } = await setUp([order])
    const asking = await (await agent('order')).send('{"item": "tea"}')
    expect([asking.status.state, said(asking)]).toEqual([
      ASKING,
      expect.stringContaining('- count (integer): How many.\n- size (one of S, L)'),
    ])

    const server = await startServer({ core: await engine.reopen(), port: 0 })
    afterUse(() => server.close())
    const { send } = await agentAt(`${server.url}/a2a/agents/order`)
    const { id: taskId, contextId } = asking
    const refused = await send('lots', { contextId })
    const next = await send('2', { contextId })
    const done = await send([{ data: { size: 'L' } }], { taskId })

    expect([refused, next, done].map((task) => [task.id, task.status.state, said(task)])).toEqual([
      [taskId, ASKING, expect.stringContaining('count: must be integer')],
      [taskId, ASKING, expect.stringMatching(/^One more input.*\n- size/)],
      [taskId, COMPLETED, 'item: tea\ncount: 2\nsize: L'],
    ])
  })

  test('that a flow lacks can all be given in one answer, and unsuitable text is not taken for one', async () => {
    const input = z.object({ url: z.url(), depth: z.int() })
    const tasks = [{ executor: 'echo', inputs: { got: '${params.url} ${params.depth}' } }]
    const { send } = await (
      await setUp([defineFlow({ name: 'crawl', input, tasks })])
    ).agent('crawl')

    const asking = await send('Please crawl my site')
    const done = await send('{"depth": 1, "url": "https://a.example"}', { taskId: asking.id })

    expect(said(asking)).toContain('- url (string)\n- depth (integer)')
    expect(said(done)).toBe('got: https://a.example 1')
  })

  test('that were asked for reach the clean-up of a failed task', async () => {
    const cleaned = []
    const leaves = executor(
      'leaves',
      async (_inputs, ctx) => {
        await ctx.setCleanUp('it')
        throw new Error('It broke')
      },
      { input: z.object({ count: z.int() }), cleanUp: (_value, inputs) => cleaned.push(inputs) },
    )
    const { send } = await (await setUp([leaves])).agent('leaves')

    await send('3', { taskId: (await send('Go')).id })

    await expect.poll(() => cleaned).toEqual([{ count: 3 }])
  })

  test('that are credentials are never asked for', async () => {
    const input = z.object({ count: z.int(), key: z.string().min(20) })
    const { agent } = await setUp([executor('locked', () => 1, { input, credentials: ['key'] })])

    await expect((await agent('locked')).send('{"count": 1}')).rejects.toThrow('key: Required')
  })

  test('of the media skills take a sent image, and their model is asked for', async () => {
    const provider = await standIn()
    const { agent } = await setUp(provider.executors())
    const raw = Buffer.from('\x89PNG picture', 'latin1').toString('base64')
    const parts = [{ text: 'Make it blue' }, { raw, mediaType: 'image/png' }]
    const dataUrl = `data:image/png;base64,${raw}`
    const [image, video, llm] = await Promise.all(
      ['image', 'video', 'llm'].map((kind) => agent(`${kind}_executor`)),
    )

    const asking = await image.send(parts)
    const made = await image.send(FLUX, { contextId: asking.contextId })
    await video.send(VEO, { taskId: (await video.send(parts)).id }, { returnImmediately: true })
    await llm.send(parts)

    expect(said(asking)).toContain('- model (string)')
    expect(made.artifacts[1].parts).toMatchObject([
      { raw: expect.any(String), mediaType: 'image/png' },
    ])
    const timesSent = ({ body }) => JSON.stringify(body ?? '').split(dataUrl).length - 1
    await expect.poll(() => provider.requests.map(timesSent).filter(Boolean)).toEqual([1, 1, 1])
  })
})

describe('a message with only a contextId', () => {
  test('answers the one task that asks, and can be sent again', async () => {
    const { agent, engine } = await setUp([confirm])
    const { send } = await agent('confirm')
    const turn = (text, messageId) => send(text, { contextId: 'talk', messageId })

    const turns = []
    for (const [text, id] of ['Hi 1', 'Hi 1', 'a 2', 'a 2', 'b 3', 'b 3'].map((it) =>
      it.split(' '),
    ))
      turns.push(said(await turn(text, id)))

    expect(turns).toEqual(['First?', 'First?', 'Second?', 'Second?', 'a b', 'a b'])
    expect(await engine.call('runs.count')).toEqual({ count: 1 })
  })

  test('starts a task if several ask, if the one that asks is of another skill, and at the root', async () => {
    const { agent, root, engine } = await setUp([confirm, greet])
    const atRoot = () => root.send('Hi', { contextId: 'talk', metadata: { skill_id: 'confirm' } })

    await atRoot()
    const greeted = await (await agent('greet')).send('Ada', { contextId: 'talk' })
    await atRoot()
    await (await agent('confirm')).send('Hi', { contextId: 'talk' })

    expect(said(greeted)).toBe('Hello, Ada')
    expect(await engine.call('runs.count', { asking: true })).toEqual({ count: 3 })
  })
})

describe('a reused messageId', () => {
  test('is a new request with other content, context, skill or URL, and each can be repeated', async () => {
    const { agent, root } = await setUp([greet], { a2a: { defaultSkill: 'greet' } })
    const [own, other] = [await agent('greet'), await agent('echo')]
    const messageId = '1'
    const ways = [
      () => root.send('Ada', { messageId }),
      () => root.send('Bob', { messageId }),
      () => root.send('Ada', { messageId, contextId: 'one' }),
      () => root.send('Ada', { messageId, contextId: 'two' }),
      () => root.send('Ada', { messageId, metadata: { skill_id: 'echo' } }),
      () => own.send('Ada', { messageId }),
      () => other.send('Ada', { messageId }),
    ]
    const sendAll = async () => {
      const ids = []
      for (const send of ways) ids.push((await send()).id)
      return ids
    }

    const ids = await sendAll()

    expect(new Set(ids).size).toBe(ways.length)
    expect(await sendAll()).toEqual(ids)
  })

  test('finds a run that was stored without its request, after a restart', async () => {
    const { engine } = await setUp([greet])
    const metadata = { skill_id: 'greet' }
    const { id } = await engine.run({
      executor: 'greet',
      inputs: { name: 'Ada' },
      message: { id: '1', parts: [{ type: 'text', text: 'Ada' }], metadata },
      idempotency_key: 'a2a 1',
    })
    const server = await startServer({ core: await engine.reopen(), port: 0 })
    afterUse(() => server.close())
    const [root, own] = [await agentAt(server.url), await agentAt(`${server.url}/a2a/agents/greet`)]
    const fields = { messageId: '1', metadata }

    const tasks = [
      await root.send('Ada', fields),
      await root.send('Bob', fields),
      await own.send('Ada', fields),
    ]

    expect(tasks.map((task) => [task.id === id, said(task)])).toEqual([
      [true, 'Hello, Ada'],
      [false, 'Hello, Bob'],
      [false, 'Hello, Ada'],
    ])
  })

  test('on an answer with other content answers the next question', async () => {
    const { root } = await setUp([confirm], { a2a: { defaultSkill: 'confirm' } })
    const { id: taskId } = await root.send('Hi', { messageId: '1' })

    await root.send('a', { messageId: '1', taskId })

    expect(said(await root.send('b', { messageId: '1', taskId }))).toBe('a b')
  })
})

describe("at a skill's URL", () => {
  test('only its own tasks are found and listed, and no other work can be named', async () => {
    const { agent, engine } = await setUp([greet])
    const { send, get, client } = await agent('greet')
    const ids = []
    for (const name of ['Ada', 'Bob', 'Cy']) {
      engine.clock.advance(1)
      ids.unshift((await send(name)).id)
    }
    const other = await engine.run({ executor: 'echo' })
    const list = (pageToken) => client.listTasks(Object({ pageSize: 2, pageToken, status: 0 }))

    const first = await list('')
    const second = await list(first.nextPageToken)

    expect([first.totalSize, [...first.tasks, ...second.tasks].map(({ id }) => id)]).toEqual([
      3,
      ids,
    ])
    await expect(get(other.id)).rejects.toThrow('has no task')
    await expect(send('Hi', { metadata: { skill_id: 'echo' } })).rejects.toThrow('only the skill')
  })

  test("tokens apply, and a user's own executor is hidden from others", async () => {
    const { url, engine } = await openServer({ executors: [confirm] }, { jwtSecret })
    engine.register(greet, { user_id: 'ada' })
    const [ada, bob] = [bearer(await tokenFor('ada')), bearer(await tokenFor('bob'))]
    const send = (skill, headers) => {
      const parts = [{ text: 'Hi' }]
      const message = { messageId: randomUUID(), role: 'ROLE_USER', contextId: 'talk', parts }
      return rpc(`${url}/a2a/agents/${skill}`, 'SendMessage', { message }, { ...V1, ...headers })
    }
    const cardFor = (headers) => fetch(`${url}/a2a/agents/greet`, { headers })

    const cards = await Promise.all([ada, bob, {}].map(cardFor))
    const asked = [await send('confirm', ada), await send('confirm', bob)]

    expect(cards.map(({ status }) => status)).toEqual([200, 404, 404])
    expect(cards[0].headers.get('cache-control')).not.toContain('public')
    expect(asked.map(({ result }) => said(result.task))).toEqual(['First?', 'First?'])
    expect(said((await send('greet', ada)).result.task)).toBe('Hello, Hi')
    expect((await send('greet', bob)).error.message).toContain('unknown executor')
    for (const path of ['', '/rest/message:send'])
      expect((await post(`${url}/a2a/agents/confirm${path}`, {})).status).toBe(401)
  })

  test('a read-only server runs its flows and nothing else', async () => {
    const tasks = [{ executor: 'greet', inputs: { name: 'Ada' } }]
    const executors = [greet, defineFlow({ name: 'welcome', tasks })]
    const { url, agent } = await setUp(executors, {}, { readOnly: true })
    const message = { messageId: '1', role: 'ROLE_USER', parts: [{ text: 'Hi' }] }

    const refused = await rpc(`${url}/a2a/agents/greet`, 'SendMessage', { message }, V1)

    expect(refused.error.message).toContain('read-only')
    expect((await fetch(`${url}/a2a/agents/greet`)).status).toBe(404)
    expect(said(await (await agent('welcome')).send('Hi'))).toBe('Hello, Ada')
  })
})
