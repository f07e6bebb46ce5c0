import {
  buildClientSchema,
  getIntrospectionQuery,
  graphql as execute,
  validateSchema,
} from 'graphql'
import { expect, onTestFinished, test } from 'vitest'
import { graphqlSchema } from '../../adapters/graphql/index.js'
import { startServer } from '../../app/server/index.js'
import { coreFrom } from '../../src/core/core.js'
import { operations } from '../../src/index.js'
import { graphql, post, sseEvents } from '../support/clients.js'
import { collect, executor, gate, open } from '../support/engines.js'
import { openServer } from '../support/servers.js'

const saves = executor('saves', async ({ n }, ctx) => {
  const { id } = await ctx.artifacts.save({ name: 'top', data: n })
  await ctx.artifacts.save({ name: 'below', data: n, parent_id: id })
  return n
})

const tree = (n) => [
  { key: 'top', executor: 'echo', dependencies: ['leaf'] },
  { key: 'group', parent_id: 'top' },
  { key: 'leaf', executor: 'saves', inputs: { n }, parent_id: 'group' },
]

const refusal = (code, text) => ({
  errors: [{ message: expect.stringContaining(text), extensions: { code } }],
})

/** A server whose calls of the core, and open subscriptions, are counted. */
async function counted(executors = [saves]) {
  const engine = await open({ executors })
  const seen = { calls: [] as string[], streams: 0 }
  const core = coreFrom({
    ...engine,
    call: (name, ...rest) => seen.calls.push(name) && Object(engine.call(name, ...rest)),
    async *subscribe(...args) {
      seen.streams++
      try {
        yield* engine.subscribe(...args)
      } finally {
        seen.streams--
      }
    },
  })
  const server = await startServer({ core, port: 0 })
  onTestFinished(() => server.close())
  return { engine, seen, url: server.url }
}

test('introspection gives a valid schema with a field for each operation', async () => {
  const { data } = await graphql((await openServer()).url, getIntrospectionQuery())
  const schema = buildClientSchema(data)
  const fields = { ...schema.getQueryType()!.getFields(), ...schema.getMutationType()!.getFields() }

  expect(validateSchema(schema)).toEqual([])
  expect(Object.keys(fields)).toHaveLength(operations.size - 3)
  expect(String(fields.tasks.type)).toBe('[Task!]')
})

test('nested relations cost a call for each kind, however many tasks there are', async () => {
  const { engine, seen, url } = await counted()
  await Promise.all(Array.from({ length: 20 }, (_, n) => engine.run({ tasks: tree(n) })))

  const { data, errors } = await graphql(
    url,
    `
      {
        tasks {
          key
          runs {
            status
            artifacts {
              name
            }
          }
          dependencies {
            required
            task {
              key
              parent {
                key
              }
            }
          }
          children {
            children {
              result
              artifacts {
                name
                children {
                  data
                }
              }
            }
          }
        }
      }
    `,
  )

  expect(errors).toBeUndefined()
  expect(data.tasks).toHaveLength(20)
  const n = data.tasks[7].children[0].children[0].result
  expect(data.tasks[7]).toMatchObject({
    runs: [{ status: 'completed', artifacts: { length: 2 } }],
    dependencies: [{ required: true, task: { key: 'leaf', parent: { key: 'group' } } }],
  })
  expect(data.tasks[7].children[0].children[0].artifacts).toContainEqual({
    name: 'top',
    children: [{ data: n }],
  })
  expect(seen.calls.toSorted()).toEqual([
    'artifacts.list',
    'artifacts.list',
    'runs.list',
    'tasks.list',
    'tasks.list',
  ])
})

test('a run shows its tasks as they were, and a task its latest runs', async () => {
  const { url, engine } = await counted()
  const mutate = async (query, variables?) =>
    (await graphql(url, `mutation ${query}`, variables)).data
  const tasks = [
    { id: 'top' },
    { id: 'leaf', executor: 'saves', inputs: { n: 1 }, parent_id: 'top' },
  ]
  await mutate('($tasks: [JSON!]!) { tasks_create(tasks: $tasks) { id } }', { tasks })

  const first = await mutate('{ execute(task_id: "top", wait: 60) { run_id } }')
  await engine.advance(1)
  const second = await mutate(`{
    tasks_update(task_id: "leaf", changes: { inputs: { n: 2 } }) { inputs }
    execute(task_id: "top", wait: 60) { run { id result } }
  }`)

  const query = `query ($id: String) {
    run(run_id: $id) { root_task { children { result } } }
    task(id: "top") { children { result } runs(limit: 1) { id } }
  }`
  expect((await graphql(url, query, { id: first.execute.run_id })).data).toEqual({
    run: { root_task: { children: [{ result: 1 }] } },
    task: { children: [{ result: 2 }], runs: [{ id: second.execute.run.id }] },
  })
})

