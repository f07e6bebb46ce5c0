import { countTokens } from 'gpt-tokenizer'
import { expect, test } from 'vitest'
import { executor, open } from '../support/engines.js'
import { stdioHost } from '../support/mcp.js'

const render = { tasks: [{ id: 'render', executor: 'hang' }], wait: 0 }
const statusOf = async (engine, { run_id }) => (await engine.handleStatus({ run_id })).status

test('an id that several runs were written with is refused with its candidates, and nothing is done', async () => {
  const engine = await open()
  const { json, call } = await stdioHost(engine)
  const [first, second] = [await json('execute_task', render), await json('execute_task', render)]
  const calls = [
    ['cancel_task', { task_ids: ['render'] }],
    ['get_task_status', { task_ids: ['render'] }],
    ...[
      'cancel_task',
      'get_task_status',
      'get_task',
      'get_task_tree',
      'update_task',
      'delete_task',
      'clone_task',
      'execute_task',
      'wait_task',
    ].map((tool) => [tool, { task_id: 'render' }] as const),
    ['answer_task', { task_id: 'render', value: 'yes' }],
  ] as const

  expect(first.task_ids).toEqual({ render: 'render' })
  expect(second.task_ids.render).not.toBe('render')
  for (const [tool, args] of calls) {
    const { isError, text } = await call(tool, args)
    expect([tool, isError]).toEqual([tool, true])
    for (const shown of [first.run_id, second.run_id, second.task_ids.render, 'task://render'])
      expect(text).toContain(shown)
  }
  expect(await engine.call('runs.count', { status: 'cancelled' })).toEqual({ count: 0 })

  await json('cancel_task', { run_id: second.run_id, task_ids: ['render'] })
  expect([await statusOf(engine, first), await statusOf(engine, second)]).toEqual([
    'in_progress',
    'cancelled',
  ])
  await json('cancel_task', { task_ids: ['task://render'] })
  expect(await statusOf(engine, first)).toBe('cancelled')

  const later = await stdioHost(await engine.reopen())
  expect((await later.call('get_task', { task_id: 'render' })).text).toContain('Several tasks')
  expect(await later.json('get_task', { run_id: second.run_id, task_id: 'render' })).toMatchObject({
    id: second.task_ids.render,
  })
})

test('with a run_id, a key cancels or answers that task alone', async () => {
  const asker = executor('asker', (_inputs, ctx) => ctx.ask('go', { prompt: 'Go?' }))
  const { json, call } = await stdioHost(await open({ executors: [asker] }))
  const tree = { tasks: ['a', 'b', 'c'].map((id) => ({ id, executor: 'asker' })) }
  await json('execute_task', tree)
  const { run_id } = await json('execute_task', tree)
  await expect.poll(async () => (await json('wait_task', { run_id })).questions).toHaveLength(3)

  await json('cancel_task', { run_id, task_id: 'a' })
  await json('answer_task', { run_id, task_id: 'b', value: 'yes', wait: 0 })

  await expect
    .poll(async () =>
      (await json('get_task_status', { run_id, task_ids: ['a', 'b', 'c'] })).map(
        ({ status }) => status,
      ),
    )
    .toEqual(['cancelled', 'completed', 'in_progress'])
  expect((await call('cancel_task', { run_id, task_ids: ['d'] })).text).toContain(
    'has no task "d". It has "root", "a"',
  )
})

test('an id that only one task was written with reaches it, whatever id it was given', async () => {
  const { json } = await stdioHost(await open())
  await json('create_task', { tasks: [{ id: 'echo', executor: 'echo' }] })
  await json('clone_task', { task_id: 'echo' })
  await json('echo')
  await json('execute_task', { tasks: [{ id: 'a', executor: 'echo' }] })
  const { task_ids } = await json('execute_task', {
    tasks: ['a', 'b'].map((id) => ({ id, executor: 'echo' })),
  })

  expect((await json('get_task', { task_id: 'b' })).id).toBe(task_ids.b)
  expect((await json('get_task', { task_id: 'echo' })).id).toBe('echo')
})

