// What a command or an MCP server tells the engine about itself, so that its runs use its keys.
import { z } from 'zod'
import { modelOptionsSchema } from '../../executors/models/options.js'
import type { LocalClient } from '../../src/secrets/local-client.js'
import type { Settings } from '../settings.js'

export const localClientSchema = z.object({
  kind: z.enum(['mcp', 'command']),
  models: modelOptionsSchema.omit({ prices: true }).optional(),
})

export function localClientOf(
  kind: LocalClient['kind'],
  { models, engine }: Settings,
): LocalClient {
  // A cluster without an encryption key cannot store a credential, so its nodes use their own.
  if (engine.cluster && engine.encryptionKey === undefined) return { kind }
  const setUp = Object.entries(models.providers ?? {}).filter(
    ([, { api_key, base_url }]) => api_key ?? base_url,
  )
  if (setUp.length === 0) return { kind }
  const { default_provider } = models
  return { kind, models: { providers: Object.fromEntries(setUp), default_provider } }
}