test('a refusal has its code, and leaves other fields their answers', async () => {
  const { url } = await openServer()

  expect(
    await graphql(url, '{ run(run_id: "none") { id } runs(status: failed) { id } }'),
  ).toMatchObject({
    ...refusal('not_found', 'no run'),
    data: { run: null, runs: [] },
  })
  expect(await graphql(url, undefined)).toMatchObject({
    errors: [{ message: expect.stringContaining('query') }],
  })
  expect(await (await post(`${url}/graphql`, '{"query":')).json()).toMatchObject(
    refusal('invalid_params', 'not valid JSON'),
  )
  expect(
    (await fetch(`${url}/graphql?query=mutation{execute(executor:"echo"){run_id}}`)).status,
  ).toBe(405)
  expect(
    (
      await fetch(`${url}/graphql`, {
        method: 'POST',
        body: new URLSearchParams({ query: '{runs{id}}' }),
      })
    ).status,
  ).toBe(400)
})

test('queries that are too deep, too wide or too dear are refused', async () => {
  const { url, engine } = await openServer()
  await engine.run({ tasks: Array.from({ length: 100 }, () => ({ executor: 'echo' })) })
  const doubling = Array.from(
    { length: 40 },
    (_, n) => `fragment f${n} on Task { id ...f${n + 1} ...f${n + 1} }`,
  )
  const circling = (times) =>
    `{ tasks { ${'children { parent { '.repeat(times)} id ${'} }'.repeat(times)} } }`

  for (const [query, text] of [
    [circling(8), 'levels deep'],
    [circling(4), 'values'],
    [`{ tasks { ...f0 } } ${doubling.join(' ')}`, 'fields'],
    [`{ ${Array.from({ length: 31 }, (_, n) => `a${n}: runs { id }`).join(' ')} }`, 'aliases'],
  ])
    expect((await graphql(url, query)).errors[0]).toMatchObject(
      refusal('limit_exceeded', text).errors[0],
    )
  expect(
    (await graphql(url, '{ tasks { ...f } } fragment f on Task { ...f }')).errors[0].message,
  ).toContain('within itself')
  expect((await graphql(url, '{a'.repeat(100_000))).errors).toHaveLength(1)
  expect((await graphql(url, circling(1))).errors).toBeUndefined()
})

test('a subscription resumes after a seq, and is let go when its client leaves', async () => {
  const slow = gate()
  const { engine, seen, url } = await counted([slow])
  const { run_id } = await engine.handleExecute({ executor: 'gate' })
  const subscribe = async (id, after) =>
    sseEvents(
      await post(
        `${url}/graphql`,
        { query: `subscription { run_events(run_id: "${id}", after: ${after}) { seq type } }` },
        { accept: 'text/event-stream' },
      ),
    )

  const first = await subscribe(run_id, 0)
  expect((await first.next()).value?.data).toEqual({
    data: { run_events: { seq: 1, type: 'task_start' } },
  })
  await first.return()
  await expect.poll(() => seen.streams).toBe(0)
  slow.open()

  expect(
    (await collect(await subscribe(run_id, 1))).map(({ data }) => data.data.run_events.type),
  ).toEqual(['task_completed', 'final'])
  expect(await collect(await subscribe('none', 0))).toMatchObject([
    { data: refusal('not_found', 'no run') },
  ])
})

test('each root field counts against the request rate', async () => {
  const { url } = await openServer({}, { rateLimit: { limit: 2, per: 3600 } })

  expect(await graphql(url, '{ a: runs { id } b: runs { id } c: runs { id } }')).toMatchObject(
    refusal('limit_exceeded', 'Too many'),
  )
})

test('the exported schema runs in another server, with its callers and its limits', async () => {
  const engine = await open()
  await engine.run({ executor: 'echo' }, { user_id: 'ada' })
  const schema = await graphqlSchema({ core: engine, caller: (user_id: string) => ({ user_id }) })
  const ask = (contextValue, source = '{ runs { name } }') =>
    execute({ schema, source, contextValue })

  expect((await ask('ada')).data).toEqual({ runs: [{ name: 'echo' }] })
  expect((await ask('bob')).data).toEqual({ runs: [] })
  expect(
    (await ask('ada', `{ tasks { ${'parent { '.repeat(20)} id ${'}'.repeat(20)} } }`)).errors?.[0]
      .message,
  ).toContain('deep')
})

test.each(['variables', 'extensions'])('%s that are no JSON are refused by name', async (name) => {
  const response = await fetch(`${(await openServer()).url}/graphql?query={runs{id}}&${name}={`)

  expect([response.status, await response.text()]).toEqual([
    400,
    expect.stringContaining(`${name} is not valid JSON`),
  ])
})

test.each([
  ['@skip(if: true)', 'cannot have @skip'],
  ['@include(if: false)', 'cannot have @skip'],
  ['@include(if: true) @skip(if: false)', '"final":true'],
])('a subscription whose field has %s is answered with %s', async (directives, expected) => {
  const { url, engine } = await openServer()
  const { run_id } = await engine.handleExecute({ executor: 'echo' })
  const query = `subscription { ...all } fragment all on Subscription { run_events(run_id: "${run_id}") ${directives} { final } }`

  const response = await post(`${url}/graphql`, { query }, { accept: 'text/event-stream' })

  expect([response.status < 500, await response.text()]).toEqual([
    true,
    expect.stringContaining(expected),
  ])
})
