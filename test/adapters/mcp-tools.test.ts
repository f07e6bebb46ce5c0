import { Ajv } from 'ajv'
import * as fc from 'fast-check'
import { countTokens } from 'gpt-tokenizer'
import { expect, test } from 'vitest'
import { builtInExecutorIds } from '../../adapters/mcp/essentials.js'
import { portableSchema } from '../../adapters/mcp/schemas/portable-schema.js'
import { builtInExecutors, integrationExecutors, modelExecutors } from '../../executors/index.js'
import { z } from '../../src/index.js'
import { openTestEngine } from '../../src/testing/index.js'
import { afterUse } from '../support/clean-up.js'
import { executor, open } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { stdioHost } from '../support/mcp.js'

const allSwitchedOn = {
  programs: {},
  docker: { host: 'unix:///unused' },
  kubernetes: { url: 'http://127.0.0.1:1' },
  spark: { submit: 'unused' },
}
const builtIn = (options = {}) => [
  ...integrationExecutors(options),
  ...builtInExecutors,
  ...modelExecutors(),
]

async function toolsOf(executors, options = {}) {
  const engine = await openTestEngine({ executors })
  afterUse(() => engine.close({ grace: 0 }))
  return (await stdioHost(engine, options)).tools
}

const KEYWORDS = new Set(
  'type description properties required items enum default nullable minimum maximum minLength maxLength minItems maxItems pattern'.split(
    ' ',
  ),
)

