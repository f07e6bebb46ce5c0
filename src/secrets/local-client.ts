/** Where one provider is reached, and with which key. */
export interface ProviderAccess {
  api_key?: string | undefined
  base_url?: string | undefined
  model?: string | undefined
}

/** The model providers that are set up in one process. */
export interface ProviderSettings {
  providers: Record<string, ProviderAccess>
  default_provider?: string | undefined
}

/**
 * An `apflow` process of the operator that starts runs, which another process may execute. Its base
 * URLs are trusted, so this is never read from the params or headers of a request.
 */
export interface LocalClient {
  /** `mcp` serves a host on standard input and output, and `command` was run in a terminal. */
  kind: 'mcp' | 'command'
  /** Left out if it has no provider set up. */
  models?: ProviderSettings | undefined
}
