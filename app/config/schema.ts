// Every setting, once. Its key is its name in config.cli.yaml; its variable is APFLOW_ and the key.
import { defaultLimits, type LimitName } from '../../src/core/limits.js'
import {
  brokerUrl,
  databaseUrl,
  dockerHost,
  labels,
  listOf,
  longSecret,
  number,
  oneOf,
  origin,
  pairsOf,
  path,
  paths,
  price,
  rate,
  text,
  url,
  whole,
  yesOrNo,
  type Kind,
} from './kinds.js'

export interface Setting<Value = unknown> {
  kind: Kind<Value>
  about: string
  default?: string
  /** In place of `APFLOW_<KEY>`. The first that is set counts. */
  variables?: readonly string[]
  /** Further keys that mean this one. */
  aliases?: readonly string[]
  flag?: string
  secret?: true
  /** The setting that says where this credential goes. */
  sentTo?: string
  /** A running server takes a change over. */
  live?: true
}

export const HMAC_ALGORITHMS = ['HS256', 'HS384', 'HS512'] as const
const KEY_ALGORITHMS = [
  'RS256',
  'RS384',
  'RS512',
  'PS256',
  'PS384',
  'PS512',
  'ES256',
  'ES384',
  'ES512',
  'EdDSA',
] as const
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const

function limit(name: LimitName, about: string): Setting<number> {
  return { kind: whole(1), about, default: String(defaultLimits[name]) }
}

const server = {
  api_host: {
    kind: text,
    about: 'The address to listen on.',
    default: '127.0.0.1',
    flag: '--host',
  },
  api_port: {
    kind: whole(0, 65_535),
    about: 'The port; 0 takes a free one.',
    default: '8000',
    flag: '--port',
  },
  base_url: { kind: url, about: 'The public URL, behind a proxy.' },
  trust_proxy: {
    kind: listOf(text),
    about:
      'Addresses or CIDRs of proxies whose `X-Forwarded-` headers are believed, or `loopback`.',
  },
  allowed_hosts: { kind: listOf(text), about: 'Further names for the Host check.', live: true },
  cors_origins: {
    kind: listOf(origin),
    about: 'Web pages that may call the server, with cookies.',
    live: true,
  },
  cors_allow_all: {
    kind: yesOrNo,
    about: 'Any page may call it, without cookies.',
    default: '0',
    live: true,
  },
  rate_limit: { kind: rate, about: 'Requests/seconds for each caller.', live: true },
  read_only: {
    kind: yesOrNo,
    about: 'Callers can run flows and stored tasks, but define none.',
    default: '0',
    flag: '--read-only',
  },
  a2a_default_skill: { kind: text, about: 'The executor that gets A2A messages of plain text.' },
  agent_card: { kind: path, about: 'A file with fields for the agent card.' },
  mcp_wait: {
    kind: number(0, 86_400),
    about: 'Seconds that an MCP call waits before it gives a handle.',
    default: '25',
  },
  mcp_tools: {
    kind: listOf(text),
    about: 'The MCP tools to offer, with `*` for any characters, or `essentials`.',
  },
} satisfies Record<string, Setting>

const authentication = {
  jwt_secret: {
    kind: longSecret,
    about: 'Requires tokens that are signed with it.',
    secret: true,
    live: true,
  },
  jwt_algorithm: {
    kind: oneOf(HMAC_ALGORITHMS),
    about: 'The one algorithm that goes with the secret.',
    default: 'HS256',
    live: true,
  },
  jwks_url: { kind: url, about: 'Requires tokens of an outside issuer, whose keys are here.' },
  jwks_algorithms: {
    kind: listOf(oneOf(KEY_ALGORITHMS)),
    about: 'The algorithms that go with those keys.',
    default: 'RS256,ES256',
  },
  jwt_issuer: { kind: text, about: "The `iss` of that issuer's tokens." },
  jwt_audience: {
    kind: listOf(text),
    about: 'Their `aud`. Default: `base_url`, and that with `/mcp`.',
  },
  accounts: {
    kind: yesOrNo,
    about: 'Serves `/auth/login` and the routes around it.',
    default: '0',
  },
} satisfies Record<string, Setting>

