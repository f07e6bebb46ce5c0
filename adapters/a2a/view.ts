// How a run is shown. The root URL and a skill's own URL each have a view.
import type { Artifact, StreamResponse, TaskStatus } from '@a2a-js/sdk'
import type { ArtifactInfo } from '../../src/artifacts/artifact.js'
import type { Caller } from '../../src/core/caller.js'
import type { Core } from '../../src/core/core.js'
import type { MessagePart } from '../../src/core/model/message.js'
import type { Run, RunEvent } from '../../src/core/model/run.js'

/** Where a client is connected, and with which rights its runs are read. */
export interface Source {
  core: Core
  caller?: Caller | undefined
  /** Of the root, also when the client is at a skill's URL. */
  baseUrl: string
  /** Set at a skill's own URL. */
  skill?: string | undefined
}

export type Channel = 'stream' | 'push'

export interface View {
  /** How long a stream holds back its first event, in case the reply turns out to be a single one. */
  holdMs: number
  status(run: Run): TaskStatus
  /** The status that an event other than the last stands for, if it stands for one. */
  statusAt(event: RunEvent, run: Run): TaskStatus | undefined
  /** The artifacts for the result and for streamed text. */
  ownArtifacts(run: Run): Artifact[]
  /** The artifact that carries a piece of a task's streamed text, if the client is to see it. */
  textArtifact(run: Run, task_id: string, text: string): Artifact | undefined
  /** The kind of part for a saved artifact that is small enough to be sent inline. */
  partType(info: ArtifactInfo, run: Run): Exclude<MessagePart['type'], 'url'>
  /** Whether the run has an answer that a stream must send as an update of its own, at the end. */
  endsWithAnswer(run: Run): boolean
  /** The last updates of an ended run, given the text that the client has, by artifact id. */
  ending(run: Run, sent: ReadonlyMap<string, string>, channel: Channel): StreamResponse[]
}