/** What one of the OpenAI, Gemini and Anthropic APIs would refuse in a schema. */
function refusals(schema, path = '') {
  if (schema.anyOf) {
    const siblings = Object.keys(schema).length > 1 ? [`${path}: anyOf has siblings`] : []
    return [...siblings, ...schema.anyOf.flatMap((branch) => refusals(branch, path))]
  }
  const problems = [
    ...Object.keys(schema).filter((keyword) => !KEYWORDS.has(keyword)),
    !/^(string|number|integer|boolean|object|array)$/.test(schema.type) && 'no single type',
    schema.type === 'array' && !schema.items && 'no items',
    schema.enum?.some((choice) => typeof choice !== 'string' || choice === '') && 'enum',
    /\(\?<?[=!]/.test(schema.pattern ?? '') && 'lookaround',
    schema.required?.some((name) => !schema.properties[name]) && 'requires an unknown field',
  ]
  return [
    ...problems.filter(Boolean).map((problem) => `${path}: ${problem}`),
    ...(schema.items ? refusals(schema.items, `${path}[]`) : []),
    ...Object.entries(schema.properties ?? {}).flatMap(([name, field]) =>
      refusals(field, `${path}.${name}`),
    ),
  ]
}

function undescribed(schema, path) {
  if (schema.anyOf) return schema.anyOf.flatMap((branch) => undescribed(branch, path))
  if (schema.items) return undescribed(schema.items, `${path}[]`)
  return Object.entries(schema.properties ?? {}).flatMap(([name, field]) => [
    ...((Object(field).anyOf?.[0] ?? field).description ? [] : [`${path}.${name}`]),
    ...undescribed(field, `${path}.${name}`),
  ])
}

test("the short list has at most 12 built-in tools in 3,000 tokens, and all of the operator's own", async () => {
  const options = { tools: ['essentials'], workspace: tempFolder() }
  const own = Array.from({ length: 45 }, (_, i) => executor(`own_${i}_executor`, () => i))

  const tools = await toolsOf(builtIn(allSwitchedOn), options)
  const withOwn = await toolsOf([...builtIn(), ...own], { tools: ['essentials', 'scrape_*'] })

  expect(tools).toHaveLength(12)
  expect(countTokens(JSON.stringify(tools))).toBeLessThan(3000)
  expect(withOwn).toHaveLength(11 + 45 + 1)
  const required = Object.fromEntries(
    tools.map(({ name, inputSchema }) => [name, inputSchema.required]),
  )
  expect(required).toMatchObject({
    image_executor: ['prompt', 'model'],
    video_executor: ['model'],
    llm_executor: ['prompt'],
    save_artifact: ['artifact_id', 'output_path'],
  })
  expect(tools.filter(({ description }) => description?.includes('edit a picture'))).toMatchObject([
    { name: 'image_executor' },
  ])
})

test('the short list knows every built-in executor', () => {
  expect(new Set(builtIn(allSwitchedOn).map(({ id }) => id))).toEqual(builtInExecutorIds)
})

test('the default list keeps every tool that it was released with, within 10,000 tokens', async () => {
  const tools = await toolsOf(builtIn())

  expect(
    tools
      .map(({ name }) => name.replace('_executor', ''))
      .slice(0, 13)
      .join(' '),
  ).toBe(
    'a2a send_email sql scrape system_info aggregate_results rest crewai generate agent video image llm',
  )
  expect(tools).toHaveLength(33)
  expect(countTokens(JSON.stringify(tools))).toBeLessThan(10_000)
})

test('every built-in tool has a schema that all model APIs accept, with every parameter described', async () => {
  const tools = await toolsOf(builtIn(allSwitchedOn), { tools: ['*'], workspace: tempFolder() })

  expect(tools.length).toBeGreaterThan(40)
  expect(tools.flatMap(({ name, inputSchema }) => refusals(inputSchema, name))).toEqual([])
  expect(tools.flatMap(({ name, inputSchema }) => undescribed(inputSchema, name))).toEqual([])
})

test("an operator's schema is listed in the common subset, and inputs are checked against all of it", async () => {
  const tree = z.object({
    name: z.string(),
    get children() {
      return z.array(tree).optional()
    },
  })
  const input = z.object({
    kind: z.literal('order'),
    amount: z.number().positive().describe('In USD'),
    count: z.int().positive(),
    size: z.union([z.literal(1), z.literal(2)]),
    code: z.string().regex(/^(?!test)\w+$/),
    note: z.string().nullable(),
    id: z.union([z.string(), z.int()]).describe('Of the order.'),
    pay: z.discriminatedUnion('by', [
      z.object({ by: z.literal('card'), number: z.string() }),
      z.object({ by: z.literal('cash') }),
    ]),
    tree,
  })
  const { tools, call } = await stdioHost(
    await open({ executors: [executor('order', () => 'ok', { input })] }),
  )
  const valid = {
    kind: 'order',
    amount: 1,
    count: 1,
    size: 2,
    code: 'a',
    note: null,
    id: 7,
    pay: { by: 'cash' },
    tree: { name: 'a' },
  }

  const { inputSchema } = tools.find(({ name }) => name === 'order')!

  expect(refusals(inputSchema)).toEqual([])
  expect(inputSchema.properties).toMatchObject({
    kind: { type: 'string', enum: ['order'] },
    amount: { type: 'number', description: 'In USD. Above 0.' },
    count: { type: 'integer', minimum: 1 },
    size: { type: 'number', description: 'One of: 1, 2.' },
    code: { type: 'string', description: 'Must match /^(?!test)\\w+$/.' },
    note: { type: 'string', nullable: true },
    id: { anyOf: [{ type: 'string', description: 'Of the order.' }, { type: 'integer' }] },
    pay: {
      description: 'One of: {by: "card", number}, {by: "cash"}.',
      properties: { by: { enum: ['card', 'cash'] }, number: { type: 'string' } },
      required: ['by'],
    },
    tree: { properties: { children: { type: 'array', items: { type: 'object' } } } },
  })
  expect((await call('order', valid)).isError).toBe(false)
  for (const wrong of [{ amount: 0 }, { size: 3 }, { code: 'testing' }, { pay: { by: 'card' } }])
    expect((await call('order', { ...valid, ...wrong })).text).toContain(Object.keys(wrong)[0])
})

test('references that unfold without end, or to nothing, still give a small schema', () => {
  const levels = Array.from({ length: 40 }, (_, i) => {
    const next = () => ({ $ref: `#/$defs/l${i + 1}` })
    return [`l${i}`, { type: 'object', properties: { a: next(), b: next() } }]
  })
  const listed = portableSchema({
    $defs: { ...Object.fromEntries(levels), self: { $ref: '#/$defs/self' } },
    properties: {
      deep: { $ref: '#/$defs/l0' },
      self: { $ref: '#/$defs/self' },
      'a b': { type: 'string' },
    },
    required: ['a b'],
  })

  expect(refusals(listed)).toEqual([])
  expect(JSON.stringify(listed).length).toBeLessThan(100_000)
  expect(listed).toMatchObject({ description: 'It also takes ["a b"].' })
})

test('any schema becomes one that is valid, that the APIs accept, and that takes what the full one takes', () => {
  const { typed } = fc.letrec<{ typed: [object, unknown] }>((tie) => ({
    typed: fc.oneof(
      { maxDepth: 3 },
      fc.constantFrom<[object, unknown][]>(
        [{ type: 'string', format: 'email' }, 'a@b.c'],
        [{ type: 'integer', exclusiveMinimum: 0 }, 1],
        [{ type: ['number', 'string'], exclusiveMaximum: 1 }, 0.5],
        [{ const: true }, true],
        [{ enum: ['a', '', 3] }, ''],
        [{ enum: ['b', 'c'] }, 'c'],
        [{}, { a: [1] }],
      ),
      tie('typed').map(([items, value]): [object, unknown] => [{ type: 'array', items }, [value]]),
      tie('typed').map(([a, value]): [object, unknown] => [
        { properties: { a }, required: ['a'] },
        { a: value },
      ]),
      tie('typed').map(([a, value]): [object, unknown] => [{ allOf: [a], title: 'T' }, value]),
      fc
        .tuple(tie('typed'), tie('typed'))
        .map(([[a], [b, value]]): [object, unknown] => [
          { anyOf: [a, b], description: 'D' },
          value,
        ]),
    ),
  }))
  const ajv = new Ajv({ strict: false })

  fc.assert(
    fc.property(typed, ([field, value]) => {
      const listed = portableSchema({ properties: { field } })
      expect(refusals(listed)).toEqual([])
      expect(ajv.validate(listed, { field: value })).toBe(true)
    }),
    { seed: 1, numRuns: 200 },
  )
})

test('save_artifact takes the place of no other tool in a full default list', async () => {
  const own = Array.from({ length: 30 }, (_, i) => executor(`own_${i}`, () => i))
  const namesWith = async (options) => (await toolsOf(own, options)).map(({ name }) => name)

  const [without, withWorkspace] = [
    await namesWith({}),
    await namesWith({ workspace: tempFolder() }),
  ]

  expect(without).toHaveLength(39)
  expect(withWorkspace.toSorted()).toEqual([...without, 'save_artifact'].toSorted())
})

test("an operator's own save_artifact is listed and called in place of the built-in one", async () => {
  const own = executor('save_artifact', (inputs) => inputs, { input: z.object({ a: z.int() }) })
  const engine = await open({ executors: [own] })

  for (const options of [{}, { workspace: tempFolder(), tools: ['essentials'] }]) {
    const { tools, json } = await stdioHost(engine, options)
    expect(tools.filter(({ name }) => name === 'save_artifact')).toMatchObject([
      { inputSchema: { properties: { a: { type: 'integer' } } } },
    ])
    expect((await json('save_artifact', { a: 1 })).result).toEqual({ a: 1 })
  }
})