const mqtt = {
  mqtt_url: {
    kind: brokerUrl,
    about: "Also serves through this broker. It holds the server's own login.",
    secret: true,
  },
  mqtt_prefix: { kind: text, about: 'What its topics start with.', default: 'apflow' },
  mqtt_client_id: {
    kind: text,
    about: 'The broker keeps requests under it. Default: made from the prefix and `node_id`.',
  },
  mqtt_version: { kind: oneOf(['5', '3.1.1']), about: '`5` or `3.1.1`.', default: '5' },
} satisfies Record<string, Setting>

const gateway = {
  api_server_url: {
    kind: url,
    about: 'Commands go to this server.',
    variables: ['APFLOW_API_SERVER', 'APFLOW_API_SERVER_URL'],
    aliases: ['api_server', 'api_url'],
    flag: '--url',
  },
  api_auth_token: {
    kind: text,
    about: 'The token for it.',
    variables: ['APFLOW_API_AUTH_TOKEN', 'APFLOW_ADMIN_AUTH_TOKEN'],
    aliases: ['admin_auth_token', 'api_token', 'token'],
    secret: true,
    sentTo: 'api_server_url',
  },
  api_timeout: {
    kind: number(0.01, 86_400),
    about: 'Seconds to wait for an answer.',
    default: '30',
  },
  api_retry_count: {
    kind: whole(0, 10),
    about: 'Further tries, after 1, 2, 4 … seconds.',
    default: '3',
    aliases: ['api_retry_attempts'],
  },
  api_fallback: {
    kind: yesOrNo,
    about: 'Use the local data, with a warning, if the server cannot be reached.',
    default: '0',
  },
  auto_use_api_if_configured: {
    kind: yesOrNo,
    about: 'With 0, the server is used only with `--url`.',
    default: '1',
  },
  use_local_db: {
    kind: yesOrNo,
    about: 'Use the local data whatever else is set.',
    default: '0',
    flag: '--local-only',
  },
} satisfies Record<string, Setting>

const tasks = {
  data_dir: {
    kind: path,
    about: "Where data is kept. Default: the user's data folder.",
    flag: '--data-dir',
  },
  shutdown_grace: {
    kind: number(0, 86_400),
    about: 'Seconds that running tasks get to end when `serve` or `worker` stops.',
    default: '10',
  },
  retention_days: {
    kind: number(0.00001),
    about: 'Removes ended runs after this long. Default: never.',
  },
  encryption_key: {
    kind: longSecret,
    about: 'Encrypts stored credentials. Default: a key in the data folder.',
    secret: true,
  },
  extensions: { kind: listOf(text), about: 'The only executors, extensions and plugins to offer.' },
  extensions_ids: { kind: listOf(text), about: 'Adds to `extensions`.' },
  outbound_allow: {
    kind: listOf(text),
    about: 'Private hosts, addresses and CIDRs that tasks may reach.',
  },
  rest_allow_private_urls: {
    kind: yesOrNo,
    about: 'Adds loopback and the private ranges, but not link-local ones.',
    default: '0',
  },
  user_concurrency: { kind: whole(1), about: 'Tasks of one user that run at once.' },
  user_rate: { kind: rate, about: 'Attempts/seconds for one user.' },
  executor_concurrency: {
    kind: pairsOf(whole(1), 'rest_executor=8'),
    about: 'Such as `rest_executor=8`.',
  },
  executor_rate: {
    kind: pairsOf(rate, 'rest_executor=10/1'),
    about: 'Such as `rest_executor=10/1`.',
  },
} satisfies Record<string, Setting>

