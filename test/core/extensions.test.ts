import { expect, test } from 'vitest'
import { defineFlow, definePlugin, defineTool, z } from '../../src/index.js'
import { mockExecutor } from '../../src/testing/index.js'
import { byKey, executor, open, quiet, refusal } from '../support/engines.js'

const greeting = defineFlow({
  name: 'greeting',
  input: z.object({ name: z.string(), mark: z.string().default('!') }),
  tasks: [
    { id: 'hello', executor: 'echo', inputs: { text: 'Hello, ${params.name}' } },
    { id: 'end', executor: 'text', inputs: { text: '${tasks.hello.output.text}${params.mark}' } },
  ],
})
const executors = [greeting, executor('text', ({ text }) => text)]

test('a flow is called like an executor, alone or twice in one tree, with its own params', async () => {
  const engine = await open({ executors })
  const tasks = [
    { id: 'a', executor: 'greeting', inputs: { name: '${params.name}' } },
    { id: 'b', executor: 'greeting', inputs: { name: 'Bob', mark: '?' } },
  ]

  expect((await engine.run({ executor: 'greeting', inputs: { name: '${now()}' } })).result).toBe(
    'Hello, ${now()}!',
  )
  expect(await engine.run({ tasks, params: { name: 'Ada' } })).toMatchObject({
    result: { a: 'Hello, Ada!', b: 'Hello, Bob?' },
    task_count: 7,
  })
  await expect(engine.run({ executor: 'greeting' })).rejects.toMatchObject(
    refusal('invalid_params', 'name: Required'),
  )
  expect((await engine.call('system.executors')).executors).toContainEqual(
    expect.objectContaining({ id: 'greeting', kind: 'flow' }),
  )
})

test('a broken flow is refused when it is loaded', async () => {
  await expect(open({ executors: [greeting] })).rejects.toMatchObject(
    refusal('invalid_params', 'Flow "greeting": Task "end": unknown executor "text"'),
  )
})

test('in read-only mode callers run flows and stored tasks, and define nothing', async () => {
  const first = await open({ executors })
  await first.call('tasks.create', { id: 'stored', executor: 'echo' })
  const engine = await first.reopen({ readOnly: true })
  const attempts = {
    'tasks.create': { executor: 'echo' },
    'tasks.update': { task_id: 'stored', inputs: {} },
    'tasks.delete': { task_id: 'stored' },
    'tasks.clone': { task_id: 'stored' },
    'tasks.execute': { tasks: [{ executor: 'greeting' }] },
  }

  for (const [name, params] of [
    ...Object.entries(attempts),
    ['tasks.execute', { executor: 'echo' }] as const,
  ]) {
    await expect(engine.call(name, params)).rejects.toMatchObject(refusal('forbidden', 'read-only'))
  }
  expect((await engine.run({ executor: 'greeting', inputs: { name: 'Ada' } })).status).toBe(
    'completed',
  )
  expect((await engine.run({ task_id: 'stored' })).status).toBe('completed')
  expect(
    (await engine.call('system.executors')).executors.filter(({ available }) => available),
  ).toMatchObject([{ id: 'greeting' }])
})

test('hooks see a run from start to end, can change inputs, and can use the core', async () => {
  const trail = []
  const hooks = {
    onTreeCreated: ({ tasks }) => trail.push(`created ${tasks.length}`),
    onRunStarted: ({ run }) => trail.push(`started ${run.name}`),
    async beforeTask({ task, inputs, core }) {
      if (task.key === 'refused') throw new Error('Not allowed')
      inputs.runs = (await core.call('runs.list')).length
    },
    afterTask: ({ task }) => trail.push(`${task.key} ${task.status}`),
    onRunEnded: async ({ run, core }) =>
      trail.push(`ended ${(await core.handleStatus({ run_id: run.id })).status}`),
  }
  const replacing = definePlugin({
    name: 'first',
    hooks: { beforeTask: ({ inputs }) => ({ ...inputs, first: true }) },
  })
  const engine = await open({ hooks, plugins: [replacing] })

  const run = await engine.run({
    tasks: [
      { id: 'a', executor: 'echo' },
      { id: 'refused', executor: 'echo', parent_id: 'a', depends_on: 'a' },
    ],
  })
  await engine.close()

  expect(byKey(run)).toMatchObject({
    a: { result: { first: true, runs: 1 }, inputs: {} },
    refused: { error: 'Not allowed' },
  })
  expect(trail).toEqual(['created 2', 'started a', 'a completed', 'refused failed', 'ended failed'])
})

test('a beforeTask hook can supply a required input', async () => {
  const needy = executor('needy', ({ tenant }) => tenant, {
    input: z.object({ tenant: z.string() }),
  })
  const engine = await open({
    executors: [needy],
    hooks: { beforeTask: () => ({ tenant: 'acme' }) },
  })

  expect((await engine.run({ executor: 'needy' })).result).toBe('acme')
})

