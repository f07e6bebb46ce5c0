// A daemon answers on a socket of its own, so no command ever signals a process id that was reused.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { join, resolve } from 'node:path'
import { ApflowError } from '../../src/core/errors.js'
import { parseOwn } from '../../src/core/json.js'
import { newAddress, readAddress } from '../local/address.js'
import type { Flags, Settings } from '../settings.js'

export type Role = 'daemon' | 'scheduler'

export interface DaemonInfo {
  pid: number
  url?: string
  started_at: string
  /** Seconds that running tasks get when it stops. */
  grace?: number
  /** With these two, a restart is the same server again. */
  flags: Flags
  cwd: string
}

export interface Daemon {
  info: DaemonInfo
  /** Resolves once the process has ended. */
  stop(): Promise<void>
  leave(): void
}

const ANSWER_MS = 20_000

export function logFile(dataDir: string, role: Role = 'daemon'): string {
  return join(resolve(dataDir), `${role}.log`)
}

export async function findDaemon(
  dataDir: string,
  role: Role = 'daemon',
): Promise<Daemon | undefined> {
  const path = await readAddress(dataDir, role)
  if (path === undefined) return undefined
  const socket = connect(path)
    .setEncoding('utf8')
    .on('error', () => undefined)
  const gone = new Promise<void>((done) => socket.once('close', () => done()))
  const greeting = await new Promise<string | undefined>((done, fail) => {
    const silent = new ApflowError(
      'unavailable',
      `The ${role} of ${dataDir} does not answer. It may be stuck; see ${logFile(dataDir, role)}.`,
    )
    socket.setTimeout(ANSWER_MS, () => fail(silent))
    socket.once('data', (text) => done(String(text))).once('close', () => done(undefined))
  })
  if (greeting === undefined) return undefined
  socket.setTimeout(0)
  return {
    info: parseOwn<DaemonInfo>(greeting),
    stop() {
      socket.write('stop')
      return gone
    },
    leave: () => socket.destroy(),
  }
}

export async function answerAsDaemon(
  { dataDir, config }: Settings,
  role: Role,
  flags: Flags,
  url?: string,
): Promise<void> {
  const rival = await findDaemon(dataDir, role)
  if (rival)
    throw new ApflowError('conflict', `A ${role} runs already, as process ${rival.info.pid}.`)
  const info: DaemonInfo = {
    pid: process.pid,
    url,
    started_at: new Date().toISOString(),
    grace: config.get('shutdown_grace'),
    flags,
    cwd: process.cwd(),
  }
  const address = await newAddress(dataDir, role)
  const server = createServer((socket) => {
    socket.on('error', () => undefined).once('data', () => process.emit('SIGTERM', 'SIGTERM'))
    socket.write(JSON.stringify(info))
  })
  await once(server.listen(address.socketPath), 'listening')
  await address.publish()
  // Whoever started it may have gone already.
  process.send?.('ready', () => undefined)
}
