// Data that a release has stored opens whole in every later one.
import { text } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { migrations as duckDbSteps } from '../../src/storage/duckdb/migrations.js'
import { migrations as postgresSteps } from '../../src/storage/postgres/migrations.js'
import { connect } from '../../src/index.js'
import { rest } from '../support/clients.js'
import { fixture } from '../support/folders.js'
import { standIn } from '../support/models.js'
import { serve } from '../support/processes.js'
import { jwtSecret, tokenFor } from '../support/servers.js'
import { restore, unpacked } from './stored-fixtures.js'

const formats = [
  ...duckDbSteps.map((_step, index) => `duckdb-${index + 1}`),
  ...postgresSteps.map((_step, index) => `postgres-${index + 1}`),
]

test.each(formats)('a store of the format %s opens whole, and its work goes on', async (format) => {
  const { settings, runs, answers } = JSON.parse(String(unpacked(format, 'expected.json')))
  const [{ dataDir, env }, provider] = [await restore(format), await standIn()]
  const access = { APFLOW_JWT_SECRET: jwtSecret, APFLOW_ACCOUNTS: '1' }
  const { url } = await serve({
    dataDir,
    args: ['--load', fixture('formats/executors.mjs')],
    env: { ...env, ...settings, ...access, OPENROUTER_BASE_URL: provider.base_url },
  })
  const core = connect({ url, token: await tokenFor('root', { roles: ['admin'] }) })

  for (const [operation, params, answer] of answers)
    expect([operation, await core.call(operation, params)]).toMatchObject([operation, answer])

  const [note] = (await core.handleStatus({ run_id: runs.failed })).artifacts
  expect(await text((await core.openArtifact(note.id)).body)).toBe('Kept bytes')
  const login = { email: 'ada@example.com', password: 'correct horse' }
  expect((await rest(url, 'POST /auth/login', login)).status).toBe(200)

  const [{ prompt: drawn }] = (await core.handleStatus({ run_id: runs.asking })).input_requests
  const { run } = await core.call('tasks.input', { run_id: runs.asking, value: 'yes', wait: 60 })
  expect(run?.result).toMatchObject({ got: { drawn, answer: 'yes', token_length: 9 } })

  const ada = connect({ url, token: await tokenFor('ada') })
  const again = await ada.handleExecute({ executor: 'echo', idempotency_key: 'once' })
  expect(again.run_id).toBe(runs.keyed)
  const withStoredKey = { executor: 'llm_executor', inputs: { prompt: 'Hi' }, wait: 60 }
  expect((await ada.handleExecute(withStoredKey)).status).toBe('completed')
})
