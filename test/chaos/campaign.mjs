// Kills servers under load, lets the work end, and has the checker judge.
import { setMaxListeners } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { connect } from '../../dist/src/index.js'
import { startOpenRouterStandIn } from '../../dist/src/testing/index.js'
import { seeded } from '../support/seeded.mjs'
import { check, hasFinalPush } from './checker.mjs'
import { Clients, startReceiver } from './clients.mjs'
import { newNode } from './nodes.mjs'
import { orderNumber } from './orders.mjs'
import { readEvents } from './program-events.mjs'

const MS_BETWEEN_ORDERS = 25

async function until(isMet, signal) {
  while (!signal.aborted && !isMet()) await delay(10)
}

function settingsOf({ folder, provider, database, bug }) {
  return {
    PATH: process.env.PATH,
    GLIBC_TUNABLES: process.env.GLIBC_TUNABLES,
    HOME: folder,
    APFLOW_DATA_DIR: join(folder, 'data'),
    APFLOW_OUTBOUND_ALLOW: '127.0.0.1',
    // These kills are no task's fault.
    APFLOW_MAX_RECOVERIES: '1000',
    OPENROUTER_BASE_URL: provider.base_url,
    OPENROUTER_API_KEY: provider.api_key,
    CHAOS_TRACE: join(folder, 'trace'),
    ...(bug && { CHAOS_BUG: bug }),
    ...(database && {
      DATABASE_URL: database.url,
      APFLOW_DATABASE_SCHEMA: database.schema,
      APFLOW_ENCRYPTION_KEY: 'one key for all nodes of a campaign',
    }),
  }
}

async function placeOrders(clients, { seed, mostOpen }, signal) {
  const random = seeded(seed)
  for (let number = 0; !signal.aborted; number++) {
    void clients.place(orderNumber(number, random))
    await delay(MS_BETWEEN_ORDERS)
    await until(() => clients.open < mostOpen, signal)
  }
}

/** One kill in six falls on a server that is still starting, and so on its recovery. */
async function killRepeatedly(nodes, clients, { kills, seed, progress }, signal) {
  const { below, pick } = seeded(seed + 1)
  const starting = performance.now()
  await Promise.all(nodes.map((node) => node.start()))
  const msToStart = Math.ceil(performance.now() - starting)
  for (let killed = 0; killed < kills && !signal.aborted;) {
    const enough = clients.acknowledged + 10 + below(30)
    await until(() => clients.acknowledged >= enough, signal)
    await delay(below(200))
    const node = pick(nodes)
    await node.kill()
    for (killed++; killed < kills && below(6) === 0; killed++) {
      await Promise.race([node.start(), delay(msToStart / 2 + below(msToStart / 2))])
      await node.kill()
    }
    await node.start()
    progress?.(killed)
  }
}

/**
 * With a `database` there are three nodes. The seed fixes the orders and the choices; the machine's
 * timing still varies. `seconds` bounds the kills, and `patience` the wait for the work after them.
 */
export async function campaign(options) {
  const { database, seed, seconds, patience = 120, mostOpen = database ? 120 : 60 } = options
  const folder = mkdtempSync(join(tmpdir(), 'apflow-chaos-'))
  const [provider, receiver] = await Promise.all([startOpenRouterStandIn(), startReceiver()])
  const env = settingsOf({ ...options, folder, provider })
  writeFileSync(env.CHAOS_TRACE, '')
  const complaints = []
  const [ordering, listening] = [new AbortController(), new AbortController()]
  setMaxListeners(0, listening.signal)
  const complain = (text, isFatal) => {
    complaints.push(text.trim())
    if (isFatal) ordering.abort()
  }
  const overdue = setTimeout(complain, seconds * 1000, `The kills took over ${seconds} s`, true)
  const nodes = []
  for (const name of database ? ['a', 'b', 'c'] : ['a'])
    nodes.push(
      await newNode({ ...options, env: { ...env, APFLOW_NODE_ID: name }, cwd: folder }, complain),
    )
  const clients = new Clients({
    urls: nodes.map(({ url }) => url),
    receiver,
    trace: env.CHAOS_TRACE,
    random: seeded(seed + 2),
    signal: listening.signal,
  })
  try {
    void placeOrders(clients, { seed, mostOpen }, ordering.signal)
    await killRepeatedly(nodes, clients, options, ordering.signal)
    clearTimeout(overdue)
    ordering.abort()
    const { told } = clients
    const { pushes } = receiver
    const isSettled = () =>
      clients.open === 0 && told.every((one) => one.error || hasFinalPush(pushes, one))
    await until(isSettled, AbortSignal.timeout(patience * 1000))
    listening.abort(new Error(`Its run had not ended ${patience} s after the last kill.`))
    await until(() => clients.open === 0, AbortSignal.timeout(10_000))
    const trace = readFileSync(env.CHAOS_TRACE, 'utf8').split('\n')
    const eventsOf = (mark) => readEvents(env.CHAOS_TRACE, mark)
    const core = connect({ url: nodes[0].url })
    return { ...(await check({ core, told, pushes, provider, trace, eventsOf })), complaints }
  } finally {
    clearTimeout(overdue)
    ordering.abort()
    listening.abort()
    await Promise.all([...nodes.map((node) => node.kill()), provider.close()])
    receiver.close()
    rmSync(folder, { recursive: true, force: true })
  }
}