test('a hook that throws after the fact is logged, and changes nothing', async () => {
  const logged = []
  const engine = await open({
    hooks: { afterTask: () => Promise.reject(new Error('Oops')) },
    logger: { ...quiet, error: (_fields, message) => logged.push(message) },
  })

  expect((await engine.run({ executor: 'echo' })).status).toBe('completed')
  await expect.poll(() => logged).toEqual(['The afterTask hook failed'])
})

test('executors reach tools and services through ctx', async () => {
  const add = defineTool({
    id: 'add',
    description: 'Adds',
    input: z.object({ n: z.number() }),
    execute: ({ n }, ctx) => n + Number(ctx.services.base),
  })
  const user = executor('user', async ({ tool = 'add', ...input }, ctx) => [
    ctx.tools.list()[0].id,
    await ctx.tools.call(String(tool), input),
  ])
  const engine = await open({
    plugins: [{ name: 'math', tools: [add], services: { base: 40 } }],
    executors: [user],
  })

  expect((await engine.run({ executor: 'user', inputs: { n: 2 } })).result).toEqual(['add', 42])
  expect((await engine.run({ executor: 'user' })).error).toContain(
    'Input of tool "add": n: Required',
  )
  expect((await engine.run({ executor: 'user', inputs: { tool: 'ad' } })).error).toContain(
    'Did you mean "add"?',
  )
  await expect(open({ tools: [add, add] })).rejects.toMatchObject(refusal('conflict', 'Tool "add"'))
})

test('custom fields are validated, shown, updated and filtered on', async () => {
  const first = await open({
    taskFields: z.object({ project_id: z.string().optional(), level: z.int().default(2) }),
  })
  await first.call('tasks.create', { id: 'stored', executor: 'echo', project_id: 'p1' })
  await first.run({ tasks: [{ id: 'ended', executor: 'echo', project_id: 'p1', level: 1 }] })
  const engine = await first.reopen()
  await engine.handleExecute({ tasks: [{ id: 'live', executor: 'hang', project_id: 'p1' }] })
  const find = async (fields) =>
    (await engine.call('tasks.list', { fields })).map(({ id }) => id).toSorted()

  expect(await find({ project_id: 'p1' })).toEqual(['ended', 'live', 'stored'])
  expect(await engine.call('tasks.update', { task_id: 'stored', project_id: 'p' })).toMatchObject({
    project_id: 'p',
    level: 2,
  })
  expect(await find({ project_id: 'p1', level: 2 })).toEqual(['live'])
  await expect(find({ project: 'p' })).rejects.toMatchObject(
    refusal('invalid_params', 'Did you mean "project_id"?'),
  )
  await expect(
    engine.call('tasks.create', { executor: 'echo', level: 'high' }),
  ).rejects.toMatchObject(refusal('invalid_params', 'level:'))
  await expect(open({ taskFields: z.object({ status: z.string() }) })).rejects.toMatchObject(
    refusal('invalid_params', 'already have a field "status"'),
  )
})

test('extensions leave only the named executors on, by id, extension or plugin', async () => {
  const plugin = { name: 'mine', executors: [executor('own', () => 1)] }
  const engine = await open({ extensions: ['stdio', 'echo', 'mine'], plugins: [plugin] })

  expect(await engine.call('system.executors')).toMatchObject({
    restricted: true,
    allowed_ids: ['own', 'system_info_executor', 'echo'],
  })
  await expect(engine.run({ tasks: [{ name: 'rest_executor' }] })).rejects.toMatchObject(
    refusal('forbidden', 'APFLOW_EXTENSIONS'),
  )
})

test('demo mode gives marked samples, and runs no executor and no hook', async () => {
  const [paid, hooked] = [mockExecutor('paid', 'real'), []]
  const sampled = executor('sampled', () => 'real', { demo: ({ n }) => ({ n }) })
  const flow = defineFlow({ name: 'flow', tasks: [{ executor: 'paid' }] })
  const hooks = {
    beforeTask: () => hooked.push('before'),
    afterTask: () => hooked.push('after'),
    onTreeCreated: () => hooked.push('tree'),
  }
  const engine = await open({ executors: [paid, sampled, flow], hooks })

  const run = await engine.run({
    use_demo: true,
    tasks: [
      { id: 'a', executor: 'sampled', inputs: { n: 1 } },
      { id: 'b', executor: 'sampled', inputs: { n: '${tasks.a.output.n}' } },
      {
        id: 'c',
        executor: 'paid',
        inputs: { x: '${tasks.a.output.only_in_real_results}' },
        condition: 'tasks.a.output.real_count > 0',
      },
      { id: 'd', executor: 'flow' },
      {
        id: 'e',
        executor: 'rest_executor',
        inputs: { url: 'http://service.invalid/', method: 'POST' },
      },
    ],
  })

  const fallback = { result: 'Demo execution result', demo_mode: true }
  expect(run).toMatchObject({
    status: 'completed',
    demo_mode: true,
    result: { b: { n: 1, demo_mode: true }, c: fallback, d: fallback, e: { status_code: 200 } },
  })
  expect([paid.calls, hooked]).toEqual([[], []])
})
