// A video may be ready long after its tool call, and after its host has quit. So what is to be saved
// is noted in a file for each run, and any process with that folder can finish the job. The notes are
// not kept in the run, where a caller on the network could write them too.
import { randomUUID } from 'node:crypto'
import { mkdir, readdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Core } from '../../../src/core/core.js'
import { ApflowError, messageOf } from '../../../src/core/errors.js'
import { parseOwn } from '../../../src/core/json.js'
import type { Run } from '../../../src/core/model/run.js'
import { writeArtifact, type Destination } from './write-file.js'

const KEPT_MS = 30 * 24 * 3600 * 1000

/** Where the artifacts of one task go. */
export interface PendingSave extends Destination {
  task_id: string
}

/** What became of one artifact. */
export type SaveOutcome = { workspace: string } & ({ path: string } | { error: string })

interface SaveRecord {
  saves: PendingSave[]
  /** By artifact id. */
  outcomes: Record<string, SaveOutcome>
  /** Those whose tasks made nothing. A resumed run takes them over. */
  unused: PendingSave[]
}

type Stage = 'pending' | 'done'

/** Writes the files that tool calls asked for with `output_path`, once their runs have ended. */
export class PendingSaves {
  private readonly finishing = new Map<string, Promise<SaveRecord | undefined>>()
  private readonly watched = new Set<string>()
  private readonly stopper = new AbortController()
  private lastStart: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly core: Core,
    private readonly folder: string,
  ) {}

  /** Called before a run is started, so that a folder which cannot be written costs nothing. */
  async prepare(): Promise<void> {
    for (const stage of ['pending', 'done'])
      await mkdir(join(this.folder, stage), { recursive: true, mode: 0o700 })
  }

  /**
   * Lets one call at a time check its paths, start its run and note its saves. A path is thus
   * reserved from its check on, and is free again if the run does not start.
   */
  exclusively<Result>(start: () => Promise<Result>): Promise<Result> {
    const started = this.lastStart.then(start)
    this.lastStart = started.catch(() => undefined)
    return started
  }

  async add(runId: string, saves: PendingSave[]): Promise<void> {
    await this.write('pending', runId, { saves, outcomes: {}, unused: [] })
    this.watch(runId)
  }

  /** The run that is still making this file, if one is. One that has ended writes the file first. */
  async runMaking(workspace: string, path: string): Promise<string | undefined> {
    const isThatFile = (save: PendingSave): boolean =>
      !save.isFolder && save.workspace === workspace && save.path === path
    for (const runId of await this.runIds('pending')) {
      const { saves = [] } = (await this.read('pending', runId)) ?? {}
      const run = saves.some(isThatFile) ? await this.findRun(runId) : undefined
      if (run?.completed_at === null) return runId
      if (run) await this.finish(run)
    }
    return undefined
  }

  /** Writes the files of an ended run, unless that has been done, and says what became of them. */
  finish(run: Run): Promise<SaveRecord | undefined> {
    const finishing =
      this.finishing.get(run.id) ??
      this.writeFiles(run).finally(() => this.finishing.delete(run.id))
    this.finishing.set(run.id, finishing)
    return finishing
  }

  /** Finishes the runs that have ended, and watches the others. Any process may have noted them. */
  async catchUp(): Promise<void> {
    for (const runId of await this.runIds('pending')) {
      const run = await this.findRun(runId)
      if (!run) await this.removeIfOld('pending', runId)
      else if (run.completed_at === null) this.watch(runId)
      else await this.finish(run)
    }
    for (const runId of await this.runIds('done')) await this.removeIfOld('done', runId)
  }

  /** Stops watching, and resolves once the files that are being written are whole. */
  async close(): Promise<void> {
    this.stopper.abort()
    await Promise.allSettled(this.finishing.values())
  }

  private watch(runId: string): void {
    const { signal } = this.stopper
    if (this.watched.has(runId) || signal.aborted) return
    const follow = async (): Promise<void> => {
      for await (const event of this.core.subscribe(runId, { signal })) {
        const run = event.final && (await this.findRun(runId))
        if (run) await this.finish(run)
      }
    }
    this.watched.add(runId)
    // After a failure the note stays, for the next look at the run or the next process.
    void follow()
      .catch(() => undefined)
      .finally(() => this.watched.delete(runId))
  }

  private async writeFiles(run: Run): Promise<SaveRecord | undefined> {
    const record = await this.read('pending', run.id)
    if (!record) return this.read('done', run.id)
    for (const save of record.saves) {
      const { workspace, task_id } = save
      const made = run.artifacts.filter((artifact) => artifact.task_id === task_id)
      if (made.length === 0) record.unused.push(save)
      for (const [index, artifact] of made.entries()) {
        record.outcomes[artifact.id] = await writeArtifact(this.core, artifact, save, index).then(
          (path) => ({ workspace, path }),
          (error: unknown) => {
            if (error instanceof ApflowError && error.code === 'unavailable') throw error
            return { workspace, error: messageOf(error) }
          },
        )
      }
    }
    await this.write('done', run.id, record)
    await rm(this.fileOf('pending', run.id), { force: true })
    return record
  }

  /** The folder may also hold the notes of runs on another server. */
  private findRun(run_id: string): Promise<Run | undefined> {
    return this.core.handleStatus({ run_id, include_tasks: false }).catch((error: unknown) => {
      if (error instanceof ApflowError && error.code === 'not_found') return undefined
      throw error
    })
  }

  private fileOf(stage: Stage, runId: string): string {
    return join(this.folder, stage, `${encodeURIComponent(runId)}.json`)
  }

  private async runIds(stage: Stage): Promise<string[]> {
    const names = await readdir(join(this.folder, stage)).catch(() => [])
    return names.flatMap((name) => /^([\w-]+)\.json$/.exec(name)?.[1] ?? [])
  }

  private read(stage: Stage, runId: string): Promise<SaveRecord | undefined> {
    return readFile(this.fileOf(stage, runId), 'utf8')
      .then((text) => parseOwn<SaveRecord>(text))
      .catch(() => undefined)
  }

  private async write(stage: Stage, runId: string, record: SaveRecord): Promise<void> {
    const draft = join(this.folder, stage, `${randomUUID()}.tmp`)
    await writeFile(draft, JSON.stringify(record), { mode: 0o600, flush: true })
    await rename(draft, this.fileOf(stage, runId))
  }

  private async removeIfOld(stage: Stage, runId: string): Promise<void> {
    const file = this.fileOf(stage, runId)
    const stats = await stat(file).catch(() => undefined)
    if (stats && stats.mtimeMs < Date.now() - KEPT_MS) await rm(file, { force: true })
  }
}
