import { open } from 'node:fs/promises'
import { basename } from 'node:path'
import { pipeline } from 'node:stream/promises'
import type { Artifact } from '../../src/artifacts/artifact.js'
import { invalid, messageOf } from '../../src/core/errors.js'
import type { ArtifactTree } from '../../src/core/operations/artifacts.js'
import { objectOf, pageOf, type PageFlags } from './flag-values.js'
import { fields, moment, table, type OutputFlags } from './output.js'
import { printAnswer, withCore } from './reach.js'
import { plain } from './terminal-text.js'
import { writeArtifact } from './write-artifacts.js'

export interface ArtifactFilterFlags extends OutputFlags, PageFlags {
  runId?: string
  taskId?: string
  parentId?: string
  userId?: string
}

export interface UploadFlags extends OutputFlags {
  name?: string
  contentType?: string
  parentId?: string
  metadata?: string
}

function artifactTable(artifacts: readonly Artifact[]): string {
  return table(
    artifacts,
    {
      ID: (artifact) => artifact.id,
      NAME: (artifact) => artifact.name,
      TYPE: (artifact) => artifact.content_type,
      BYTES: (artifact) => artifact.size,
      CREATED: (artifact) => moment(artifact.created_at),
    },
    'No artifacts.',
  )
}

function outline({ name, id, children }: ArtifactTree, indent = ''): string {
  return `${indent}${plain(name)}  ${id}\n${children.map((child) => outline(child, `${indent}  `)).join('')}`
}

export function list(flags: ArtifactFilterFlags): Promise<void> {
  const params = {
    run_id: flags.runId,
    task_id: flags.taskId,
    parent_id: flags.parentId,
    user_id: flags.userId,
    ...pageOf(flags),
  }
  return printAnswer(
    flags,
    async ({ core }) => (await core.call('artifacts.list', params)).items,
    artifactTable,
  )
}

export function get(artifact_id: string, flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => core.call('artifacts.get', { artifact_id }), fields)
}

export function tree(artifact_id: string, flags: OutputFlags): Promise<void> {
  return printAnswer(flags, ({ core }) => core.call('artifacts.tree', { artifact_id }), outline)
}

export function remove(artifact_id: string, flags: OutputFlags): Promise<void> {
  return printAnswer(
    flags,
    ({ core }) => core.call('artifacts.delete', { artifact_id }),
    () => 'Deleted.\n',
  )
}

export function download(id: string, flags: OutputFlags & { output?: string }): Promise<void> {
  const { output } = flags
  return withCore(flags, async ({ core, out }) => {
    if (output === undefined) return writeArtifact(core, id, '.')
    const body: AsyncIterable<Buffer> = (await core.openArtifact(id)).body
    if (output === '-') {
      for await (const chunk of body) await out(chunk)
      return
    }
    const file = await open(output, 'w').catch((error: unknown) => {
      throw invalid(`Cannot write ${output}: ${messageOf(error)}`)
    })
    await pipeline(body, file.createWriteStream())
  })
}

async function contentOf(path: string): Promise<AsyncIterable<Uint8Array>> {
  if (path === '-') return process.stdin
  const file = await open(path).catch((error: unknown) => {
    throw invalid(`Cannot read ${path}: ${messageOf(error)}`)
  })
  if ((await file.stat()).isDirectory()) throw invalid(`Cannot read ${path}: it is a folder.`)
  return file.createReadStream()
}

export async function upload(path: string, flags: UploadFlags): Promise<void> {
  const artifact = {
    name: flags.name ?? (path === '-' ? undefined : basename(path)),
    content_type: flags.contentType,
    parent_id: flags.parentId,
    metadata: await objectOf('--metadata', flags.metadata),
    content: await contentOf(path),
  }
  await printAnswer(
    flags,
    ({ core }) => core.saveArtifact(artifact),
    (saved) => artifactTable([saved]),
  )
}
