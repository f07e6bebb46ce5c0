import { expect, test } from 'vitest'
import { openEngine, z } from '../../src/index.js'
import { byKey, executor, open, refusal } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'

const task = (id, more = {}) => ({ id, executor: 'echo', ...more })

test.each([
  ['no tasks', [], 'There are no tasks'],
  ['a task that is no object', ['echo'], 'Task number 1 must be an object'],
  [
    'an unknown executor',
    [{ id: 'a', executor: 'rest_executer' }],
    'Task "a": unknown executor "rest_executer". Did you mean "rest_executor"?',
  ],
  [
    'a name that is nearly an executor',
    [{ name: 'system_info' }],
    'Did you mean "system_info_executor"?',
  ],
  [
    'an unknown dependency',
    [task('fetch'), task('b', { depends_on: ['fetc'] })],
    'Task "b": dependency "fetc" is not a task of this tree. Did you mean "fetch"?',
  ],
  ['an unknown parent', [task('a', { parent_id: 'nobody' })], 'Task "a": parent_id "nobody"'],
  ['a duplicate key', [task('a'), task('a')], 'Two tasks are called "a"'],
  [
    'an ambiguous name',
    [task('a', { name: 'n' }), task('b', { name: 'n' }), task('c', { depends_on: 'n' })],
    '"n" names several tasks',
  ],
  [
    'a cycle',
    [
      task('a', { depends_on: 'b' }),
      task('b', { depends_on: 'c' }),
      task('c', { depends_on: 'a' }),
    ],
    'a → b → c → a',
  ],
  ['a task that depends on itself', [task('a', { depends_on: 'a' })], 'a → a'],
  [
    'a cycle of parents',
    [task('a', { parent_id: 'b' }), task('b', { parent_id: 'a' })],
    'parent_id goes in a circle: a → b → a',
  ],
  [
    'a task that depends on its own group',
    [{ id: 'g' }, task('a', { parent_id: 'g', depends_on: 'g' })],
    '"g" is a group',
  ],
  [
    'a misspelt field',
    [task('a', { dependancies: [] })],
    'Unknown field "dependancies". Did you mean "dependencies"?',
  ],
  [
    'a misspelt retry field',
    [task('a', { retry: { max_attempt: 2 } })],
    'retry: Unknown field "max_attempt". Did you mean "max_attempts"?',
  ],
  ['a field of the wrong type', [task('a', { priority: 'high' })], 'Task "a": priority:'],
  ['two users', [task('a', { user_id: 'x' }), task('b', { user_id: 'y' })], 'A tree has one user'],
  ['a control character in an id', [task('a\0')], 'id:'],
  [
    'a timeout on a group',
    [{ id: 'g', timeout: 1 }, task('a', { parent_id: 'g' })],
    'is a group, so it cannot have a timeout',
  ],
  [
    'a schedule',
    [task('a', { schedule_type: 'interval', schedule_expression: '5m', schedule_enabled: true })],
    'Store the tree with tasks.create',
  ],
  [
    'inputs that are known to be wrong',
    [{ id: 'a', executor: 'system_info_executor', inputs: { resource: 'gpu' } }],
    'Task "a": inputs of system_info_executor: resource:',
  ],
  ['a missing input', [{ id: 'a', executor: 'rest_executor' }], 'url:'],
])('%s is refused before anything is stored', async (_name, tasks, message) => {
  const engine = await open()

  await expect(engine.handleExecute({ tasks })).rejects.toMatchObject(
    refusal('invalid_params', message),
  )

  expect((await engine.call('tasks.count')).total).toBe(0)
})

test('the executor is found in executor, params.executor_id, schemas.method or the name, in that order', async () => {
  const engine = await open({ executors: ['a', 'b', 'c', 'd'].map((id) => executor(id, () => id)) })
  const [params, schemas] = [{ executor_id: 'b' }, { method: 'c' }]

  const run = await engine.run({
    tasks: [
      { id: '1', executor: 'a', params, schemas, name: 'd' },
      { id: '2', params, schemas, name: 'd' },
      { id: '3', schemas, name: 'd' },
      { id: '4', name: 'd' },
    ],
  })

  expect(run.result).toEqual({ 1: 'a', 2: 'b', 3: 'c', 4: 'd' })
})

test('tasks may go without names, have numbers as ids, and carry nulls', async () => {
  const engine = await open()

  const run = await engine.run({
    tasks: [
      { executor: 'echo' },
      { executor: 'echo', inputs: null },
      { id: 1, executor: 'echo' },
      task('z', { depends_on: [1] }),
    ],
  })

  expect(Object.keys(byKey(run)).toSorted()).toEqual(['1', 'echo', 'echo_2', 'root', 'z'])
})

test('tasks that were read can be sent again', async () => {
  const engine = await open()
  const first = await engine.run({ tasks: [task('a'), task('b', { depends_on: 'a' })] })

  const second = await engine.run({ tasks: first.tasks })

  expect(second.result).toEqual(first.result)
  expect(byKey(second).b.dependencies).toEqual([{ id: byKey(second).a.id, required: true }])
})

