// A steady mixed load on two servers at once: one keeps everything, the other the last minute.
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { connect } from '../dist/src/index.js'
import { inTempFolder, MB, printTable } from './figures.mjs'
import { httpCalls } from './http-calls.mjs'
import { path, serveArgs, startServer } from './processes.mjs'

const { values } = parseArgs({ options: { minutes: { type: 'string', default: '10' } } })
const ROUNDS_A_SECOND = 60

async function mixedLoad(server) {
  const [calls, core] = [await httpCalls(server), connect(server)]
  const chain = ['a', 'b', 'c'].map((name, index, names) => ({
    name,
    executor: 'noop',
    dependencies: names.slice(0, index),
  }))
  async function followed() {
    const { run_id } = await core.handleExecute({ executor: 'busy' })
    for await (const { type } of core.subscribe(run_id))
      if (type === 'input_required') await core.call('tasks.input', { run_id, value: true })
  }
  const round = () =>
    Promise.all([
      calls.a2a(),
      calls.mcp2025(),
      calls.mcp2026(),
      core.handleExecute({ tasks: chain, wait: 60 }),
      followed(),
    ])
  return { core, round, close: calls.close }
}

async function soak(folder, env) {
  const server = await startServer(
    ['--expose-gc', '--import', path('probe.mjs'), ...serveArgs],
    folder,
    env,
  )
  const { core, round, close } = await mixedLoad(server)
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0
  const rows = []
  const start = performance.now()
  for (let second = 1; second <= values.minutes * 60; second++) {
    await Promise.all(Array.from({ length: ROUNDS_A_SECOND }, round))
    await delay(Math.max(start + second * 1000 - performance.now(), 0))
    if (second % 60 > 0) continue
    server.child.send('?')
    const [{ rss, heapUsed }] = await once(server.child, 'message')
    const { total } = await core.call('tasks.count')
    rows.push([
      heapUsed / MB,
      rss / MB,
      total,
      (sizeOf('apflow.duckdb') + sizeOf('apflow.duckdb.wal')) / MB,
    ])
  }
  await close()
  return rows
}

const [keeping, pruning] = await Promise.all(
  [{}, { APFLOW_RETENTION_DAYS: String(1 / 1440) }].map((env) =>
    inTempFolder((folder) => soak(folder, env)),
  ),
)
const titles = ['heap MB', 'resident MB', 'tasks kept', 'file MB']
printTable(
  [
    'Minute',
    ...titles.map((title) => `All kept: ${title}`),
    ...titles.map((title) => `A minute kept: ${title}`),
  ],
  keeping.map((row, index) => [index + 1, ...row, ...pruning[index]]),
)
