// Clusters of real processes.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer, type Socket } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { expect } from 'vitest'
import { afterUse } from './clean-up.js'
import { fixture, linesOf, tempFolder } from './folders.js'
import { encryptionKey, newDatabase } from './postgres.js'
import { cli, printing, serve, startCli } from './processes.js'

export const loadFixtures = ['--load', fixture('executors.mjs'), '--load', fixture('cluster.mjs')]

export function newCluster(shared = {}, database = newDatabase()) {
  const env = {
    DATABASE_URL: database.url,
    APFLOW_DATABASE_SCHEMA: database.schema,
    APFLOW_ENCRYPTION_KEY: encryptionKey,
    APFLOW_OUTBOUND_ALLOW: '127.0.0.1',
    ...shared,
  }
  const envOf = (id, own) => ({ ...env, APFLOW_NODE_ID: id, ...own })
  return {
    database,
    env,
    apflow: (...args) => cli(args, { env }),
    /** It has no executors of its own but the built-in ones. */
    api: (id = 'api', own = {}) => serve({ args: ['--role', 'api'], env: envOf(id, own) }),
    server: (id, own = {}) => serve({ args: loadFixtures, env: envOf(id, own) }),
    async worker(id, own = {}, args = loadFixtures) {
      const worker = startCli(['worker', ...args], { env: envOf(id, own) })
      await printing(worker, `Node ${id} runs`)
      return worker
    },
  }
}

/** Resolves once the node knows of exactly these others. */
export async function nodesSeen(core, ...ids: string[]) {
  const healthy = async () =>
    (await core.call('nodes.list')).filter(({ status }) => status === 'healthy').map(({ id }) => id)
  await expect.poll(healthy).toEqual(expect.arrayContaining(ids))
}

/** Starts one task, with a folder through which the test follows and releases it. */
export async function startTask(core, executor = 'held', inputs = {}, more = {}) {
  const folder = tempFolder()
  const tasks = [{ executor, inputs: { folder, ...inputs }, ...more }]
  const { run_id } = await core.handleExecute({ tasks })
  const did = () => linesOf(join(folder, 'did'))
  return {
    run_id,
    did,
    reaches: (line) => expect.poll(did).toContain(line),
    go: (node?) => writeFileSync(join(folder, node ? `go ${node}` : 'go'), ''),
    ended: (through = core) => through.handleStatus({ run_id, wait: 60 }),
  }
}

/** Stands between a node and its database. */
export async function wireTo(url: string) {
  const target = new URL(url)
  const sockets = new Set<Socket>()
  const wire = { state: 'whole', commitsToHide: 0 }
  let mark = '"is_live":true'
  const server = createServer((near) => {
    if (wire.state === 'broken') return void near.destroy()
    const far = connect(Number(target.port), target.hostname)
    let hidesAnswer = false
    let hasWritten = false
    const passTo = (to: Socket, isAnswer: boolean) =>
      async function* (chunks: AsyncIterable<Buffer>) {
        sockets.add(to)
        for await (const chunk of chunks) {
          if (isAnswer && hidesAnswer) throw new Error('The answer is lost.')
          hasWritten ||= !isAnswer && chunk.includes(mark)
          if (hasWritten && chunk.includes('COMMIT') && wire.commitsToHide > 0) {
            wire.commitsToHide--
            hidesAnswer = true
          }
          if (wire.state !== 'silent') yield chunk
        }
      }
    const end = () => [near, far].forEach((socket) => socket.destroy())
    pipeline(near, passTo(far, false), far, end)
    pipeline(far, passTo(near, true), near, end)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const dropAll = () => sockets.forEach((socket) => socket.destroy())
  afterUse(() => (dropAll(), server.close()))
  const own = new URL(url)
  own.port = String(Object(server.address()).port)
  return {
    env: { DATABASE_URL: own.href },
    /** Connections are reset, and new ones refused. */
    cut: () => ((wire.state = 'broken'), dropAll()),
    /** Whatever is sent vanishes, without an error. */
    silence: () => (wire.state = 'silent'),
    mend: () => ((wire.state = 'whole'), dropAll()),
    /** The next commit of a run, or of this text, takes effect, and its answer never arrives. */
    hideCommit: (of = mark) => ((mark = of), wire.commitsToHide++),
    isHiding: () => wire.commitsToHide > 0,
  }
}
