// `apflow scheduler start` and `stop`: firing schedules without serving.
import { resolve } from 'node:path'
import { makeDataDir } from '../../src/core/engine-storage.js'
import { ApflowError } from '../../src/core/errors.js'
import { number } from '../config/kinds.js'
import { answerAsDaemon, findDaemon } from '../daemon/control.js'
import { end, launch } from '../daemon/lifecycle.js'
import { placeOfData } from '../node-settings.js'
import { readSettings, schedulerOf, type Flags } from '../settings.js'
import { exitWith, stopRequested, warn } from './exit.js'
import { optional } from './flag-values.js'

const GRACE_SECONDS = 10

export interface SchedulerFlags extends Flags {
  background?: boolean
  verbose?: boolean
  userId?: string
  timeout?: string
}

export async function start({ background, ...flags }: SchedulerFlags): Promise<void> {
  const settings = await readSettings({ ...flags, logLevel: flags.verbose ? 'debug' : undefined })
  const usual = schedulerOf(settings.config)
  const task_timeout =
    optional(number(0.001, 1e10), '--timeout', flags.timeout) ?? usual.task_timeout
  const dataDir = resolve(settings.dataDir)
  const { info } = (await findDaemon(dataDir, 'scheduler')) ?? {}
  if (info) throw new ApflowError('conflict', `A scheduler runs already, as process ${info.pid}.`)
  if (settings.gateway)
    warn(
      `This fires the schedules in ${placeOfData(settings)}. ${settings.gateway.url} fires its own.`,
    )
  if (background) return launch('scheduler', dataDir, flags)

  const stopping = stopRequested()
  const scheduler = { ...usual, task_timeout, user_id: flags.userId }
  const { close } = await (
    await import('./open-core.js')
  ).openCore({ ...settings, scheduler, logsRuns: true, isLongLived: true })
  try {
    await makeDataDir(dataDir)
    await answerAsDaemon(settings, 'scheduler', flags)
    console.log(`Firing the schedules in ${placeOfData(settings)}.`)
    await stopping
  } finally {
    await close(GRACE_SECONDS)
  }
  await exitWith(0)
}

export async function stop(flags: Flags & { force?: boolean }): Promise<void> {
  const daemon = await findDaemon((await readSettings(flags)).dataDir, 'scheduler')
  if (daemon) await end('scheduler', daemon, flags.force)
  else
    console.log(
      'No scheduler was started by itself. That of a server is stopped with "apflow scheduler pause".',
    )
}
