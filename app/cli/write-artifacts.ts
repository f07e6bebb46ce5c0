import { mkdir, open, type FileHandle } from 'node:fs/promises'
import { join, parse } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { fileNameOf } from '../../src/artifacts/file-name.js'
import type { Core } from '../../src/core/core.js'
import { invalid, messageOf, systemCode } from '../../src/core/errors.js'
import type { Run } from '../../src/core/model/run.js'

export async function makeFolder(folder: string): Promise<void> {
  await mkdir(folder, { recursive: true }).catch((error: unknown) => {
    throw invalid(`Cannot write to ${folder}: ${messageOf(error)}`)
  })
}

/** A name that is taken gets a number, so that no file is replaced. */
async function createFile(
  folder: string,
  given: string,
): Promise<{ path: string; file: FileHandle }> {
  const { name, ext } = parse(fileNameOf(given))
  for (let copy = 1; ; copy++) {
    const path = join(folder, `${name}${copy === 1 ? '' : ` (${copy})`}${ext}`)
    try {
      return { path, file: await open(path, 'wx') }
    } catch (error) {
      if (systemCode(error) !== 'EEXIST') throw invalid(`Cannot write ${path}: ${messageOf(error)}`)
    }
  }
}

export async function writeArtifact(core: Core, id: string, folder: string): Promise<void> {
  const { artifact, body } = await core.openArtifact(id)
  const { path, file } = await createFile(folder, artifact.name)
  await pipeline(body, file.createWriteStream())
  console.error(`Wrote ${path}`)
}

export async function writeArtifacts(
  core: Core,
  { artifacts }: Run,
  folder: string,
): Promise<void> {
  for (const { id, url } of artifacts) if (url === null) await writeArtifact(core, id, folder)
}
