import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { didYouMean } from '../../src/core/nearest.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { accountRoutes } from '../accounts/routes.js'
import { filesOf } from '../config/places.js'
import { reloadOnChange } from '../config/reload.js'
import { loadApp, loadApps } from '../hosting/load-apps.js'
import type { HostedApp } from '../hosting/manifest.js'
import { asNode, placeOfData } from '../node-settings.js'
import { logA2aConsole } from '../observe/a2a-console.js'
import { httpRequests } from '../observe/http-requests.js'
import { Door } from '../server/door.js'
import { checkServerOptions, type ServerOptions } from '../server/options.js'
import { listenWith, type FittedServer } from '../server/start-server.js'
import { Throttle } from '../server/throttle.js'
import { settingsReader, type Flags, type Settings } from '../settings.js'
import { exitWith, stopRequested, warn } from './exit.js'
import { openCore, type OpenCore } from './open-core.js'

type Offer = ResultOf<'system.executors'>

/** What a command that serves adds to serving. */
export interface Extras {
  adjust?(settings: Settings): Settings
  /** The engine is open, and nobody can call yet. */
  opened?(opened: OpenCore, settings: Settings): Promise<void>
  listening?(url: string, settings: Settings): Promise<void>
}

function lineToTry(url: string, { executors }: Offer, needsToken: boolean): string {
  const canRun = executors.some(({ id, available }) => available && id === 'system_info_executor')
  const call = canRun
    ? { method: 'tasks.execute', params: { executor: 'system_info_executor', wait: 5 } }
    : { method: 'system.executors' }
  const token = needsToken ? ' -H "Authorization: Bearer $(apflow config gen-token)"' : ''
  return `curl ${url}/rpc${token} -H 'Content-Type: application/json' -d '${JSON.stringify({ jsonrpc: '2.0', id: 1, ...call })}'`
}

async function banner(url: string, { shared }: OpenCore, settings: Settings): Promise<string> {
  const {
    server,
    engine: { cluster },
  } = settings
  const holder = await shared.holderPid()
  return `apflow is serving at ${url}

  Console    ${url}/console
  JSON-RPC   ${url}/rpc
  A2A        ${url}/.well-known/agent-card.json
  MCP        ${url}/mcp
  WebSocket  ${url.replace('http', 'ws')}/ws
  REST       ${url}/docs
  GraphQL    ${url}/graphql
  Data       ${placeOfData(settings)}${holder ? ` (held by process ${holder}, whose settings apply to tasks)` : ''}
${cluster ? `  Node       ${cluster.nodeId} (${cluster.role})\n` : ''}
Try:
  ${lineToTry(url, await shared.core.call('system.executors'), server.jwtSecret !== undefined)}
`
}

async function readCard(path: string | undefined): Promise<JsonObject | undefined> {
  if (path === undefined) return undefined
  const { readDataFile } = await import('../load/data-file.js')
  const card = await readDataFile(path)
  if (!isObject(card)) throw invalid(`${path} must hold an object with fields of an agent card.`)
  return card
}

function checkedSkill(skill: string | undefined, { executors }: Offer): string | undefined {
  const ids = executors.filter(({ available }) => available).map(({ id }) => id)
  if (skill === undefined || ids.includes(skill)) return skill
  throw invalid(`APFLOW_A2A_DEFAULT_SKILL: there is no skill "${skill}".${didYouMean(skill, ids)}`)
}

async function appsOf({ hosted = [] }: Flags): Promise<HostedApp[]> {
  const found = hosted.map(async ({ given, many }) => {
    const [, source = given, prefix] = /^(.+)=(\/.*)$/.exec(given) ?? []
    return many ? loadApps(given) : loadApp(source, { prefix })
  })
  return (await Promise.all(found)).flat()
}

/** The nodes of a cluster share the requests. Each needs a lasting name, or the broker would keep some for one that never returns. */
function mqttOf({
  config,
  server: { mqtt },
  engine: { cluster },
}: Settings): ServerOptions['mqtt'] {
  if (!mqtt || !cluster) return mqtt
  const nodeId = config.get('node_id')
  if (mqtt.clientId === undefined && nodeId === undefined)
    throw invalid(
      'In a cluster, MQTT needs a name that lasts. Give --node-id, or set APFLOW_MQTT_CLIENT_ID.',
    )
  return { ...mqtt, group: 'apflow', clientId: mqtt.clientId ?? `${mqtt.prefix}-${nodeId}` }
}

async function listen(
  { shared, logger }: OpenCore,
  { config, server }: Settings,
  throttle: Throttle,
  apps: HostedApp[],
): Promise<FittedServer> {
  const { core } = shared
  const requests = httpRequests(logger)
  const a2a = {
    card: await readCard(config.get('agent_card')),
    defaultSkill: checkedSkill(
      config.get('a2a_default_skill'),
      await core.call('system.executors'),
    ),
  }
  const metrics = async (): Promise<string> =>
    `${await shared.metrics()}\n${await requests.metrics()}`
  const options = { ...server, core, a2a, metrics, apps, logger }
  const door = new Door(options, throttle)
  const hasAccounts = config.get('accounts')
  const handlers = [
    requests.handler,
    ...(hasAccounts ? [accountRoutes(shared.accounts, door)] : []),
  ]
  return listenWith(options, {
    door,
    handlers,
    hasAccounts,
    takeSocket: shared.handleUpgrade.bind(shared),
  })
}

export async function serve(flags: Flags & { role?: string }, extras: Extras = {}): Promise<void> {
  const reader = settingsReader({ ...flags, nodeRole: flags.role })
  const throttle = new Throttle('requests', undefined)
  async function read(): Promise<Settings> {
    const settings = { ...asNode(await reader.read()), admit: throttle.admit }
    settings.server = { ...settings.server, mqtt: mqttOf(settings) }
    checkServerOptions(settings.server)
    if (settings.config.get('accounts') && !settings.server.jwtSecret)
      throw invalid('APFLOW_ACCOUNTS needs APFLOW_JWT_SECRET, to sign tokens with.')
    return extras.adjust?.(settings) ?? settings
  }
  const settings = await read()
  settings.config.warnings.forEach(warn)
  throttle.setRate(settings.server.rateLimit)
  const apps = await appsOf(flags)
  const stop = stopRequested()
  const opened = await openCore(settings)
  try {
    const { shared, logger } = opened
    logA2aConsole(logger)
    await extras.opened?.(opened, settings)
    const server = await listen(opened, settings, throttle, apps)
    const apply = (next: Settings): void => {
      server.update(next.server)
      shared.update(next)
      logger.level = next.config.get('log_level')
    }
    const stopReloading = reloadOnChange({
      files: filesOf(reader.places),
      started: settings,
      read,
      apply,
      logger,
    })
    console.log(await banner(server.url, opened, settings))
    await extras.listening?.(server.url, settings)
    await stop
    const grace = settings.config.get('shutdown_grace')
    logger.info(
      {},
      `Stopping. Running tasks get ${grace} s to end; the rest go on ${settings.engine.cluster ? 'elsewhere' : 'at the next start'}.`,
    )
    stopReloading()
    await server.stopMqtt()
    // The server outlives the engine, so that those who wait get their answers.
    await opened.close(grace)
    await server.close()
  } finally {
    await opened.close(0)
  }
  await exitWith(0)
}
