import { expect, test } from 'vitest'
import { defineFlow, z } from '../../src/index.js'
import { executor, open } from '../support/engines.js'
import { stdioHost } from '../support/mcp.js'

const input = z.object({
  user_name: z.string(),
  count: z.int().optional(),
  ratio: z.number().optional(),
  is_urgent: z.boolean().optional(),
  tags: z.array(z.string()).optional(),
  sizes: z.array(z.int()).min(1).optional(),
  address: z.object({ zip_code: z.string(), floor: z.int().optional() }).optional(),
  color: z.enum(['red', 'green']).optional(),
  link: z.url().optional(),
  note: z.string().nullish(),
  either: z.union([z.string(), z.number()]).optional(),
  anything: z.unknown().optional(),
  map: z.record(z.string(), z.unknown()).optional(),
  words: z.preprocess((text) => String(text).split(','), z.array(z.string())).optional(),
  pay: z
    .discriminatedUnion('by', [
      z.object({ by: z.literal('card'), last_digits: z.int() }),
      z.object({ by: z.literal('cash'), amount: z.number() }),
    ])
    .optional(),
})
const executors = [
  executor('typed', (inputs) => inputs, { input }),
  executor('loose', (inputs) => inputs, {
    input: { properties: { max_count: { type: 'integer' }, mode: { type: 'string' } } },
  }),
  defineFlow({
    name: 'flow',
    input: z.object({ n: z.int() }),
    tasks: [{ executor: 'echo', inputs: { n: '${params.n}' } }],
  }),
]
const host = async (options = {}) => stdioHost(await open({ executors, ...options }))

test('arguments whose meaning is certain are accepted', async () => {
  const { json } = await host()
  const cases = [
    [
      { count: '3', ratio: ' -0.5', is_urgent: 'False' },
      { count: 3, ratio: -0.5, is_urgent: false },
    ],
    [
      { tags: '["a","b"]', address: '{"zipCode":1234,"floor":"2"}' },
      { tags: ['a', 'b'], address: { zip_code: '1234', floor: 2 } },
    ],
    [
      { tags: 'a', sizes: '4' },
      { tags: ['a'], sizes: [4] },
    ],
    [{ tags: '[urgent] fix' }, { tags: ['[urgent] fix'] }],
    [{ map: '{"id":"12345678901234567890"}' }, { map: { id: '12345678901234567890' } }],
    [{ count: null, color: '', link: '', sizes: [], address: [], ratio: '', tags: 'null' }, {}],
    [
      { isUrgent: true, color: 'Red' },
      { is_urgent: true, color: 'red' },
    ],
    [{ pay: '{"by":"card","lastDigits":"12"}' }, { pay: { by: 'card', last_digits: 12 } }],
  ]

  for (const [sent, meant] of cases)
    expect((await json('typed', { userName: 'Ada', ...sent })).result).toEqual({
      user_name: 'Ada',
      ...meant,
    })
  expect((await json('flow', { n: '2' })).result).toEqual({ n: 2 })
})

test('a value that is valid is never changed', async () => {
  const { json } = await host()
  const valid = {
    user_name: '{"a":1}',
    tags: [],
    note: null,
    either: '42',
    anything: '[1]',
    map: { someKey: 'true', empty: '' },
  }

  expect((await json('typed', valid)).result).toEqual(valid)
  expect((await json('typed', { user_name: '', note: '', words: 'a,b' })).result).toEqual({
    user_name: '',
    note: '',
    words: ['a', 'b'],
  })
  // This schema takes any further key, so none is renamed, dropped or refused.
  expect((await json('loose', { maxCount: '1', model: 'x' })).result).toEqual({
    maxCount: '1',
    model: 'x',
  })
})

test('what is in doubt is refused, and the error names the field', async () => {
  const { call } = await host()
  const cases = [
    [{ count: '1.5' }, 'count:'],
    [{ count: '007' }, 'count:'],
    [{ ratio: '12345678901234567890' }, 'ratio:'],
    [{ is_urgent: 'yes' }, 'is_urgent:'],
    [{ tags: '["a",' }, 'tags:'],
    [{ tags: '[a, b]' }, 'tags:'],
    [{ tags: "['a'] and more" }, 'tags:'],
    [{ map: '{"id":12345678901234567890}' }, 'map:'],
    [{ map: '{"sizes":[1e999]}' }, 'map:'],
    [{ user_name: null }, 'user_name:'],
    [{ cuont: 1 }, 'Unknown field "cuont". Did you mean "count"?'],
    [{ urgent: true }, 'Did you mean "is_urgent"?'],
    [{ address: { zipcod: '1' } }, 'Unknown field "address.zipcod". Did you mean "zip_code"?'],
  ] as const

  for (const [sent, error] of cases)
    expect(await call('typed', { user_name: 'Ada', ...sent })).toMatchObject({
      isError: true,
      text: expect.stringContaining(error),
    })
})

test('an extra key is ignored, and both forms of the result say so', async () => {
  const { call } = await host()
  const remark = 'Ignored "reason", which this tool does not take.'

  for (const [tool, args] of [
    ['typed', { user_name: 'Ada' }],
    ['system_info_executor', {}],
    ['list_tasks', {}],
    ['execute_task', { executor: 'echo' }],
  ] as const) {
    const result = await call(tool, { ...args, reason: 'The user asked' })
    expect(result).toMatchObject({ structuredContent: { ignored: remark } })
    expect([result.isError ?? false, result.content.at(-1).text]).toEqual([false, remark])
  }
})

test('the tasks of a tree and their inputs are repaired, while templates and custom fields are left alone', async () => {
  const { json, call } = await host({ taskFields: z.object({ team: z.string().optional() }) })
  const tasks = [
    {
      id: 'a',
      executor: 'echo',
      inputs: '{"list":["x"]}',
      parentId: null,
      description: 'First',
      team: 'blue',
    },
    {
      id: 'b',
      executor: 'typed',
      dependsOn: '["a"]',
      timeout: '30',
      inputs: { userName: 'Ada', tags: '${tasks.a.output.list}' },
    },
  ]

  const { structuredContent } = await call('execute_task', {
    tasks: JSON.stringify(tasks),
    executor: '',
    inputs: {},
    useDemo: 'false',
    wait: '20',
  })

  expect(structuredContent).toMatchObject({
    result: { tags: ['x'] },
    ignored: expect.stringContaining('"tasks[0].description"'),
  })
  expect(await json('get_task', { taskId: 'a' })).toMatchObject({ team: 'blue' })
  expect(
    (await json('execute_task', { tasks: { executor: 'typed', inputs: { userName: 'Ada' } } }))
      .result,
  ).toEqual({ user_name: 'Ada' })
  expect(
    (await json('execute_task', { executor: 'flow', inputs: '{"n":"5"}', tasks: [] })).result,
  ).toEqual({ n: 5 })
})

test('a blank beside a run_id does not hide it', async () => {
  const { json } = await host()
  const { run_id } = await json('execute_task', { executor: 'hang', wait: 0 })

  for (const blank of [null, [], '']) {
    expect(await json('get_task_status', { run_id, task_ids: blank, task_id: '' })).toMatchObject({
      run_id,
    })
  }
  expect(await json('cancel_task', { runId: run_id, task_ids: null })).toMatchObject({
    status: 'cancelled',
  })
  expect((await json('list_executors', { id: '' })).executors.length).toBeGreaterThan(1)
})
