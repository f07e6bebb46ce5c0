// A background process that hands the data folder over names the --load files that its runs need.
import { readFile, rm, writeFile } from 'node:fs/promises'
import { resolve } from 'node:path'
import { z } from 'zod'
import type { Logger } from '../../src/core/logger.js'
import type { Guests } from './guests.js'

const listFile = (dataDir: string): string => resolve(dataDir, 'handover.json')

export async function saveNeededFiles(dataDir: string, guests: Guests): Promise<void> {
  const paths = await guests.neededFiles()
  if (paths.length > 0) await writeFile(listFile(dataDir), JSON.stringify(paths), { mode: 0o600 })
}

/** They are loaded as if their host had attached and quit. The holder's own executors come first. */
export async function loadNeededFiles(
  dataDir: string,
  guests: Guests,
  logger: Logger,
): Promise<void> {
  const text = await readFile(listFile(dataDir), 'utf8').catch(() => undefined)
  if (text === undefined) return
  await rm(listFile(dataDir))
  try {
    const leave = await guests.admit(z.array(z.string()).parse(JSON.parse(text)), { keep: true })
    leave()
  } catch (error) {
    logger.warn({ err: error }, 'The --load files of an MCP host that has quit cannot be loaded')
  }
}
