// Where the process that holds a data folder can be reached by others of the same user.
import { randomUUID } from 'node:crypto'
import { chmod, mkdir, mkdtemp, readFile, rename, rm, writeFile } from 'node:fs/promises'
import type { IncomingMessage } from 'node:http'
import { tmpdir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import type { Caller } from '../../src/core/caller.js'
import { parseOwn } from '../../src/core/json.js'

/** Systems allow about 104 bytes. */
const LONGEST_SOCKET_PATH = 100

export const CALLER_HEADER = 'x-apflow-caller'

/** Names the attached process that a call comes from. */
export const GUEST_HEADER = 'x-apflow-guest'

export function callerHeader(caller: Caller | undefined): string | undefined {
  return caller && encodeURIComponent(JSON.stringify(caller))
}

/** The holder's socket is in `run`, and those of processes in the background beside it. */
type Purpose = 'run' | 'daemon' | 'scheduler'

function addressFile(dataDir: string, purpose: Purpose): string {
  return resolve(dataDir, purpose, 'address')
}

export function readAddress(
  dataDir: string,
  purpose: Purpose = 'run',
): Promise<string | undefined> {
  return readFile(addressFile(dataDir, purpose), 'utf8').catch(() => undefined)
}

export interface Address {
  socketPath: string
  publish(): Promise<void>
  withdraw(): Promise<void>
}

/** Call this only when nobody else listens there, since it clears what the last process left. */
export async function newAddress(dataDir: string, purpose: Purpose = 'run'): Promise<Address> {
  const file = addressFile(dataDir, purpose)
  const folder = dirname(file)
  await rm(folder, { recursive: true, force: true })
  await mkdir(folder, { mode: 0o700 })
  await chmod(folder, 0o700)
  const inFolder = join(folder, `${process.pid}.sock`)
  const isWindows = process.platform === 'win32'
  const elsewhere =
    !isWindows && Buffer.byteLength(inFolder) > LONGEST_SOCKET_PATH
      ? await mkdtemp(join(tmpdir(), 'apflow-'))
      : undefined
  const onDisk = elsewhere === undefined ? inFolder : join(elsewhere, 'socket')
  const socketPath = isWindows ? `\\\\.\\pipe\\apflow-${randomUUID()}` : onDisk
  return {
    socketPath,
    async publish() {
      await writeFile(`${file}.new`, socketPath)
      await rename(`${file}.new`, file)
    },
    async withdraw() {
      await rm(file, { force: true })
      if (elsewhere !== undefined) await rm(elsewhere, { recursive: true, force: true })
    },
  }
}

/** Only this user can open the socket, so a process on it is believed about whom it acts for. */
export function claimedCaller({ headers }: IncomingMessage): Caller | undefined {
  const header = headers[CALLER_HEADER]
  return typeof header === 'string' ? parseOwn<Caller>(decodeURIComponent(header)) : undefined
}
