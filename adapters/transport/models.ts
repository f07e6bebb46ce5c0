// The shapes that have a name of their own in OpenAPI and in GraphQL.
import { z } from 'zod'
import { artifactInfoSchema, artifactSchema } from '../../src/artifacts/artifact.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { messageSchema } from '../../src/core/model/message.js'
import { nodeSchema } from '../../src/core/model/node.js'
import {
  eventTypeSchema,
  inputRequestSchema,
  runEventSchema,
  runSchema,
  runSummarySchema,
} from '../../src/core/model/run.js'
import { dependencySchema, statusSchema, taskSchema } from '../../src/core/model/task.js'
import { artifactTreeSchema } from '../../src/core/operations/artifacts.js'
import { executeReplySchema } from '../../src/core/operations/run-reply.js'
import { executorInfoSchema } from '../../src/core/operations/system.js'
import { taskTreeSchema } from '../../src/core/operations/task-queries.js'
import { generationSchema } from '../../src/spending/generation.js'

export const models: Record<string, z.ZodType> = {
  Status: statusSchema,
  Task: taskSchema,
  TaskTree: taskTreeSchema,
  Dependency: dependencySchema,
  Run: runSchema,
  RunSummary: runSummarySchema,
  RunEvent: runEventSchema,
  EventType: eventTypeSchema,
  InputRequest: inputRequestSchema,
  Message: messageSchema,
  ExecuteReply: executeReplySchema,
  Artifact: artifactSchema,
  ArtifactInfo: artifactInfoSchema,
  ArtifactTree: artifactTreeSchema,
  Executor: executorInfoSchema,
  Generation: generationSchema,
  ClusterNode: nodeSchema,
}

export function objectAt(holder: unknown, key: string): JsonObject {
  const value = isObject(holder) ? holder[key] : undefined
  return isObject(value) ? value : {}
}

/** The JSON Schemas of several results, which refer to the named shapes as `#/$defs/Name`. */
export function describeResults(
  results: Record<string, z.ZodType>,
  named = models,
): { results: JsonObject; named: JsonObject } {
  const metadata = z.registry<{ id: string }>()
  for (const [id, schema] of Object.entries(named)) metadata.add(schema, { id })
  const described = z.toJSONSchema(z.object(results), {
    metadata,
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      const { description } = z.globalRegistry.get(zodSchema) ?? {}
      if (description) jsonSchema.description = description
      // A later release may add fields.
      if (jsonSchema.additionalProperties === false) delete jsonSchema.additionalProperties
      delete jsonSchema.id
    },
  })
  return { results: objectAt(described, 'properties'), named: objectAt(described, '$defs') }
}
