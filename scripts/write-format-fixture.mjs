// Stores one of everything, and keeps it in test/fixtures/formats/ with what callers then saw.
// node scripts/write-format-fixture.mjs NAME [URL of an empty PostgreSQL that pg_dump can read]
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { gzipSync } from 'node:zlib'
import { SignJWT } from 'jose'
import { connect } from '../dist/src/index.js'
import { startOpenRouterStandIn } from '../dist/src/testing/index.js'

const [name, databaseUrl] = process.argv.slice(2)
const target = join('test/fixtures/formats', name)
// It fails for one that exists: the fixture of a format is written once.
mkdirSync(target)

const dataDir = mkdtempSync(join(tmpdir(), 'apflow-fixture-'))
const provider = await startOpenRouterStandIn()
const receiver = createServer((_request, response) => response.end()).listen(0, '127.0.0.1')
await once(receiver, 'listening')
const settings = databaseUrl ? { APFLOW_ENCRYPTION_KEY: 'the key of a stored fixture' } : {}
const env = {
  ...settings,
  ...(databaseUrl && { DATABASE_URL: databaseUrl, APFLOW_NODE_ID: 'fixture' }),
  APFLOW_DATA_DIR: dataDir,
  APFLOW_JWT_SECRET: 'a secret for the time that this script runs',
  APFLOW_OUTBOUND_ALLOW: '127.0.0.1',
  OPENROUTER_BASE_URL: provider.base_url,
}
const command = ['dist/app/cli/main.js']
const flags = ['--port', '0', '--load', 'test/fixtures/formats/executors.mjs']
const token = await new SignJWT({ sub: 'ada', roles: ['admin'] })
  .setProtectedHeader({ alg: 'HS256' })
  .sign(Buffer.from(env.APFLOW_JWT_SECRET))
let server
let core

async function serve() {
  server = spawn(process.execPath, [...command, 'serve', ...flags], { env })
  const [url] = /http\S+/.exec(String(await once(server.stdout, 'data')))
  core = connect({ url, token })
}

const stop = (signal) => (server.kill(signal), once(server, 'close'))
await serve()
const run = async (request) => (await core.handleExecute({ ...request, wait: 60 })).run_id

const user = ['users', 'add', 'ada@example.com']
execFileSync(process.execPath, [...command, ...user], { env, input: 'correct horse' })
await core.call('config.llm_key.set', { user_id: 'ada', api_key: provider.api_key })
await core.call('usage.budget.set', { user_id: 'ada', budget: 5 })
const schedule = { schedule_type: 'once', schedule_expression: '2099-01-01T09:00:00Z' }
await core.call('tasks.create', {
  tasks: [
    { id: 'stored', executor: 'echo', labels: { a: 'b' }, ...schedule, schedule_enabled: true },
    { id: 'off', parent_id: 'stored', executor: 'echo', enabled: false },
  ],
})
const webhook_config = {
  url: `http://127.0.0.1:${receiver.address().port}/`,
  headers: { authorization: 'Bearer hush' },
}
const runs = {
  keyed: await run({ executor: 'echo', inputs: { n: 1 }, idempotency_key: 'once', webhook_config }),
  large: await run({ executor: 'echo', inputs: { text: 'large '.repeat(20_000) } }),
  failed: await run({ executor: 'report' }),
  paid: await run({ executor: 'llm_executor', inputs: { prompt: 'Hi' }, user_id: 'ada' }),
  asking: await run({
    tasks: [
      { name: 'ask', executor: 'ask', inputs: { token: 'hush-hush' } },
      { name: 'after', executor: 'echo', inputs: { got: '${tasks.ask.output}' } },
    ],
    webhook_config,
  }),
}
// On DuckDB, those are then in the file, the next in its log, and the last only in a journal file.
await delay(1000)
await stop('SIGTERM')
await serve()
runs.later = await run({ executor: 'echo' })
await delay(2000)
runs.latest = await run({ executor: 'echo' })

const reads = [
  ...Object.values(runs).flatMap((run_id) =>
    ['runs.get', 'runs.events', 'webhooks.list'].map((operation) => [operation, { run_id }]),
  ),
  ...['runs.list', 'tasks.list', 'artifacts.list', 'usage.history'].map((one) => [one, {}]),
  ['tasks.list', { labels: { a: 'b' } }],
  ['tasks.list', { enabled: false }],
  ['tasks.scheduled.list', {}],
  ['usage.budget.get', { user_id: 'ada' }],
]
const answers = await Promise.all(reads.map(async (read) => [...read, await core.call(...read)]))
await Promise.all([stop('SIGKILL'), provider.close()])
receiver.close()

const keep = (file, content) => writeFileSync(join(target, `${file}.gz`), gzipSync(content))
keep('expected.json', JSON.stringify({ settings, runs, answers }))
if (databaseUrl) {
  const options = ['--inserts', '--no-owner', '--no-privileges', databaseUrl]
  keep('dump.sql', String(execFileSync('pg_dump', options)).replaceAll(/^(\\|--).*\n/gm, ''))
} else {
  for (const entry of readdirSync(dataDir, { withFileTypes: true })) {
    const [file, path] = [entry.name, join(dataDir, entry.name)]
    if (!/^(apflow\.duckdb|secret|blobs)/.test(file)) continue
    if (entry.isDirectory()) cpSync(path, join(target, file), { recursive: true })
    else keep(file, readFileSync(path))
  }
}
rmSync(dataDir, { recursive: true })