const integrations = {
  stdio_allow_command: {
    kind: yesOrNo,
    about: 'Lets tasks run programs: commands, Python, MLproject models and MCP servers.',
    default: '0',
  },
  stdio_command_whitelist: {
    kind: listOf(text),
    about: 'The only programs that they may start, without a shell.',
  },
  python: { kind: text, about: 'The interpreter of `python_executor`.', default: 'python3' },
  allow_files: {
    kind: paths,
    about: 'Folders whose files tasks may name: keys, protos, tables, DuckDB files, volumes.',
  },
  ssh_known_hosts: { kind: path, about: 'Host keys for SSH tasks that give none.' },
  docker_host: {
    kind: dockerHost,
    about: 'Switches `docker_executor` on, such as `unix:///var/run/docker.sock`.',
  },
  docker_images: {
    kind: listOf(text),
    about: 'The only images that it may run, with `*` for any characters.',
  },
  kubernetes_url: {
    kind: url,
    about: 'Switches `kubernetes_executor` on: the API server, or `kubectl proxy`.',
  },
  kubernetes_token_file: { kind: path, about: 'Its bearer token.' },
  kubernetes_ca_file: { kind: path, about: 'The certificate that it is signed by.' },
  kubernetes_namespaces: {
    kind: listOf(text),
    about: 'Those that tasks may use; the first is their default.',
    default: 'default',
  },
  spark_submit: { kind: text, about: 'Switches `spark_executor` on: the path of `spark-submit`.' },
  from_email: {
    kind: text,
    about: 'The sender of emails that name none.',
    variables: ['FROM_EMAIL'],
  },
  resend_api_key: {
    kind: text,
    about: "The server's key for Resend.",
    variables: ['RESEND_API_KEY'],
    secret: true,
    sentTo: 'resend_base_url',
  },
  resend_base_url: { kind: url, about: 'Its URL.', variables: ['RESEND_BASE_URL'] },
  smtp_host: {
    kind: text,
    about: 'The mail server for emails that name none.',
    variables: ['SMTP_HOST'],
  },
  smtp_port: {
    kind: whole(1, 65_535),
    about: 'Its port.',
    default: '587',
    variables: ['SMTP_PORT'],
  },
  smtp_username: { kind: text, about: 'The login there.', variables: ['SMTP_USERNAME'] },
  smtp_password: {
    kind: text,
    about: 'Its password.',
    variables: ['SMTP_PASSWORD'],
    secret: true,
    sentTo: 'smtp_host',
  },
} satisfies Record<string, Setting>

const cluster = {
  database_url: {
    kind: databaseUrl,
    about:
      'Keeps everything in this PostgreSQL, and not in the data folder. `none` turns that off.',
    variables: ['APFLOW_DATABASE_URL', 'DATABASE_URL'],
    flag: '--database-url',
    secret: true,
  },
  database_schema: { kind: text, about: 'The schema to use there.', default: 'apflow' },
  cluster_enabled: {
    kind: yesOrNo,
    about: 'Refuses to start without `database_url`.',
    default: '0',
  },
  node_id: {
    kind: text,
    about: "Of `serve` or `worker`. Default: the machine's name with a random ending.",
    flag: '--node-id',
  },
  node_role: {
    kind: oneOf(['worker', 'api'], { auto: 'worker', leader: 'worker', observer: 'api' }),
    about: 'With `api`, `serve` leaves tasks to other nodes.',
    default: 'worker',
    flag: '--role',
  },
  node_labels: {
    kind: labels,
    about: 'What placement can ask for, such as `gpu,memory_gb=32`.',
    flag: '--labels',
  },
} satisfies Record<string, Setting>

const limits = {
  max_request_bytes: limit('request_bytes', 'One request.'),
  max_result_bytes: limit('result_bytes', 'One result or step value.'),
  max_json_depth: limit('json_depth', 'Nesting in either.'),
  max_run_bytes: {
    kind: whole(1),
    about:
      'What one run keeps in memory, beside its [large values](data.md#large-values). Default: a quarter of the heap, at most 400 MiB.',
  },
  max_read_bytes: {
    kind: whole(1),
    about:
      'Large values that one task or reply reads at once. Default: an eighth of the heap, at most 400 MiB.',
  },
  max_tasks_per_run: limit('tasks_per_run', 'Spawned tasks included.'),
  max_waiting_tasks: limit('waiting_tasks', 'Unfinished tasks of all runs.'),
  max_concurrency: {
    ...limit('concurrency', 'Tasks running at once in one process; the rest queue.'),
    flag: '--concurrency',
  },
  max_event_bytes: limit(
    'event_bytes',
    'Logs, deltas and progress of one run; the rest are dropped, with a warning.',
  ),
  max_artifact_bytes: limit('artifact_bytes', 'One artifact.'),
  max_recoveries: limit('recoveries', 'Crashes that one task may be running through.'),
} satisfies Record<`max_${LimitName}`, Setting>

const models = {
  llm_provider: { kind: text, about: 'The provider to prefer.', live: true },
  llm_providers: {
    kind: listOf(text),
    about: 'Further providers that are compatible with OpenAI.',
    live: true,
  },
  model_prices: {
    kind: pairsOf(price, 'gpt-4o=2.5/10'),
    about: 'USD for a million tokens in and out, such as `gpt-4o=2.5/10`.',
    live: true,
  },
  user_budget: { kind: number(0), about: 'What each user may spend in all, in USD.' },
} satisfies Record<string, Setting>

