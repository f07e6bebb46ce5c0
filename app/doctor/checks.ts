import { existsSync, statSync } from 'node:fs'
import { statfs } from 'node:fs/promises'
import { createServer } from 'node:http'
import { resolve } from 'node:path'
import type { Core } from '../../src/core/core.js'
import { dataPaths } from '../../src/core/engine-storage.js'
import { messageOf, systemCode } from '../../src/core/errors.js'
import { installCommand, optionalPackages } from '../../src/core/optional-package.js'
import { findDaemon } from '../daemon/control.js'
import { gatewayCore } from '../gateway/gateway-core.js'
import { SharedCore } from '../local/shared-core.js'
import { placeOfData } from '../node-settings.js'
import { createLogger } from '../observe/logger.js'
import { listen } from '../server/listening.js'
import { checkServerOptions } from '../server/options.js'
import type { Settings } from '../settings.js'
import type { Finding } from './finding.js'
import { checkKeys } from './keys.js'

const LOW_SPACE_BYTES = 2 ** 30

type Verdict = Omit<Finding, 'check'>

async function checking(check: string, look: () => Promise<Verdict>): Promise<Finding> {
  try {
    return { check, ...(await look()) }
  } catch (error) {
    return { check, status: 'failed', detail: messageOf(error) }
  }
}

function checkFiles({ config }: Settings): Finding[] {
  const withSecrets = new Set(
    [...config.entries.values()].flatMap(
      ({ setting, layer }) => (setting.secret && layer?.file) || [],
    ),
  )
  const exposed = [...withSecrets].filter(
    (file) => process.platform !== 'win32' && statSync(file).mode & 0o077,
  )
  const warnings = [
    ...config.warnings,
    ...exposed.map((file) => `Others can read the secrets in ${file}. Run chmod 600 on it.`),
  ]
  if (warnings.length > 0)
    return warnings.map((detail) => ({ check: 'settings', status: 'warning', detail }))
  const files = config.layers.flatMap(({ file }) => file ?? [])
  return [
    {
      check: 'settings',
      status: 'ok',
      detail: `From ${['the environment', ...files].join(', ')}.`,
    },
  ]
}

async function checkPort({ server, dataDir }: Settings): Promise<Verdict> {
  checkServerOptions(server)
  const { host, port } = server
  const probe = createServer()
  try {
    await listen(probe, { host, port })
    return { status: 'ok', detail: `${host}:${port} is free.` }
  } catch (error) {
    if (systemCode(error) !== 'EADDRINUSE') throw error
    const daemon = await findDaemon(dataDir)
    if (daemon?.info.url?.endsWith(`:${port}`))
      return { status: 'ok', detail: `The daemon serves at ${daemon.info.url}.` }
    return {
      status: 'warning',
      detail: `${host}:${port} is in use. Unless that is apflow, choose another with APFLOW_API_PORT.`,
    }
  } finally {
    probe.close()
  }
}

async function healthOf(core: Core, place: string): Promise<Verdict> {
  const { status, message, version } = await core.call('system.health')
  if (status === 'healthy')
    return { status: 'ok', detail: `${place} is healthy (version ${version}).` }
  return {
    status: status === 'degraded' ? 'warning' : 'failed',
    detail: `${place} is ${status}: ${message}`,
  }
}

async function checkCluster(settings: Settings): Promise<Verdict> {
  const shared = await SharedCore.open({ ...settings, idle: true }, createLogger('silent'))
  try {
    const health = await healthOf(shared.core, placeOfData(settings))
    if (health.status !== 'ok') return health
    const nodes = await shared.core.call('nodes.list')
    const workers = nodes.filter(({ role, status }) => role === 'worker' && status === 'healthy')
    const detail = `${health.detail} Workers: ${workers.length}.`
    if (settings.engine.encryptionKey) return { status: 'ok', detail }
    return {
      status: 'warning',
      detail: `${detail} Without APFLOW_ENCRYPTION_KEY, it can store no credentials.`,
    }
  } finally {
    await shared.close(0)
  }
}

async function checkFolder(settings: Settings): Promise<Verdict> {
  const folder = resolve(settings.dataDir)
  const isNew = !existsSync(dataPaths(folder).database)
  const shared = await SharedCore.open({ ...settings, idle: true }, createLogger('silent'))
  try {
    const holder = await shared.holderPid()
    const health = await healthOf(
      shared.core,
      `${folder}${isNew ? ', which is new,' : ''}${holder ? `, held by process ${holder},` : ''}`,
    )
    const { bavail, bsize } = await statfs(folder)
    if (health.status !== 'ok' || bavail * bsize > LOW_SPACE_BYTES) return health
    return {
      status: 'warning',
      detail: `${folder} has only ${Math.round((bavail * bsize) / 2 ** 20)} MiB free.`,
    }
  } finally {
    await shared.close(0)
  }
}

function isInstalled(name: string): boolean {
  try {
    return Boolean(import.meta.resolve(name))
  } catch {
    return false
  }
}

function checkPackages({ config, engine }: Settings): Finding[] {
  const needed: Record<string, unknown> = {
    'Exporting traces': config.get('otlp_endpoint'),
    PostgreSQL: engine.cluster,
    MQTT: config.get('mqtt_url'),
  }
  return Object.entries(optionalPackages).map(([feature, names]) => {
    const check = 'packages'
    if (names.every(isInstalled)) return { check, status: 'ok', detail: `${feature}: installed.` }
    return {
      check,
      status: needed[feature] ? 'failed' : 'note',
      detail: `${feature} needs: ${installCommand(names)}`,
    }
  })
}

export async function diagnose(settings: Settings, offline: boolean): Promise<Finding[]> {
  const { gateway } = settings
  const server =
    gateway &&
    !offline &&
    checking('server', () =>
      healthOf(
        gatewayCore({ ...gateway, retries: 0 }, () => {}),
        gateway.url,
      ),
    )
  return [
    ...checkFiles(settings),
    await checking('database', () =>
      (settings.engine.cluster ? checkCluster : checkFolder)(settings),
    ),
    await checking('port', () => checkPort(settings)),
    ...(server ? [await server] : []),
    ...(await checkKeys(settings.models, offline)),
    ...checkPackages(settings),
  ]
}
