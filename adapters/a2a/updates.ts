// A run's events as A2A updates, for streams and for push.
import type { StreamResponse } from '@a2a-js/sdk'
import type { Run, RunEvent } from '../../src/core/model/run.js'
import { savedArtifact } from './artifacts.js'
import { artifactUpdate, statusUpdate } from './responses.js'
import type { Piece } from './sent-text.js'
import { viewAt } from './task.js'
import type { Source } from './view.js'

/** The id of the artifact for a task's streamed text, if the client is to see that text. */
export function textArtifactId(run: Run, task_id: string, source: Source): string | undefined {
  return viewAt(source).textArtifact(run, task_id, '')?.artifactId
}

export function textUpdates(
  run: Run,
  task_id: string,
  { text, append }: Piece,
  source: Source,
): StreamResponse[] {
  const artifact = viewAt(source).textArtifact(run, task_id, text)
  return artifact ? [artifactUpdate(run, artifact, append, false)] : []
}

export function pieceOf({ text = '', offset = 0 }: RunEvent): Piece {
  return { text, append: offset > 0 }
}

/** For an event that is neither a delta nor the last. Those two depend on the text that a client has. */
export async function updatesFor(
  event: RunEvent,
  run: Run,
  source: Source,
): Promise<StreamResponse[]> {
  const view = viewAt(source)
  const { artifact } = event
  if (artifact) {
    const { index, last = false } = artifact.chunk ?? { index: 0, last: true }
    const saved = await savedArtifact(artifact, view.partType(artifact, run), source)
    return [artifactUpdate(run, saved, index > 0, last)]
  }
  const status = view.statusAt(event, run)
  return status ? [statusUpdate(run, status)] : []
}
