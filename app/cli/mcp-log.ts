// Carries what the MCP server's process prints to the host's standard error.
import { randomUUID } from 'node:crypto'
import { ftruncateSync, openSync, readSync, unlinkSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const STANDARD_ERROR = 2
const COPY_MS = 100
const CHUNK_BYTES = 64 * 1024
const LARGEST_FILE = 8 * 1024 * 1024

export interface ServerLog {
  /** For the standard output and standard error of the server's process. */
  fd: number
  /** Copies what has been printed so far. */
  flush: () => void
}

function openNamelessFile(): number | undefined {
  const path = join(tmpdir(), `apflow-${randomUUID()}.log`)
  try {
    const fd = openSync(path, 'ax+', 0o600)
    unlinkSync(path)
    return fd
  } catch {
    return undefined
  }
}

/**
 * The server's process may outlive the host. If it had the host's standard error, a host that waits
 * for that to close would hang, and with a pipe of ours its writes would fail once we have exited.
 * So it writes to a file, which we copy from. Without a folder for that, it gets our standard error.
 */
export function openServerLog(): ServerLog {
  const fd = openNamelessFile()
  if (fd === undefined) return { fd: STANDARD_ERROR, flush() {} }
  const chunk = Buffer.alloc(CHUNK_BYTES)
  let position = 0
  const flush = (): void => {
    for (;;) {
      const size = readSync(fd, chunk, 0, CHUNK_BYTES, position)
      if (size === 0) break
      position += size
      process.stderr.write(Buffer.from(chunk.subarray(0, size)))
    }
    // Windows cannot shorten a file that is open for appending.
    if (position < LARGEST_FILE || process.platform === 'win32') return
    ftruncateSync(fd)
    position = 0
  }
  process.stderr.on('error', () => undefined)
  setInterval(flush, COPY_MS).unref()
  return { fd, flush }
}
