// The database goes away, and the nodes stay.
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { afterUse } from '../support/clean-up.js'
import { newCluster, startTask, wireTo } from '../support/cluster.js'
import { collect, refusal } from '../support/engines.js'
import { linesOf, tempFolder } from '../support/folders.js'
import { startPostgres } from '../support/postgres-server.mjs'
import { newDatabase, query } from '../support/postgres.js'

const healthOf = async ({ url }) => {
  const response = await fetch(`${url}/health`)
  return { code: response.status, ...Object(await response.json()) }
}

test('a restart of PostgreSQL is ridden out: health shows it, and tasks and streams go on', async () => {
  const postgres = await startPostgres({ fsync: 'off' })
  afterUse(postgres.remove)
  const cluster = newCluster({}, newDatabase(postgres.url))
  const [api] = await Promise.all([cluster.api(), cluster.worker('worker')])
  await api.core.call('nodes.list')
  const [meanwhile, afterwards] = [await startTask(api.core), await startTask(api.core)]
  const stream = collect(api.core.subscribe(meanwhile.run_id))
  for (const task of [meanwhile, afterwards]) await task.reaches('hold on worker')

  const buyer = await startTask(api.core, 'buyer')
  await buyer.reaches('pay on worker')

  await postgres.stop()
  meanwhile.go()
  buyer.go()
  await buyer.reaches('store on worker')

  await expect
    .poll(() => healthOf(api))
    .toMatchObject({
      code: 503,
      checks: { storage: { message: expect.stringContaining('PostgreSQL') } },
    })
  await expect(api.core.handleExecute({ executor: 'echo' })).rejects.toMatchObject(
    refusal('unavailable', 'PostgreSQL'),
  )

  await postgres.start()
  afterwards.go()

  expect((await stream).map(({ seq, type }) => `${seq} ${type}`)).toEqual([
    '1 task_start',
    '2 log',
    '3 task_completed',
    '4 final',
  ])
  await expect.poll(() => healthOf(api)).toEqual({ code: 200, status: 'healthy' })
  for (const task of [meanwhile, afterwards]) {
    expect((await task.ended()).status).toBe('completed')
    expect(task.did()).toEqual(['first', 'hold', 'pay', 'leave'].map((what) => `${what} on worker`))
  }
  const bought = await api.core.openArtifact(String((await buyer.ended()).result))
  expect(await text(bought.body)).toBe('What was paid for')
  expect((await api.core.call('usage.summary')).total).toMatchObject({ calls: 1, cost: 2 })
  expect(await api.core.call('runs.count')).toEqual({ count: 3 })
})

test('a node that was cut off learns what it missed: the end of a run, and a cancel', async () => {
  const cluster = newCluster()
  const wire = await wireTo(cluster.database.url)
  const [cutOff, other] = await Promise.all([
    cluster.server('cut-off', wire.env),
    cluster.server('other'),
  ])
  await cutOff.core.call('nodes.list')
  const theirs = await startTask(
    cutOff.core,
    'held',
    {},
    { placement: { forbidden_nodes: ['cut-off'] } },
  )
  const own = await startTask(
    cutOff.core,
    'held',
    {},
    { placement: { forbidden_nodes: ['other'] } },
  )
  const events = cutOff.core.subscribe(theirs.run_id)[Symbol.asyncIterator]()
  // A stream that is not open by the time of the cut is rightly refused.
  await Promise.all([
    events.next(),
    theirs.reaches('hold on other'),
    own.reaches('hold on cut-off'),
  ])
  const stream = collect({ [Symbol.asyncIterator]: () => events })

  wire.cut()
  theirs.go()
  await theirs.ended(other.core)
  const cancelling = other.core.call('runs.cancel', { run_id: own.run_id })
  await expect.poll(async () => (await healthOf(cutOff)).code).toBe(503)
  wire.mend()

  expect((await stream).at(-1)).toMatchObject({ type: 'final', status: 'completed' })
  await cancelling
  expect((await own.ended(other.core)).status).toBe('cancelled')
})

test('an artifact whose commit goes unanswered is whole or absent', async () => {
  const cluster = newCluster()
  const wire = await wireTo(cluster.database.url)
  const { core } = await cluster.server('one', wire.env)

  wire.hideCommit('unanswered.txt')
  await core.saveArtifact({ name: 'unanswered.txt', content: 'bytes' }).catch(() => undefined)
  expect(wire.isHiding()).toBe(false)

  const listed = () => core.call('artifacts.list').catch(() => undefined)
  await expect.poll(listed).toBeDefined()
  for (const { id } of Object(await listed()).items)
    expect(await text((await core.openArtifact(id)).body)).toBe('bytes')
})

test('a commit whose answer is lost counts once', async () => {
  const cluster = newCluster()
  const wire = await wireTo(cluster.database.url)
  const { core } = await cluster.server('one', wire.env)
  const folder = tempFolder()

  wire.hideCommit()
  const { run } = await core.handleExecute({ executor: 'where', inputs: { folder }, wait: 60 })

  expect([wire.isHiding(), run?.status, await core.call('runs.count')]).toEqual([
    false,
    'completed',
    { count: 1 },
  ])
  expect(linesOf(join(folder, 'did'))).toHaveLength(1)
})

test('while connections are ended again and again, every accepted run ends and no step is repeated', async () => {
  const cluster = newCluster()
  const ids = ['a', 'b'].map((id) => `${id}-${cluster.database.schema}`)
  const nodes = await Promise.all(ids.map((id) => cluster.server(id)))
  const accepted = []
  const endAll = () =>
    query(
      cluster.database,
      'SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = ANY($1)',
      [ids.map((id) => `apflow ${id}`)],
    )

  while (accepted.length < 60) {
    const starting = Array.from({ length: 10 }, (_, n) => startTask(nodes[n % 2].core))
    for (const outcome of await Promise.allSettled(starting)) {
      if (outcome.status === 'rejected' && outcome.reason.code !== 'unavailable')
        throw outcome.reason
      if (outcome.status === 'fulfilled') accepted.push(outcome.value)
      if (outcome.status === 'fulfilled') outcome.value.go()
    }
    if (accepted.length > 0) await endAll()
    for (const node of nodes) await expect.poll(async () => (await healthOf(node)).code).toBe(200)
  }

  for (const task of accepted) {
    await expect.poll(async () => (await task.ended()).status).toBe('completed')
    expect(task.did().map((line) => line.split(' ')[0])).toEqual(['first', 'hold', 'pay', 'leave'])
  }
})
