import { expect, test } from 'vitest'
import { givenLayers } from '../../app/config/layers.js'
import { settingsFrom } from '../../app/settings.js'
import { modelOptionsSchema } from '../../executors/models/options.js'
import { findRoute } from '../../executors/models/provider/route.js'

const route = (env, wanted, keys = {}) =>
  findRoute(modelOptionsSchema.parse(settingsFrom(givenLayers({}, env)).models), wanted, {
    request: undefined,
    stored: {},
    ...keys,
  })

const router = { OPENROUTER_API_KEY: 'router' }
const vendors = {
  OPENAI_API_KEY: 'openai',
  ANTHROPIC_API_KEY: 'anthropic',
  GEMINI_API_KEY: 'gemini',
}
const all = { ...router, ...vendors }
const ollama = { OLLAMA_BASE_URL: 'http://127.0.0.1:11434' }

test.each([
  [all, 'gpt-4o', 'openai gpt-4o'],
  [router, 'gpt-4o', 'openrouter openai/gpt-4o'],
  [all, 'openai/gpt-4o', 'openrouter openai/gpt-4o'],
  [vendors, 'openai/gpt-4o', 'openai gpt-4o'],
  [all, 'claude-3-5-sonnet-20240620', 'anthropic claude-3-5-sonnet-20240620'],
  [all, 'gemini/gemini-2.5-flash', 'gemini gemini-2.5-flash'],
  [router, 'gemini/gemini-2.5-flash', 'openrouter google/gemini-2.5-flash'],
  [vendors, 'google/gemini-2.5-flash', 'gemini gemini-2.5-flash'],
  [all, 'openrouter/openai/gpt-4o', 'openrouter openai/gpt-4o'],
  [vendors, 'anthropic/claude-sonnet-4.5', 'anthropic claude-sonnet-4-5'],
  [all, 'openrouter/auto', 'openrouter openrouter/auto'],
  [all, 'meta-llama/llama-3-8b:free', 'openrouter meta-llama/llama-3-8b:free'],
  [all, 'constructor/x', 'openrouter constructor/x'],
  [{ ...all, ...ollama }, 'ollama/llama3:8b', 'ollama llama3:8b'],
  [{ ...ollama, APFLOW_LLM_PROVIDER: 'ollama' }, 'Qwen/Qwen3-8B', 'ollama Qwen/Qwen3-8B'],
  [
    { APFLOW_LLM_PROVIDERS: 'Groq', GROQ_BASE_URL: 'https://groq.example/v1' },
    'groq/a/b',
    'groq a/b',
  ],
  [all, undefined, 'openrouter openai/gpt-4o'],
  [{ ANTHROPIC_API_KEY: 'anthropic', ANTHROPIC_MODEL: 'mine' }, undefined, 'anthropic mine'],
  [{ ...all, APFLOW_LLM_PROVIDER: 'gemini' }, undefined, 'gemini gemini-2.5-flash'],
])('with %j, the model %s goes to %s', (env, model, expected) => {
  const found = route(env, { model })

  expect(`${found.provider} ${found.model}`).toBe(expected)
  expect(found.apiKey).toBe(env[`${found.provider.toUpperCase()}_API_KEY`])
})

test('base URLs are those of the vendors, and a bare host gets /v1 where its own tools add that', () => {
  const urlOf = (env, model) => route(env, { model }).baseUrl

  expect(urlOf(all, 'gemini-2.5-flash')).toBe(
    'https://generativelanguage.googleapis.com/v1beta/openai',
  )
  expect(urlOf(ollama, 'ollama/x')).toBe('http://127.0.0.1:11434/v1')
  expect(urlOf({ ...all, OPENROUTER_BASE_URL: 'http://127.0.0.1:1/' }, 'a/b')).toBe(
    'http://127.0.0.1:1',
  )
})

