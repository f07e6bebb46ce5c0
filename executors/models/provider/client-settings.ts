// How the providers of the process that started a run combine with those of the one that executes it.
import type { ProviderSettings } from '../../../src/secrets/local-client.js'
import type { Settings } from '../options.js'
import { settingsOf } from './catalog.js'

/**
 * A provider's key and base URL are always taken from the same process, so that neither side's key
 * reaches the other's URL. The client's pair is used, unless only the server has a key.
 */
export function withClientSettings(server: Settings, client?: ProviderSettings): Settings {
  if (!client) return server
  const providers = Object.entries(client.providers).map(([name, theirs]) => {
    const ours = settingsOf(server, name)
    const { api_key, base_url } = theirs.api_key || !ours.api_key ? theirs : ours
    return [name, { api_key, base_url, model: theirs.model ?? ours.model }] as const
  })
  return {
    ...server,
    providers: { ...server.providers, ...Object.fromEntries(providers) },
    default_provider: client.default_provider ?? server.default_provider,
  }
}
