import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { Client } from '@modelcontextprotocol/client'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { expect, test } from 'vitest'
import { afterUse } from '../support/clean-up.js'
import { callTool } from '../support/clients.js'
import { newCluster } from '../support/cluster.js'
import { byKey, open } from '../support/engines.js'
import { fixture, tempFolder } from '../support/folders.js'
import { cleanEnv, cli, command, logOf, serve } from '../support/processes.js'

const load = ['--load', fixture('throwing.mjs')]

/** What the task's error says, by the way in which it throws. */
const errors = {
  timer: 'timer',
  immediate: 'immediate',
  tick: 'tick',
  microtask: 'microtask',
  emitter: 'emitter',
  target: 'target',
  stream: 'stream',
  file: 'ENOENT',
  child: 'ENOENT',
  text: 'text',
  socket: 'ECONNRESET',
  accepted: 'accepted',
}

const runOf = async (core, executor, inputs = {}) =>
  (await core.handleExecute({ executor, inputs, wait: 60 })).run

/** Starts a task that logs a line, and then stays until it is finished. */
async function startHeld(core, executor, inputs = {}) {
  const file = join(tempFolder(), 'go')
  const { run_id } = await core.handleExecute({ executor, inputs: { file, ...inputs } })
  for await (const { type } of core.subscribe(run_id)) if (type === 'log') break
  const finish = () => {
    writeFileSync(file, '')
    return core.handleStatus({ run_id, wait: 60 })
  }
  return { run_id, finish }
}

const logged = (server, message: string) =>
  expect.poll(() => logOf(server.printed).find(({ msg }) => msg.includes(message)))

/** Checks that each way fails its task, and gives the run of a paid step that was under way meanwhile. */
async function throwBesidePayment(core) {
  const payment = await startHeld(core, 'pays')
  const cases = Object.entries(errors).flatMap(([way, error]) =>
    [false, true].map((inStep) => ({ way, error, inStep })),
  )

  const runs = await Promise.all(
    cases.map(({ way, inStep }) => runOf(core, 'throws', { way, inStep })),
  )

  expect(runs.map(({ tasks }) => tasks[0])).toMatchObject(
    cases.map(({ error }) => ({
      status: 'failed',
      error_type: 'executor_error',
      error: expect.stringContaining(error),
    })),
  )
  return payment.finish()
}

test('in apflow serve, an uncaught exception fails its task alone', async () => {
  const server = await serve({ args: load })

  expect((await throwBesidePayment(server.core)).status).toBe('completed')

  await logged(server, 'fails the task').toMatchObject({
    task_id: expect.any(String),
    err: { message: expect.any(String) },
  })
})

test('in apflow worker, an uncaught exception fails its task alone', async () => {
  const cluster = newCluster()
  const [api] = await Promise.all([cluster.api(), cluster.worker('worker', {}, load)])
  await api.core.call('nodes.list')

  expect((await throwBesidePayment(api.core)).status).toBe('completed')
})

test('apflow run reports the task as failed, and finishes the others', async () => {
  const tasks = [
    { id: 'bad', executor: 'throws', inputs: { way: 'stream' } },
    { id: 'next', executor: 'rejects', dependencies: [{ id: 'bad', required: false }] },
  ]
  const file = join(tempFolder({ 'tasks.json': JSON.stringify(tasks) }), 'tasks.json')

  const { code, stdout } = await cli(['run', file, ...load, '-f', 'json'])

  expect(code).toBe(0)
  expect(byKey(JSON.parse(stdout))).toMatchObject({
    bad: { status: 'failed', error: 'stream' },
    next: { status: 'completed' },
  })
})

test('apflow mcp answers with the error, and goes on serving', async () => {
  const client = new Client({ name: 'test', version: '1' })
  const args = [command, 'mcp', ...load]
  afterUse(() => client.close())
  await client.connect(
    new StdioClientTransport({
      command: process.execPath,
      args,
      env: cleanEnv(),
      stderr: 'ignore',
    }),
  )

  expect(await callTool(client, 'throws', { way: 'stream' })).toMatchObject({
    isError: true,
    text: expect.stringContaining('stream'),
  })
  expect((await callTool(client, 'rejects', {})).text).toContain('done')
})