test("keys count in order: the task's, the request's, the stored one, the server's", () => {
  const keys = { request: 'request', stored: { openrouter: 'stored' } }
  const keyOf = (wanted, given) => route(all, { model: 'openai/gpt-4o', ...wanted }, given).apiKey

  expect([
    keyOf({ api_key: 'task' }, keys),
    keyOf({}, keys),
    keyOf({}, { stored: keys.stored }),
    keyOf({}, {}),
  ]).toEqual(['task', 'request', 'stored', 'router'])
})

test.each([
  ['openai:a:b', 'openai/gpt-4o', 'openai a:b'],
  ['sk-proj-1', 'openai/gpt-4o', 'openai sk-proj-1'],
  ['AQ.Ab1', 'google/gemini-2.5-flash', 'gemini AQ.Ab1'],
  ['sk-or-1', 'gpt-4o', 'openrouter sk-or-1'],
  ['sk-ant-1', 'gpt-4o', 'openai openai'],
  ['anthropic:1', 'openai/gpt-4o', 'openrouter router'],
])("the request's key %s goes only to its own provider (%s: %s)", (request, model, expected) => {
  const { provider, apiKey } = route(all, { model }, { request })

  expect(`${provider} ${apiKey}`).toBe(expected)
})

test("a caller's URL gets neither the server's key nor a stored one, and is guarded", () => {
  const wanted = { model: 'gpt-4o', provider: 'openai', api_base: 'https://elsewhere.example/v1' }

  expect(route(all, wanted, { stored: { openai: 'stored', default: 'stored' } })).toMatchObject({
    apiKey: undefined,
    trusted: false,
  })
  expect(route(all, { ...wanted, api_key: 'own' }).apiKey).toBe('own')
  expect(route(all, { ...wanted, api_base: 'https://api.openai.com/v1/' })).toMatchObject({
    apiKey: 'openai',
    trusted: true,
  })
})

test.each([
  [{}, { model: 'gpt-4o' }, 'Set OPENAI_API_KEY or OPENROUTER_API_KEY'],
  [vendors, { model: 'x-ai/grok' }, 'Set OPENROUTER_API_KEY on'],
  [all, { model: 'ollama/llama3' }, 'Set OLLAMA_BASE_URL'],
  [all, { provider: 'opnai' }, 'Did you mean "openai"?'],
  [all, { model: 'gpt-4o', api_key: 'sk-ant-1' }, 'a key for anthropic'],
  [{ OPENAI_API_KEY: 'two\nlines' }, { model: 'gpt-4o' }, /^The key for openai (?!.*lines)/],
  [{ OPENROUTER_BASE_URL: 'localhost:1' }, {}, 'OPENROUTER_BASE_URL must be a URL'],
  [{ APFLOW_LLM_PROVIDERS: 'groq' }, {}, 'set GROQ_BASE_URL'],
  [{ APFLOW_MODEL_PRICES: 'gpt-4o=2' }, {}, 'like gpt-4o=2.5/10'],
])('with %j, %j is refused: %s', (env, wanted, message) => {
  expect(() => route(env, wanted)).toThrow(message)
})

const OURS = 'http://127.0.0.1:1'
const THEIRS = 'http://127.0.0.1:2'

test.each([
  [{ api_key: 'client', base_url: THEIRS }, 'client', THEIRS],
  [{ api_key: 'client' }, 'client', 'https://openrouter.ai/api/v1'],
  [{ base_url: THEIRS }, 'router', OURS],
])("a client's %o and the server's settings are never mixed", (openrouter, apiKey, baseUrl) => {
  const client = { kind: 'mcp', models: { providers: { openrouter } } }

  const found = route({ ...router, OPENROUTER_BASE_URL: OURS }, { model: 'a/b' }, { client })

  expect(found).toMatchObject({ apiKey, baseUrl })
})

test("a client's key comes before the server's for another provider, and goes to no api_base", () => {
  const client = { kind: 'mcp', models: { providers: { openrouter: { api_key: 'client' } } } }

  expect(route(vendors, { model: 'gpt-4o' }, { client }).apiKey).toBe('client')
  expect(route(vendors, { model: 'gpt-4o', api_base: THEIRS }, { client }).apiKey).toBeUndefined()
})
