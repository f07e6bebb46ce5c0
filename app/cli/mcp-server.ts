// The process behind `apflow mcp`. See mcp.ts for why it is one of its own.
import { createWriteStream, fstatSync } from 'node:fs'
import { Socket } from 'node:net'
import type { Writable } from 'node:stream'
import { messageOf } from '../../src/core/errors.js'
import { parseOwn } from '../../src/core/json.js'
import { savesDirOf } from '../local/workspace-saves.js'
import { readSettings, type Flags, type Settings } from '../settings.js'
import { exitWith, fail, stopRequested, warn } from './exit.js'
import type { ServerReport } from './mcp.js'
import { reach, type Reached } from './reach.js'

const PROTOCOL_FD = 3
/** For running tasks, when this process itself is told to stop. */
const GRACE_SECONDS = 1

function protocolOutput(): Writable {
  const target = fstatSync(PROTOCOL_FD)
  const isPipe = target.isFIFO() || target.isSocket()
  return isPipe
    ? new Socket({ fd: PROTOCOL_FD, readable: false })
    : createWriteStream('', { fd: PROTOCOL_FD })
}

async function reachCore(settings: Settings): Promise<Reached> {
  const reached = await reach({ ...settings, isLongLived: true }, 'mcp')
  // A wrong address or token shows now, in the host's log, and not at the first call.
  if (reached.isRemote) await reached.core.call('system.health')
  return reached
}

function report(message: ServerReport): void {
  if (process.connected) process.send?.(message, () => undefined)
}

/** Resolves when the host has signalled the process that it started, or has killed it. */
function launcherStopped(): Promise<unknown> {
  if (!process.connected) return Promise.resolve()
  return new Promise((resolve) => process.once('message', resolve).once('disconnect', resolve))
}

async function main(flags: Flags): Promise<never> {
  const settings = await readSettings(flags)
  const launcherGone = launcherStopped()
  const stop = stopRequested()
  const [reached, { serveMcpStdio }] = await Promise.all([
    reachCore(settings),
    import('../../adapters/mcp/stdio.js'),
  ])
  const hostLeft = new Promise((resolve) =>
    process.stdin.once('end', resolve).once('close', resolve),
  )
  const output = protocolOutput().on('error', () => undefined)
  const server = serveMcpStdio({
    ...settings.server.mcp,
    core: reached.core,
    output,
    workspace: flags.workspace,
    savesDir: savesDirOf(settings.dataDir),
    baseUrl: reached.isRemote ? settings.gateway?.url : undefined,
    requestBytes: settings.server.requestBytes,
  })
  await Promise.race([stop, hostLeft, launcherGone])
  report('leaving')
  await server.close()
  // A host waits for its pipes to close, and this process may stay.
  output.end()
  process.stdin.destroy()
  // This ends at once if nothing is unfinished, or if another process sees to it.
  const finishing = reached.shared?.finishWork(() => report('staying'))
  await Promise.race([stop, finishing]).catch((error: unknown) =>
    warn(`Unfinished work goes on at the next start. ${messageOf(error)}`),
  )
  await reached.close(GRACE_SECONDS)
  return exitWith(0)
}

await main(parseOwn<Flags>(process.argv[2] ?? '{}')).catch(fail)
