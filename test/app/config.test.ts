import { mkdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { fileLayers, givenLayers } from '../../app/config/layers.js'
import { findPlaces } from '../../app/config/places.js'
import { settingsFrom } from '../../app/settings.js'
import { connect } from '../../src/index.js'
import { post, request } from '../support/clients.js'
import { tempFolder } from '../support/folders.js'
import { standIn } from '../support/models.js'
import { cli, inProject, logOf } from '../support/processes.js'
import { bearer, jwtSecret, tokenFor } from '../support/servers.js'

const CONFIG = '.data/config.cli.yaml'

async function read(files = {}, env = {}, flags = {}) {
  const folder = tempFolder({ 'package.json': '{}', ...files })
  const places = { ...findPlaces({}, folder), userConfig: join(folder, 'user.yaml') }
  return {
    folder,
    ...settingsFrom([...givenLayers(flags, env), ...(await fileLayers(places))], flags),
  }
}

test('flags, the environment, .env, the project, the user and the defaults come in that order', async () => {
  const files = { '.env': 'APFLOW_API_PORT=3', [CONFIG]: 'api_port: 4', 'user.yaml': 'api-port: 5' }
  const only = (from) => Object.fromEntries(Object.entries(files).slice(from))
  const env = { APFLOW_API_PORT: '2' }

  const all = await Promise.all([
    read(files, env, { port: '1' }),
    read(files, env),
    ...[0, 1, 2, 3].map((from) => read(only(from))),
  ])

  expect(all.map(({ server }) => server.port)).toEqual([1, 2, 3, 4, 5, 8000])
})

test('lists, pairs, rates and secrets are read from variables and from YAML alike', async () => {
  const fromVariables = await read(
    {},
    {
      APFLOW_MAX_CONCURRENCY: '4',
      APFLOW_OUTBOUND_ALLOW: '["a.test", "10.0.0.0/8"]',
      APFLOW_SECRET_PIN: '0012',
      APFLOW_USER_RATE: '100/60',
      APFLOW_EXECUTOR_CONCURRENCY: 'a=2, b=3',
      APFLOW_READ_ONLY: '1',
      APFLOW_ALLOW_FILES: '["/srv/My Data", "/b"]',
    },
  )
  const fromYaml = await read({
    [CONFIG]:
      'max_concurrency: 4\noutbound_allow: [a.test, 10.0.0.0/8]\nsecret_PIN: 0012\nuser_rate: 100/60\nexecutor_concurrency: {a: 2, b: 3}\nread_only: yes\nallow_files: [/srv/My Data, /b]\nbase_url: null',
  })

  for (const { engine, config } of [fromVariables, fromYaml]) {
    expect(config.secret('PIN')).toBe('0012')
    expect(config.get('allow_files')).toEqual(['/srv/My Data', '/b'])
    expect(engine).toMatchObject({
      limits: { concurrency: 4 },
      readOnly: true,
      outbound: { allow: ['a.test', '10.0.0.0/8'] },
      quotas: {
        each_user: { rate: { limit: 100, per: 60 } },
        executors: { a: { concurrency: 2 }, b: { concurrency: 3 } },
      },
    })
  }
})

test.each([
  [
    { [CONFIG]: 'api_timout: 5' },
    /config.cli.yaml: there is no setting "api_timout". Did you mean "api_timeout"/,
  ],
  [
    { [CONFIG]: 'api_port: http' },
    /config.cli.yaml: api_port must be a number from 0 to 65535, not "http"/,
  ],
  [{ [CONFIG]: 'jwt_secret: hunter2' }, /jwt_secret must be at least 16 characters long\.$/],
  [{ [CONFIG]: 'jwt_secret: "hunter2\n' }, /config.cli.yaml:\d+:\d+: [^\n]*$/],
  [{ [CONFIG]: 'api_port=1' }, /must hold settings/],
  [{ '.env': 'APFLOW_MAX_JSON_DEPTH=1e3' }, /.env: APFLOW_MAX_JSON_DEPTH must be a number/],
  [{ '.env': 'APFLOW_READ_ONLY=maybe' }, /must be 1 or 0/],
  [{ '.env': 'A=1\nset APFLOW_READ_ONLY=1' }, /.env:2: write it as APFLOW_READ_ONLY=value/],
  [{ '.env': '$env:APFLOW_READ_ONLY = 1' }, /write it as/],
  [{ '.env': 'APFLOW_SECRET_A=abc#def' }, /has a #, so put its value in quotes/],
  [{ '.env': 'APFLOW_SECRET_A="abc' }, /is not closed/],
  [{ '.env': 'OPENAI_API_KEY=“abc”' }, /curly quotes/],
  [{ '.env': 'OPENAI_API_KEY=${OTHER}' }, /is not filled in/],
  [{ '.env': 'APFLOW_JWKS_URL=https://a.example' }, /needs APFLOW_JWKS_URL, APFLOW_JWT_ISSUER/],
])('%j is refused', async (files, message) => {
  await expect(read(files)).rejects.toThrow(message)
})

test('a .env is read as editors and shells save it, and lines of other programs are left alone', async () => {
  const text =
    '\uFEFF# ours\r\nexport APFLOW_API_PORT = 9 # why\r\nAPFLOW_SECRET_A="a#b"\r\nnot ours at all\r\nLOG_LEVEL=verbose\r\nX=${Y}#z\r\n'

  const { server, config } = await read({ '.env': Buffer.from(text, 'utf16le') })

  expect([server.port, config.secret('A'), config.get('log_level'), config.warnings]).toEqual([
    9,
    'a#b',
    'info',
    [],
  ])
})

test('a misspelt variable is named with the nearest one, and those of Kubernetes are not', async () => {
  const { config } = await read(
    {},
    {
      APFLOW_JWT_SECRT: 'x',
      APFLOW_API_PROTOCOL: 'mcp',
      APFLOW_PORT_8000_TCP: 'x',
      APFLOW_SERVICE_HOST: 'x',
    },
  )

  expect(config.warnings).toEqual([
    'APFLOW_JWT_SECRT is no setting. Did you mean "APFLOW_JWT_SECRET"?',
    'APFLOW_API_PROTOCOL has no effect: every protocol is served at once.',
  ])
})

test("a project's files do not send the user's saved credentials elsewhere", async () => {
  const user = { 'user.yaml': 'admin_auth_token: t\nopenai_api_key: k\ngemini_api_key: g' }

  const { gateway, models, config } = await read({
    ...user,
    '.env': 'OPENAI_BASE_URL=https://a.example',
    [CONFIG]: 'api_server: https://b.example',
  })

  expect([
    gateway?.token,
    models.providers?.openai.api_key,
    models.providers?.gemini.api_key,
  ]).toEqual([undefined, undefined, 'g'])
  expect(config.warnings).toHaveLength(2)
  expect((await read(user, {}, { url: 'https://b.example' })).gateway?.token).toBe('t')
})

test('the project is found from a folder inside it, and its paths start there', async () => {
  const { folder, dataDir } = await read({ [CONFIG]: 'data_dir: store' })
  mkdirSync(join(folder, 'a/b'), { recursive: true })

  expect([findPlaces({}, join(folder, 'a/b')).project, dataDir]).toEqual([
    folder,
    join(folder, 'store'),
  ])
})

test('config set keeps comments, masks secrets, and writes a file that only its owner reads', async () => {
  const { apflow, json, cwd } = inProject({
    [CONFIG]: '# mine\nlog-level: warn # quiet\nadmin_auth_token: old\n',
  })

  const outputs = [
    await apflow('config', 'set', 'api-token', 'very-secret', '--sensitive'),
    await apflow('config', 'set', 'LOG_LEVEL', 'DEBUG'),
    await apflow('config', 'list'),
  ]

  expect(readFileSync(join(cwd, CONFIG), 'utf8')).toBe(
    '# mine\nlog-level: DEBUG # quiet\napi_auth_token: very-secret\n',
  )
  expect(statSync(join(cwd, CONFIG)).mode & 0o777).toBe(0o600)
  expect(JSON.stringify(outputs)).not.toContain('very-secret')
  expect(await json('config', 'get', 'token')).toEqual({
    key: 'api_auth_token',
    value: '***',
    source: join(cwd, CONFIG),
  })
  expect((await apflow('config', 'get', 'token', '--show-secrets')).stdout).toBe('very-secret\n')
})

test('config refuses a bad key or value, and mends a file that has one', async () => {
  const { apflow, write } = inProject({ [CONFIG]: '' })

  expect(await apflow('config', 'set', 'api_prot', '1')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Did you mean "api_port"'),
  })
  expect(await apflow('config', 'set', 'api_port', 'x')).toMatchObject({ code: 2 })
  write(CONFIG, 'api_prot: 1\n')
  expect(await apflow('config', 'validate')).toMatchObject({ code: 2 })
  await apflow('config', 'unset', 'api_prot')
  expect(await apflow('config', 'validate')).toMatchObject({ code: 0 })
  expect(await apflow('config', 'reset')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('--yes'),
  })
})