const scheduling = {
  scheduler: { kind: yesOrNo, about: 'Whether `serve` fires schedules.', default: '1' },
  scheduler_max_concurrent: {
    kind: whole(1),
    about: 'Scheduled runs under way at once. Default: no limit.',
    flag: '--max-concurrent',
  },
  scheduler_timeout: {
    kind: number(0.001, 1e10),
    about: 'Seconds for an attempt of a scheduled task that sets no timeout.',
  },
  webhook_secret: {
    kind: longSecret,
    about: 'Signs calls to `/webhook/trigger`.',
    secret: true,
    live: true,
  },
  webhook_allowed_ips: {
    kind: listOf(text),
    about: 'The only addresses and CIDRs that may make them.',
  },
  webhook_rate_limit: {
    kind: whole(0),
    about: 'How many one address may make in a minute; 0 is no limit.',
    default: '0',
  },
} satisfies Record<string, Setting>

const observability = {
  log_level: {
    kind: oneOf(LOG_LEVELS, { warning: 'warn', critical: 'error', trace: 'debug' }),
    about: '`debug`, `info`, `warn`, `error` or `silent`.',
    default: 'info',
    variables: ['APFLOW_LOG_LEVEL', 'LOG_LEVEL'],
    flag: '--log-level',
    live: true,
  },
  health_timeout: {
    kind: number(0.01, 3600),
    about: 'Seconds that a health check may take.',
    default: '3',
  },
  otlp_endpoint: {
    kind: url,
    about: 'An OpenTelemetry collector to send traces to, over HTTP.',
    variables: ['APFLOW_OTLP_ENDPOINT', 'OTEL_EXPORTER_OTLP_ENDPOINT'],
  },
  service_name: {
    kind: text,
    about: 'The name of this server in traces.',
    default: 'apflow',
    variables: ['OTEL_SERVICE_NAME'],
  },
} satisfies Record<string, Setting>

export const sections: Record<string, Record<string, Setting>> = {
  Server: server,
  Authentication: authentication,
  MQTT: mqtt,
  Gateway: gateway,
  'Data and tasks': tasks,
  'Other systems': integrations,
  Cluster: cluster,
  Limits: limits,
  Models: models,
  Scheduling: scheduling,
  Observability: observability,
}

export const schema = {
  ...server,
  ...authentication,
  ...mqtt,
  ...gateway,
  ...tasks,
  ...integrations,
  ...cluster,
  ...limits,
  ...models,
  ...scheduling,
  ...observability,
}

export type Key = keyof typeof schema

export const PROVIDERS = ['openrouter', 'openai', 'anthropic', 'gemini', 'ollama', 'vllm']

/** The three settings that each model provider has. */
export function providerSettings(provider: string): Record<string, Setting<string>> {
  const name = provider.toLowerCase().replaceAll(/\W/g, '_')
  const entry = (suffix: string, setting: Setting<string>): [string, Setting<string>] => {
    const key = `${name}_${suffix}`
    return [key, { ...setting, variables: [key.toUpperCase()], live: true }]
  }
  return Object.fromEntries([
    entry('api_key', {
      kind: text,
      about: "The server's key for a provider.",
      secret: true,
      sentTo: `${name}_base_url`,
    }),
    entry('base_url', { kind: url, about: 'Its URL.' }),
    entry('model', { kind: text, about: 'Its chat model, for tasks that name none.' }),
  ])
}

export const SECRET_PREFIX = 'secret_'

export function secretSetting(name: string): Setting<string> {
  const about = `What tasks read as \`\${secrets.${name}}\`.`
  return { kind: text, about, variables: [`APFLOW_SECRET_${name}`], secret: true, live: true }
}

/** Settings of Python apflow that mean nothing here, and why. */
export const withoutEffect: Record<string, string> = {
  api_protocol: 'every protocol is served at once',
  enable_docs: '/docs and /openapi.json show no data, and are always served',
  enable_system_routes: 'every route takes every operation',
  demo_sleep_scale: 'demo runs do not sleep',
  api_retry_backoff: 'retries wait 1, 2, 4 … seconds',
}
