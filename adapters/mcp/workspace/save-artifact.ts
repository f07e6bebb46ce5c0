import type { CallToolResult } from '@modelcontextprotocol/server'
import { z } from 'zod'
import { artifactIdIn } from '../../../src/artifacts/links.js'
import { ApflowError, invalid, messageOf, systemCode } from '../../../src/core/errors.js'
import { parseOrThrow } from '../../../src/core/issues.js'
import type { JsonObject } from '../../../src/core/json.js'
import { jsonResult } from '../blocks.js'
import type { Client } from '../options.js'
import { noWorkspace } from './file-arguments.js'
import { destinationOf, writeArtifact } from './write-file.js'

const params = z.object({
  artifact_id: z.string(),
  output_path: z.string(),
  overwrite: z.boolean().default(false),
})

/** The tool `save_artifact`. */
export async function saveArtifact(given: JsonObject, client: Client): Promise<CallToolResult> {
  const { core, caller, workspace } = client
  if (!workspace) throw noWorkspace('save_artifact', client, 'Give the user the link instead.')
  const {
    artifact_id: named,
    output_path,
    overwrite,
  } = parseOrThrow(params, given, 'save_artifact')
  const artifact_id = artifactIdIn(named) ?? named
  const artifact = await core.call('artifacts.get', { artifact_id }, caller)
  if (artifact.url !== null)
    throw invalid(`"${artifact.name}" is not stored here. Download it from ${artifact.url}`)
  const destination = await destinationOf(workspace, output_path, overwrite)
  const saved_to = await writeArtifact(core, artifact, destination).catch((error: unknown) => {
    if (error instanceof ApflowError || !systemCode(error)) throw error
    throw new ApflowError('unavailable', `The file could not be written: ${messageOf(error)}`)
  })
  return jsonResult({ artifact_id, saved_to })
}
