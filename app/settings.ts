// The settings, in the shapes that the engine, the server and the commands take.
import type { AdapterOptions } from '../adapters/transport/options.js'
import type { ModelOptions } from '../executors/models/options.js'
import type { ClusterOptions, EngineOptions, Quotas } from '../src/core/engine-options.js'
import { invalid } from '../src/core/errors.js'
import type { Quota } from '../src/core/executor.js'
import { limitNames } from '../src/core/limits.js'
import type { SchedulerOptions } from '../src/scheduler/scheduler.js'
import type { LocalClient } from '../src/secrets/local-client.js'
import type { IssuerOptions } from './auth/issuer.js'
import { Config, type Layer } from './config/config.js'
import { currentPlaces, fileLayers, givenLayers, type Flags } from './config/layers.js'
import { userFolders, type Places } from './config/places.js'
import { PROVIDERS, providerSettings } from './config/schema.js'
import type { Gateway } from './gateway/gateway-core.js'
import type { ServerOptions } from './server/options.js'

export type { Flags }

export interface Settings {
  config: Config
  dataDir: string
  load: string[]
  /** For a command that only reads: if it holds the data folder, it starts no task. */
  idle?: boolean
  /** For a command or an MCP server: the runs that it starts use its provider keys, in any process. */
  client?: LocalClient
  /** For a server or an MCP server: it stays, so other processes can leave unfinished work to it. */
  isLongLived?: boolean
  /** For an MCP server whose host has quit: it asks no other process to give the folder up. */
  isLeaving?: boolean
  /** For a server: it logs each run, and counts the messages of sockets against its rate limit. */
  logsRuns?: boolean
  admit?: AdapterOptions['admit']
  /** For a command that fires schedules: it has the holder do so, for as long as it stays. */
  scheduler?: SchedulerOptions
  engine: Omit<EngineOptions, 'dataDir' | 'secrets' | 'scheduler'>
  models: ModelOptions
  server: Omit<ServerOptions, 'core'>
  /** The server that commands go to. */
  gateway: Gateway | undefined
}

const PRIVATE_RANGES = ['127.0.0.0/8', '::1', '10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16']

function quotasOf(config: Config): Quotas {
  const executors = new Map<string, Quota>()
  for (const [id, concurrency] of Object.entries(config.get('executor_concurrency') ?? {}))
    executors.set(id, { concurrency })
  for (const [id, rate] of Object.entries(config.get('executor_rate') ?? {}))
    executors.set(id, { ...executors.get(id), rate })
  const each_user = { concurrency: config.get('user_concurrency'), rate: config.get('user_rate') }
  return { executors: Object.fromEntries(executors), each_user }
}

/** A command takes only the tasks that no worker can; `asNode` makes more of it. */
function clusterOf(config: Config, flags: Flags): ClusterOptions | undefined {
  if (flags.coordinatorUrl !== undefined)
    throw invalid(
      'PostgreSQL is the coordinator. In place of --coordinator-url, give --database-url.',
    )
  const url = config.get('database_url')
  if (url !== undefined && url.toLowerCase() !== 'none')
    return {
      url,
      schema: config.get('database_schema'),
      role: 'standby',
      labels: config.get('node_labels'),
    }
  if (!config.get('cluster_enabled') && flags.distributedMode === undefined) return undefined
  throw invalid(
    `${flags.distributedMode ? '--distributed-mode' : 'APFLOW_CLUSTER_ENABLED'} needs a cluster. Set DATABASE_URL, or give --database-url.`,
  )
}

function engineOf(config: Config, flags: Flags): Settings['engine'] {
  const extensions = [...(config.get('extensions') ?? []), ...(config.get('extensions_ids') ?? [])]
  const ranges = config.get('rest_allow_private_urls') ? PRIVATE_RANGES : []
  return {
    cluster: clusterOf(config, flags),
    limits: Object.fromEntries(limitNames.map((name) => [name, config.get(`max_${name}`)])),
    quotas: quotasOf(config),
    encryptionKey: config.get('encryption_key'),
    outbound: { allow: [...(config.get('outbound_allow') ?? []), ...ranges] },
    extensions: extensions.length > 0 ? extensions : undefined,
    readOnly: config.get('read_only'),
    retentionDays: config.get('retention_days'),
    userBudget: config.get('user_budget'),
    healthTimeoutSeconds: config.get('health_timeout'),
  }
}

