// Starting a process in the background, and ending it.
import { spawn } from 'node:child_process'
import { createReadStream, statSync } from 'node:fs'
import { open, rename } from 'node:fs/promises'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { makeDataDir } from '../../src/core/engine-storage.js'
import { ApflowError } from '../../src/core/errors.js'
import { packageFile } from '../../src/core/package-file.js'
import { exitCodes, exitWith } from '../cli/exit.js'
import type { Flags } from '../settings.js'
import { findDaemon, logFile, type Daemon, type Role } from './control.js'

const ENTRY = packageFile('dist/app/daemon/process.js')
const ROTATE_BYTES = 10 * 1024 * 1024
const CLOSING_SECONDS = 20

export function sizeOf(file: string): number {
  return statSync(file, { throwIfNoEntry: false })?.size ?? 0
}

/** Exits once the process is up, or with its error. */
export async function launch(
  role: Role,
  dataDir: string,
  flags: Flags,
  cwd = process.cwd(),
): Promise<void> {
  await makeDataDir(dataDir)
  const path = logFile(dataDir, role)
  if (sizeOf(path) > ROTATE_BYTES) await rename(path, `${path}.1`)
  const from = sizeOf(path)
  const log = await open(path, 'a', 0o600)
  const args = [...process.execArgv, ENTRY, role, JSON.stringify({ ...flags, dataDir })]
  const child = spawn(process.execPath, args, {
    cwd,
    detached: true,
    windowsHide: true,
    stdio: ['ignore', log.fd, log.fd, 'ipc'],
  })
  await new Promise((done, fail) =>
    child.once('message', done).once('exit', done).once('error', fail),
  )
  await log.close()
  const { info } = (child.connected && (await findDaemon(dataDir, role))) || {}
  if (!info) {
    process.stderr.write(await text(createReadStream(path, { start: from })))
    return exitWith(child.exitCode || exitCodes.failed)
  }
  console.log(
    `The ${role} ${info.url ? `serves at ${info.url},` : 'runs'} as process ${info.pid}. Its log is ${path}.`,
  )
  return exitWith(0)
}

export async function end(role: Role, daemon: Daemon, force: boolean | undefined): Promise<void> {
  const { pid, grace = 10 } = daemon.info
  // Running tasks get the grace, and then hooks do.
  const patience = (2 * grace + CLOSING_SECONDS) * 1000
  const stopped = daemon.stop().then(() => true)
  if (force) process.kill(pid, 'SIGKILL')
  if (!(await Promise.race([stopped, delay(patience, false, { ref: false })])))
    throw new ApflowError(
      'unavailable',
      `Process ${pid} has not stopped. "apflow ${role} stop --force" kills it.`,
    )
  console.log(`Stopped the ${role}, process ${pid}.`)
}
