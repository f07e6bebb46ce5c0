import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { lookup } from 'mime-types'
import { z } from 'zod'
import { mayReach, type Caller } from '../core/caller.js'
import { isoTime, type Clock } from '../core/clock.js'
import { ApflowError, invalid, messageOf, systemCode } from '../core/errors.js'
import { newId } from '../core/ids.js'
import { parseOrThrow } from '../core/issues.js'
import { parseOwn, toJson } from '../core/json.js'
import { limitExceeded, type Limits } from '../core/limits.js'
import type { Redactor } from '../secrets/redactor.js'
import type { Backend } from '../storage/backend.js'
import { outlast } from '../storage/outage.js'
import type { RecordQuery, RecordRow } from '../storage/store.js'
import {
  artifactFields,
  viewArtifact,
  type Artifact,
  type ArtifactContent,
  type BinaryContent,
  type ByteRange,
  type NewArtifact,
  type StoredArtifact,
} from './artifact.js'
import type { BlobStore } from './blobs.js'
import { piecesOf } from './content.js'

export const ARTIFACTS = 'artifacts'
const DEEPEST_LEVEL = 100

const fieldsSchema = z.strictObject(artifactFields)
type Fields = z.output<typeof fieldsSchema>

/** The task that saves an artifact. */
export interface Origin {
  run_id: string
  task_id: string
  signal: AbortSignal
  redactor: Redactor
}

type Measured = Pick<Artifact, 'size' | 'sha256'>

function measure(data: unknown): Measured {
  const text = JSON.stringify(data ?? null)
  return { size: Buffer.byteLength(text), sha256: createHash('sha256').update(text).digest('hex') }
}

/** The same task, name and content give the same id, so a replayed save makes no second copy. */
function idWithin({ run_id, task_id }: Origin, fields: Fields, sha256: string): string {
  const hash = createHash('sha256').update(
    JSON.stringify([run_id, task_id, fields.name, fields.parent_id, fields.chunk, sha256]),
  )
  return hash.digest('hex').replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-8$3-8$4-$5')
}

function toRow(stored: StoredArtifact): RecordRow {
  const { id, user_id, parent_id, run_id, task_id, created_at } = stored.artifact
  const links = { user_id, parent_id, run_id, task_id }
  return {
    collection: ARTIFACTS,
    id,
    ...links,
    created_at: Date.parse(created_at),
    body: JSON.stringify(stored),
  }
}

/** Artifacts: their records in the backend, and their bytes in the blob store. */
export class Artifacts {
  constructor(
    private readonly backend: Backend,
    private readonly blobs: BlobStore,
    private readonly limits: Limits,
    private readonly clock: Clock,
  ) {}

  async find(query: Omit<RecordQuery, 'collection'>): Promise<StoredArtifact[]> {
    const rows = await this.backend.findRecords({ ...query, collection: ARTIFACTS })
    return rows.map((row) => parseOwn<StoredArtifact>(row.body))
  }

  async require(id: string, caller: Caller | undefined): Promise<StoredArtifact> {
    const [stored] = await this.find({ ids: [id] })
    if (stored && mayReach(caller, stored.artifact.user_id)) return stored
    throw new ApflowError('not_found', `There is no artifact "${id}".`)
  }

  async save(
    { content, ...given }: NewArtifact,
    caller: Caller | undefined,
    origin?: Origin,
  ): Promise<Artifact> {
    const plain = toJson(given, 'The artifact', 'request_bytes', this.limits)
    const fields = parseOrThrow(
      fieldsSchema,
      origin ? origin.redactor.value(plain) : plain,
      'Artifact',
    )
    if ([content, fields.data, fields.url].filter((part) => part !== undefined).length !== 1) {
      throw invalid('An artifact needs either content (bytes or text), data (JSON) or a url.')
    }
    if (fields.chunk && fields.name === undefined)
      throw invalid('Chunks need a name, which joins them.')
    if (fields.url !== undefined) fields.data = { url: fields.url }
    const text = typeof content === 'string' && origin ? origin.redactor.text(content) : content
    // The parent is checked before the upload, and again under its lock after it.
    const isUnwanted = (): boolean => origin?.signal.aborted ?? true
    await outlast(() => this.parentFor(fields, caller), isUnwanted)
    const blob = text === undefined ? undefined : newId()
    const measured =
      blob && text !== undefined
        ? await this.upload(blob, text, origin?.signal)
        : measure(fields.data)
    const id = origin ? idWithin(origin, fields, measured.sha256) : newId()
    const keep = async (): Promise<StoredArtifact> => {
      const [earlier] = origin ? await this.find({ ids: [id] }) : []
      if (earlier) return earlier
      const parent = await this.parentFor(fields, caller)
      const described = { id, fields, measured, parent, isText: typeof content === 'string' }
      const stored = { ...this.describe(described, blob !== undefined, caller, origin), blob }
      await this.backend.write({ records: [toRow(stored)] })
      return stored
    }
    // A write that failed may have been stored all the same, and bytes are better left than lost.
    const mayBeStored = (): Promise<boolean> =>
      this.find({ ids: [id] }).then(
        ([stored]) => stored?.blob === blob,
        () => true,
      )
    let kept: StoredArtifact | undefined
    try {
      kept = await outlast(
        () => this.backend.lock(`artifact ${fields.parent_id ?? id}`, keep),
        isUnwanted,
      )
      return viewArtifact(kept)
    } finally {
      const isNeeded = kept ? kept.blob === blob : await mayBeStored()
      if (blob && !isNeeded) await this.blobs.remove(blob)
    }
  }