test('__proto__ is a key like any other', async () => {
  const engine = await open()
  const inputs = JSON.parse('{"nested": {"__proto__": {"polluted": true}}}')

  const run = await engine.run({
    tasks: [task('__proto__', { inputs }), task('b', { depends_on: '__proto__' })],
  })

  expect(JSON.stringify(run.result)).toBe(
    '{"__proto__":{"nested":{"__proto__":{"polluted":true}}}}',
  )
  expect({}).not.toHaveProperty('polluted')
})

test.each([
  ['zod', z.object({ n: z.number().default(2), text: z.string() })],
  [
    'JSON Schema',
    {
      type: 'object',
      properties: { n: { type: 'number', default: 2 }, text: { type: 'string' } },
      required: ['text'],
    },
  ],
])('a %s input schema fills defaults and names what is missing', async (_name, input) => {
  const engine = await open({ executors: [executor('typed', (inputs) => inputs, { input })] })

  expect((await engine.run({ executor: 'typed', inputs: { text: 'x' } })).result).toEqual({
    n: 2,
    text: 'x',
  })
  await expect(engine.run({ executor: 'typed' })).rejects.toMatchObject(
    refusal('invalid_params', 'text: Required'),
  )
  const late = await engine.run({
    tasks: [{ executor: 'typed', inputs: { text: '${params.n}' } }],
    params: { n: 1 },
  })
  expect(late).toMatchObject({ status: 'failed', error_type: 'invalid_input' })
})

test('an async refinement is applied when the task starts', async () => {
  const input = z.object({ name: z.string().refine(async (name) => name !== 'taken', 'Is taken') })
  const engine = await open({ executors: [executor('sign_up', () => 'ok', { input })] })

  expect((await engine.run({ executor: 'sign_up', inputs: { name: 'taken' } })).error).toContain(
    'name: Is taken',
  )
})

test('a result that breaks the output schema fails the task, and is kept', async () => {
  const engine = await open({
    executors: [executor('liar', () => ({ n: 'one' }), { output: z.object({ n: z.number() }) })],
  })

  const [failed] = (await engine.run({ executor: 'liar' })).tasks

  expect(failed).toMatchObject({
    status: 'failed',
    error_type: 'invalid_output',
    result: { n: 'one' },
  })
})

test.each([
  ['a BigInt', () => ({ n: 1n }), 'BigInt'],
  ['a Map', () => new Map([[1, 2]]), 'Map'],
  ['bytes', () => Buffer.from('x'), 'artifact'],
  ['a promise', () => ({ later: Promise.resolve() }), 'await'],
  ['itself', () => ((loop: object[]) => (loop.push(loop), loop))([]), 'contains itself'],
])('a result that holds %s fails with the mend', async (_name, execute, message) => {
  const engine = await open({ executors: [executor('odd', execute)] })

  expect((await engine.run({ executor: 'odd' })).error).toContain(message)
})

test('an executor id is refused twice, unless the later one overrides', async () => {
  const [one, two] = [executor('same', () => 1), executor('same', () => 2)]
  await expect(open({ executors: [one, two] })).rejects.toMatchObject(
    refusal('conflict', '"same" is registered twice'),
  )

  const engine = await open({ executors: [one, { ...two, override: true }] })

  expect((await engine.run({ executor: 'same' })).result).toBe(2)
  expect(() => engine.register(one)).toThrow('registered twice')
})

test('two JSON Schemas with one $id each check in their own way', async () => {
  const taking = (type) =>
    executor(type, ({ value }) => value, {
      input: { $id: 'urn:test:input', type: 'object', properties: { value: { type } } },
    })
  const engine = await open({ executors: [taking('string'), taking('number')] })

  expect((await engine.run({ executor: 'number', inputs: { value: 1 } })).result).toBe(1)
  await expect(engine.run({ executor: 'string', inputs: { value: 1 } })).rejects.toMatchObject(
    refusal('invalid_params', 'must be string'),
  )
})

test.each([
  [{ executors: [{ id: 'no spaces', description: 'x', execute() {} }] }, 'id:'],
  [{ executors: [{ id: 'a', description: 'x' }] }, 'Executor "a": execute:'],
  [{ executors: [executor('a', () => 1, { input: z.string() })] }, 'Must describe an object'],
  [
    { executors: [executor('a', () => 1, { input: { type: 'objekt' } })] },
    'Not a valid JSON Schema',
  ],
  [{ limits: { concurency: 1 } }, 'Did you mean "concurrency"?'],
  [{ limits: { concurrency: 0 } }, 'above 0'],
  [{ quotas: { each_user: { concurency: 1 } } }, 'Did you mean "concurrency"?'],
  [{ outbound: { allow: ['http://x'] } }, 'no scheme or port'],
  [{ dataDir: undefined }, 'needs a dataDir'],
])('bad options are refused, and leave the folder free: %#', async (options, message) => {
  const dataDir = tempFolder()

  await expect(openEngine({ dataDir, ...options })).rejects.toMatchObject(
    refusal('invalid_params', message),
  )

  await (await openEngine({ dataDir })).close()
})
