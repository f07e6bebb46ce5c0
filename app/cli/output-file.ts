import { access, constants, writeFile } from 'node:fs/promises'
import { dirname, resolve } from 'node:path'
import { invalid, messageOf } from '../../src/core/errors.js'

/** Before anything is paid for. */
export async function checkWritable(file: string | undefined): Promise<void> {
  if (file === undefined) return
  await access(dirname(resolve(file)), constants.W_OK).catch((error: unknown) => {
    throw invalid(`Cannot write ${file}: ${messageOf(error)}`)
  })
}

/** `ifNot` says where the text can still be had. */
export async function writeOutput(file: string, text: string, ifNot?: string): Promise<void> {
  await writeFile(file, text).catch((error: unknown) => {
    throw invalid(`Cannot write ${file}: ${messageOf(error)}${ifNot ? `. ${ifNot}` : ''}`)
  })
}