  async open(
    id: string,
    range: ByteRange | undefined,
    caller: Caller | undefined,
  ): Promise<ArtifactContent> {
    const { artifact, blob } = await this.require(id, caller)
    if (range && !(range.start >= 0 && range.start <= range.end && range.start < artifact.size)) {
      throw invalid(
        `The range ${range.start}-${range.end} is outside the ${artifact.size} bytes of "${id}".`,
      )
    }
    if (blob !== undefined) return { artifact, body: await this.blobs.read(blob, range) }
    const bytes = Buffer.from(JSON.stringify(artifact.data))
    return { artifact, body: Readable.from([bytes.subarray(range?.start, range && range.end + 1)]) }
  }

  update(
    id: string,
    changes: Pick<Fields, 'name' | 'data' | 'metadata'>,
    caller: Caller | undefined,
  ): Promise<Artifact> {
    return this.backend.lock(`artifact ${id}`, async () => {
      const stored = await this.require(id, caller)
      if (changes.data !== undefined && stored.artifact.binary) {
        throw invalid(
          `Artifact "${id}" holds bytes, which cannot change. Save a new one, or use metadata.`,
        )
      }
      const measured = changes.data === undefined ? {} : measure(changes.data)
      const artifact = {
        ...stored.artifact,
        ...changes,
        ...measured,
        updated_at: isoTime(this.clock.now()),
      }
      await this.backend.write({ records: [toRow({ ...stored, artifact })] })
      return artifact
    })
  }

  remove(id: string, caller: Caller | undefined): Promise<void> {
    return this.backend.lock(`artifact ${id}`, async () => {
      const stored = await this.require(id, caller)
      const children = await this.find({ parent_ids: [id], limit: 1 })
      if (children.length > 0)
        throw new ApflowError('conflict', `Artifact "${id}" has children. Delete them first.`)
      await this.removeAll([stored])
    })
  }

  /** The records go first: a crash in between leaves a spare file, never a broken artifact. */
  async removeAll(doomed: readonly StoredArtifact[]): Promise<void> {
    await this.backend.write({
      remove_records: doomed.map(({ artifact }) => ({ collection: ARTIFACTS, id: artifact.id })),
    })
    for (const { blob } of doomed) if (blob !== undefined) await this.blobs.remove(blob)
  }

  private async parentFor(
    fields: Fields,
    caller: Caller | undefined,
  ): Promise<StoredArtifact | undefined> {
    if (fields.parent_id == null) return undefined
    if (fields.hierarchy)
      throw invalid('Only a root artifact takes a hierarchy; children inherit it.')
    const parent = await this.require(fields.parent_id, caller)
    if (parent.artifact.level < DEEPEST_LEVEL) return parent
    throw new ApflowError('limit_exceeded', `Artifacts can be nested ${DEEPEST_LEVEL} levels deep.`)
  }

  private describe(
    known: {
      id: string
      fields: Fields
      measured: Measured
      parent?: StoredArtifact
      isText: boolean
    },
    binary: boolean,
    caller: Caller | undefined,
    origin: Origin | undefined,
  ): StoredArtifact {
    const { id, fields, measured, parent, isText } = known
    const level = parent ? parent.artifact.level + 1 : 0
    const level_labels = parent?.level_labels ?? fields.hierarchy?.level_labels
    const fallbackType = isText ? 'text/plain; charset=utf-8' : 'application/octet-stream'
    const guessedType =
      binary || fields.url ? lookup(fields.name ?? '') || fallbackType : 'application/json'
    const now = isoTime(this.clock.now())
    const artifact: Artifact = {
      id,
      name: fields.name ?? `artifact_${id}`,
      content_type: fields.content_type ?? guessedType,
      ...measured,
      binary,
      url: fields.url ?? null,
      chunk: fields.chunk ?? null,
      data: fields.data ?? null,
      metadata: fields.metadata ?? {},
      parent_id: parent?.artifact.id ?? null,
      level,
      level_label: level_labels?.[level] ?? null,
      hierarchy: parent?.artifact.hierarchy ?? fields.hierarchy?.name ?? null,
      user_id: parent ? parent.artifact.user_id : (caller?.user_id ?? null),
      run_id: origin?.run_id ?? null,
      task_id: origin?.task_id ?? null,
      download_path: `/api/v1/artifacts/${id}/$download`,
      created_at: now,
      updated_at: now,
    }
    return { artifact, level_labels }
  }

  private async upload(
    key: string,
    content: BinaryContent,
    signal?: AbortSignal,
  ): Promise<Measured> {
    const pieces = piecesOf(content)
    const limit = this.limits.artifact_bytes
    const hash = createHash('sha256')
    let size = 0
    async function* measured(): AsyncGenerator<Uint8Array> {
      for await (const piece of pieces) {
        signal?.throwIfAborted()
        const bytes = typeof piece === 'string' ? Buffer.from(piece) : piece
        if (!(bytes instanceof Uint8Array))
          throw invalid('A stream of content must give bytes or text.')
        size += bytes.length
        if (size > limit) throw limitExceeded('The artifact is too large', 'artifact_bytes', limit)
        hash.update(bytes)
        yield bytes
      }
    }
    await this.blobs.write(key, measured()).catch((error: unknown) => {
      if (!['ENOSPC', 'EDQUOT', 'EFBIG', 'EROFS'].includes(systemCode(error) ?? '')) throw error
      throw new ApflowError('unavailable', `The artifact could not be stored: ${messageOf(error)}`)
    })
    return { size, sha256: hash.digest('hex') }
  }
}