test("an earlier run's id never reaches the later run of a stored tree", async () => {
  const engine = await open()
  const { json, call } = await stdioHost(engine)
  const first = await json('execute_task', render)
  await json('cancel_task', { run_id: first.run_id })
  const second = await json('execute_task', { task_id: 'render', wait: 0 })

  expect(
    (await call('cancel_task', { run_id: first.run_id, task_ids: ['render'] })).text,
  ).toContain(`has run again since run ${first.run_id}`)
  expect(await statusOf(engine, second)).not.toBe('cancelled')
})

test('a call that gets an earlier run in place of a new one says so', async () => {
  const { json, call } = await stdioHost(await open())
  const first = await json('execute_task', { ...render, idempotency_key: 'step1' })

  const sameKey = await call('execute_task', {
    executor: 'echo',
    idempotency_key: 'step1',
    wait: 0,
  })
  const sameTree = await call('execute_task', { task_id: 'render', wait: 0 })

  expect([sameKey.structuredContent, sameTree.structuredContent]).toMatchObject([
    { run_id: first.run_id, warning: expect.stringContaining('idempotency_key was used before') },
    { run_id: first.run_id, warning: expect.stringContaining('running already') },
  ])
})

test('list_tasks always fits, and its pages lead through all tasks', async () => {
  const engine = await open()
  const { call } = await stdioHost(engine)
  for (let n = 0; n < 40; n++)
    await engine.run({ executor: 'echo', inputs: { text: 'x'.repeat(n === 20 ? 50_000 : 500) } })
  const ids: string[] = []

  for (let args: object | undefined = {}; args;) {
    const { text, structuredContent } = await call('list_tasks', args)
    expect(text.length).toBeLessThanOrEqual(20_000)
    ids.push(...JSON.parse(text).map(({ id }) => id))
    const offset = /offset (\d+)/.exec(structuredContent.next ?? '')?.[1]
    args = offset ? { offset } : undefined
  }

  expect(ids).toEqual((await engine.call('tasks.list')).map(({ id }) => id))
})

test('with the short list, 20 runs take under 1,500 tokens, even if all have failed', async () => {
  const engine = await open()
  const { call } = await stdioHost(engine, { tools: ['essentials'] })
  const inputs = {
    message: 'The provider has refused this request, and here is a long story about why. '.repeat(
      9,
    ),
  }
  await engine.run({
    tasks: [
      { id: 'a', executor: 'echo' },
      { id: 'b', executor: 'echo' },
    ],
  })
  for (let n = 0; n < 20; n++)
    await engine.run({
      tasks: [{ name: `Make the quarterly report for region ${n}`, executor: 'fail', inputs }],
    })

  const { content } = await call('list_tasks')
  const rest = await call('list_tasks', { offset: 20 })

  expect(JSON.parse(content[0].text)).toHaveLength(20)
  expect(JSON.parse(content[0].text)[0]).toMatchObject({
    status: 'failed',
    error: expect.stringMatching(/^The provider has refused/),
  })
  expect(content[1].text).toContain('offset 20')
  expect(countTokens(content.map(({ text }) => text).join())).toBeLessThan(1500)
  expect(JSON.parse(rest.text)).toEqual([
    {
      run_id: expect.any(String),
      name: 'b and 1 more',
      status: 'completed',
      created: expect.any(String),
    },
  ])
})

test('the older names of task_id are resolved as it is', async () => {
  const { json, call } = await stdioHost(await open())
  const tasks = [{ id: 'top' }, { id: 'below', parent_id: 'top', executor: 'echo' }]
  await json('execute_task', { tasks })
  const { run_id, task_ids } = await json('execute_task', { tasks })
  const cases = [
    ['get_task', 'id', { id: task_ids.top }],
    ['get_task_detail', 'id', { id: task_ids.top }],
    ['get_task_tree', 'root_id', { task: { id: task_ids.top } }],
    ['get_task_children', 'parent_id', [{ id: task_ids.below }]],
  ] as const

  for (const [tool, name, found] of cases) {
    expect((await call(tool, { [name]: 'top' })).text).toContain('Several tasks')
    expect(await json(tool, { [name]: 'top', run_id })).toMatchObject(found)
  }
})