test('gen-token makes what verify-token and a server accept', async () => {
  const { apflow, json } = inProject({ '.env': `APFLOW_JWT_SECRET="${jwtSecret}"` })

  const token = (
    await apflow('config', 'gen-token', '-s', 'ada', '-r', 'admin', '-e', '2')
  ).stdout.trim()

  expect(await json('config', 'verify-token', token)).toMatchObject({
    user_id: 'ada',
    roles: ['admin'],
  })
  expect(await apflow('config', 'verify-token', `${token}x`)).toMatchObject({ code: 5 })
  expect((await cli(['config', 'gen-token'])).stderr).toContain('There is no secret')
})

test('a saved token is one that the saved settings accept', async () => {
  const { apflow, json } = inProject()

  await apflow('config', 'gen-token', '--save', '--algo', 'HS512')

  expect(await json('config', 'get', 'jwt_algorithm')).toSatisfy((shown) =>
    JSON.stringify(shown).includes('HS512'),
  )
  expect((await apflow('config', 'gen-token', '--save', '--algo', 'HS256')).stderr).toContain(
    'would refuse it',
  )
})

test('loaded code sees the other variables of .env', async () => {
  const { apflow } = inProject({
    '.env': 'SHOP=open',
    'e.mjs': `export default { id: 'e', description: 'x', execute: () => process.env.SHOP }`,
  })

  expect((await apflow('run', 'flow', 'e', '--load', 'e.mjs')).stdout).toBe('"open"\n')
})