function modelsOf(config: Config): ModelOptions {
  const providers = config.providers.map((name) => {
    const [keyKey = '', urlKey = '', modelKey = ''] = Object.keys(providerSettings(name))
    const base_url = config.text(urlKey)
    if (base_url === undefined && !PROVIDERS.includes(name))
      throw invalid(`APFLOW_LLM_PROVIDERS names ${name}, so set ${urlKey.toUpperCase()}.`)
    return [name, { base_url, api_key: config.text(keyKey), model: config.text(modelKey) }] as const
  })
  return {
    providers: Object.fromEntries(providers),
    default_provider: config.get('llm_provider')?.toLowerCase(),
    prices: config.get('model_prices'),
  }
}

function issuerOf(config: Config): IssuerOptions | undefined {
  const jwksUrl = config.get('jwks_url')
  const issuer = config.get('jwt_issuer')
  const base = config.get('base_url')
  const audience = config.get('jwt_audience') ?? (base ? [base, `${base}/mcp`] : [])
  if (jwksUrl === undefined && issuer === undefined && !config.get('jwt_audience')) return undefined
  if (jwksUrl && issuer && audience.length > 0)
    return { jwksUrl, issuer, audience, algorithms: config.get('jwks_algorithms') }
  throw invalid(
    'An outside issuer needs APFLOW_JWKS_URL, APFLOW_JWT_ISSUER, and APFLOW_JWT_AUDIENCE or APFLOW_BASE_URL.',
  )
}

function mqttOf(config: Config): ServerOptions['mqtt'] {
  const url = config.get('mqtt_url')
  if (url === undefined) return undefined
  const protocolVersion = config.get('mqtt_version') === '5' ? 5 : 4
  return {
    url,
    protocolVersion,
    prefix: config.get('mqtt_prefix'),
    clientId: config.get('mqtt_client_id'),
  }
}

function serverOf(config: Config, { insecure }: Flags): Settings['server'] {
  return {
    host: config.get('api_host'),
    port: config.get('api_port'),
    insecure,
    baseUrl: config.get('base_url'),
    trustProxy: config.get('trust_proxy'),
    allowedHosts: config.get('allowed_hosts'),
    corsOrigins: [
      ...(config.get('cors_origins') ?? []),
      ...(config.get('cors_allow_all') ? ['*'] : []),
    ],
    rateLimit: config.get('rate_limit'),
    jwtSecret: config.get('jwt_secret'),
    jwtAlgorithm: config.get('jwt_algorithm'),
    issuer: issuerOf(config),
    triggers: {
      allowedAddresses: config.get('webhook_allowed_ips'),
      perMinute: config.get('webhook_rate_limit'),
    },
    requestBytes: config.get('max_request_bytes'),
    mqtt: mqttOf(config),
    mcp: { waitSeconds: config.get('mcp_wait'), tools: config.get('mcp_tools') },
  }
}

export function schedulerOf(config: Config): SchedulerOptions {
  return {
    max_concurrent: config.get('scheduler_max_concurrent'),
    task_timeout: config.get('scheduler_timeout'),
  }
}

function gatewayOf(config: Config): Gateway | undefined {
  const url = config.get('api_server_url')
  const isToldLocal = (['use_local_db', 'data_dir', 'database_url'] as const).some((key) =>
    config.isFlag(key),
  )
  if (isToldLocal && config.isFlag('api_server_url'))
    throw invalid(
      '--url names a server, so it cannot go with --local-only, --data-dir or --database-url.',
    )
  const prefersLocal = config.get('use_local_db') || !config.get('auto_use_api_if_configured')
  if (!url || isToldLocal || (prefersLocal && !config.isFlag('api_server_url'))) return undefined
  return {
    url,
    token: config.get('api_auth_token'),
    timeoutSeconds: config.get('api_timeout'),
    retries: config.get('api_retry_count'),
  }
}

export function settingsFrom(layers: readonly Layer[], flags: Flags = {}): Settings {
  const config = new Config(layers)
  return {
    config,
    dataDir: config.get('data_dir') ?? userFolders.data,
    load: flags.load ?? [],
    engine: engineOf(config, flags),
    models: modelsOf(config),
    server: serverOf(config, flags),
    gateway: gatewayOf(config),
  }
}

/** Reads the files, under the flags and the environment as they are now. It can be called again. */
export function settingsReader(flags: Flags): { places: Places; read: () => Promise<Settings> } {
  const given = givenLayers(flags)
  const places = currentPlaces()
  return {
    places,
    read: async () => settingsFrom([...given, ...(await fileLayers(places))], flags),
  }
}

export async function readSettings(flags: Flags): Promise<Settings> {
  const settings = await settingsReader(flags).read()
  for (const warning of settings.config.warnings) console.error(`apflow: warning: ${warning}`)
  return settings
}
