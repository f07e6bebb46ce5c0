import { closeSync, fsyncSync, openSync } from 'node:fs'
import { rename } from 'node:fs/promises'
import { dirname } from 'node:path'

function sync(path: string, flags: 'r' | 'r+'): void {
  const handle = openSync(path, flags)
  try {
    fsyncSync(handle)
  } finally {
    closeSync(handle)
  }
}

/** Not for an open database: closing any handle of a file gives up the process's lock on it. */
export function syncFile(path: string): void {
  sync(path, 'r+')
}

/** Makes the names in a folder durable, which syncing a file does not promise. */
export function syncFolder(path: string): void {
  // Windows cannot open a folder, and needs no such step.
  if (process.platform !== 'win32') sync(path, 'r')
}

export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to)
  syncFolder(dirname(to))
}