test('a running server takes over what can change, names what cannot, and survives a broken file', async () => {
  const provider = await standIn()
  const { serve, write } = inProject({ '.env': `APFLOW_JWT_SECRET="${jwtSecret}"` })
  const { url, printed } = await serve('serve')
  const secret = 'another secret that is long enough'
  const remote = connect({ url, token: await tokenFor('ada', {}, secret) })
  const said = (text) => expect.poll(() => logOf(printed).find(({ msg }) => msg.includes(text)))
  const tasks = [
    { executor: 'llm_executor', inputs: { model: 'openai/gpt-4o', prompt: '${secrets.WORD}' } },
  ]

  const variables = {
    ...provider.env,
    APFLOW_JWT_SECRET: secret,
    APFLOW_SECRET_WORD: 'swordfish',
    APFLOW_MAX_CONCURRENCY: '1',
    APFLOW_LOG_LEVEL: 'debug',
  }
  write(
    '.env',
    Object.entries(variables)
      .map(([name, value]) => `${name}="${value}"\n`)
      .join(''),
  )

  await said('next start').toMatchObject({ settings: ['max_concurrency'] })
  expect(
    (await post(`${url}/rpc`, request('runs.list'), bearer(await tokenFor('ada')))).status,
  ).toBe(401)
  expect((await remote.handleExecute({ tasks, wait: 60 })).status).toBe('completed')
  expect(JSON.stringify(provider.sent('chat'))).toContain('swordfish')
  await said('Task started').toBeDefined()

  write('.env', '# all gone')
  await said('were refused').toMatchObject({ error: expect.stringContaining('takes a restart') })
  expect(await remote.call('runs.count')).toEqual({ count: 1 })
  expect(printed.stderr).not.toMatch(/swordfish|another secret|stand-in-key/)
})

test.each([
  ['/a /b', ['/a', '/b']],
  ['/srv/My Data ./b, c d', ['/srv/My Data', './b', 'c d']],
])('the folders in "%s" are told apart', async (APFLOW_ALLOW_FILES, folders) => {
  expect((await read({}, { APFLOW_ALLOW_FILES })).config.get('allow_files')).toEqual(folders)
})