test('the task is retried as after any other error', async () => {
  const { core } = await serve({ args: load })
  const tasks = [{ executor: 'throws-once', retry: { max_attempts: 2 } }]

  const { run } = await core.handleExecute({ tasks, wait: 60 })

  expect(run?.result).toBe('second attempt')
})

test.for([
  { when: 'has ended', asks: false },
  { when: 'waits', asks: true },
])('an exception from a task that $when is only logged, without secrets', async ({ asks }) => {
  const server = await serve({ args: load })
  const file = join(tempFolder(), 'go')
  const payment = await startHeld(server.core, 'pays')
  const before = await runOf(server.core, 'throws-later', { file, asks })
  const run_id = before.id

  writeFileSync(file, '')

  await logged(server, 'not running').toMatchObject({
    run_id,
    err: { message: expect.stringContaining('later') },
  })
  expect(server.printed.stderr).not.toContain('hidden-key')
  expect(await server.core.handleStatus({ run_id })).toEqual(before)
  expect((await payment.finish()).status).toBe('completed')
})

test('a listener of the signal that throws leaves the task cancelled', async () => {
  const server = await serve({ args: load })
  const { run_id, finish } = await startHeld(server.core, 'throws-on-abort')

  await server.core.call('runs.cancel', { run_id })

  expect((await finish()).status).toBe('cancelled')
  await logged(server, 'uncaught').toMatchObject({ run_id, err: { message: 'on abort' } })
})

test('a rejection that nothing handles is logged with its task, which completes', async () => {
  const server = await serve({ args: load })

  const run = await runOf(server.core, 'rejects')

  expect(run.status).toBe('completed')
  await logged(server, 'nothing handled it').toMatchObject({ run_id: run.id })
})

test.for(['borrow', 'http'])(
  'a listener on a pooled connection fails the task that added it, not the one that connected (%s)',
  async (client) => {
    const site = createServer((_request, response) => response.end()).listen(0, '127.0.0.1')
    afterUse(() => void site.close())
    await once(site, 'listening')
    const url = `http://127.0.0.1:${Object(site.address()).port}`
    const { core } = await serve({ args: load })
    const first = await startHeld(core, 'connects', { client, url })

    const second = await runOf(core, 'reuses', { client, url })

    expect(second.tasks[0]).toMatchObject({ status: 'failed', error: 'reused' })
    expect((await first.finish()).status).toBe('completed')
  },
)

test('an exception in a listener that serves several tasks fails none of them', async () => {
  const server = await serve({ args: load })
  const first = await startHeld(server.core, 'connects', { client: 'query' })

  await server.core.handleExecute({ executor: 'reuses', inputs: { client: 'query' } })

  await logged(server, 'several tasks').toMatchObject({ err: { message: 'reused' } })
  expect((await first.finish()).status).toBe('completed')
})

test.for([
  { executor: 'trips-hook', backend: 'DuckDB' },
  { executor: 'trips-hook', backend: 'PostgreSQL' },
  { executor: 'calls-engine', backend: 'DuckDB' },
])(
  'an exception outside any task ends the process, though $executor set the engine going on $backend',
  async ({ executor, backend }) => {
    const server = await serve({ args: load, env: backend === 'DuckDB' ? {} : newCluster().env })

    // The process may end before it answers.
    await server.core.handleExecute({ executor }).catch(() => undefined)

    expect(await server.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Error: not of a task'),
    })
  },
)

test('a handler that loaded code has installed keeps deciding', async () => {
  const folder = tempFolder({
    'own.mjs': `export default {
      id: 'own', description: 'Handles its own exception',
      execute: () => new Promise((resolve) => {
        process.once('uncaughtException', ({ message }) => resolve(message))
        setTimeout(() => { throw new Error('handled') })
      }),
    }`,
  })
  const { core } = await serve({ args: ['--load', folder] })

  expect((await runOf(core, 'own')).result).toBe('handled')
})

test('the library installs no process handlers', async () => {
  const events = ['uncaughtException', 'uncaughtExceptionMonitor', 'unhandledRejection']
  const counts = () => events.map((event) => process.listenerCount(event))
  const before = counts()

  const run = await runOf(await open(), 'echo')

  expect([run.status, counts()]).toEqual(['completed', before])
})
