import { createReadStream, existsSync } from 'node:fs'
import { resolve } from 'node:path'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { ApflowError } from '../../src/core/errors.js'
import { whole } from '../config/kinds.js'
import { findDaemon, logFile } from '../daemon/control.js'
import { end, launch, sizeOf } from '../daemon/lifecycle.js'
import { readSettings, type Flags } from '../settings.js'
import { exitCodes, exitWith } from './exit.js'
import { optional } from './flag-values.js'
import { fields, render, type OutputFlags } from './output.js'

const TAIL_BYTES = 4 * 1024 * 1024
const FOLLOW_MS = 250

async function dataDirOf(flags: Flags): Promise<string> {
  return resolve((await readSettings(flags)).dataDir)
}

export async function start(flags: Flags): Promise<void> {
  const dataDir = await dataDirOf(flags)
  const { info } = (await findDaemon(dataDir)) ?? {}
  if (info)
    throw new ApflowError(
      'conflict',
      `A daemon serves at ${info.url} already, as process ${info.pid}. "apflow daemon restart" replaces it.`,
    )
  await launch('daemon', dataDir, flags)
}

export async function stop(flags: Flags & { force?: boolean }): Promise<void> {
  const daemon = await findDaemon(await dataDirOf(flags))
  if (daemon) await end('daemon', daemon, flags.force)
  else console.log('No daemon is running.')
}

/** An app is a folder or a package, and may be followed by its prefix. */
function fromHere(app: string): string {
  return app.replace(/^[^=]+/, (source) => (existsSync(source) ? resolve(source) : source))
}

/** Keeps the flags and the folder that the daemon was started with, except for flags that are given anew. */
export async function restart(flags: Flags): Promise<void> {
  const dataDir = await dataDirOf(flags)
  const daemon = await findDaemon(dataDir)
  if (daemon) await end('daemon', daemon, false)
  const load = flags.load?.map((path) => resolve(path)) ?? daemon?.info.flags.load
  const hosted =
    flags.hosted?.map(({ given, many }) => ({ given: fromHere(given), many })) ??
    daemon?.info.flags.hosted
  await launch(
    'daemon',
    dataDir,
    { ...daemon?.info.flags, ...flags, load, hosted },
    daemon?.info.cwd,
  )
}

export async function status(flags: OutputFlags): Promise<void> {
  const dataDir = await dataDirOf(flags)
  const daemon = await findDaemon(dataDir)
  daemon?.leave()
  const { pid, url, started_at } = daemon?.info ?? {}
  const facts = {
    running: daemon !== undefined,
    pid,
    url,
    started_at,
    data_dir: dataDir,
    log: logFile(dataDir),
  }
  process.stdout.write(render(flags, facts, fields))
  await exitWith(daemon ? 0 : exitCodes.unavailable)
}

export async function logs(flags: Flags & { lines?: string; follow?: boolean }): Promise<void> {
  const count = optional(whole(0), '--lines', flags.lines) ?? 50
  const path = logFile(await dataDirOf(flags))
  if (!existsSync(path))
    throw new ApflowError(
      'not_found',
      `There is no log at ${path}. No daemon has run with this data folder.`,
    )
  let shown = Math.max(sizeOf(path) - TAIL_BYTES, 0)
  const readOn = async (): Promise<string> => {
    const size = sizeOf(path)
    // A shorter file is a new one.
    const from = size < shown ? 0 : shown
    shown = size
    return size > from ? text(createReadStream(path, { start: from, end: size - 1 })) : ''
  }
  const lines = (await readOn()).split(/(?<=\n)/)
  process.stdout.write(lines.slice(Math.max(lines.length - count, 0)).join(''))
  while (flags.follow && process.stdout.writable) {
    await delay(FOLLOW_MS)
    process.stdout.write(await readOn())
  }
}
