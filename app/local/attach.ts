import { connect } from 'node:net'
import { resolve } from 'node:path'
import { pipeline } from 'node:stream'
import { readJson, send, type Endpoint } from '../../src/client/http-transport.js'
import { remoteCore } from '../../src/client/remote-core.js'
import type { Core } from '../../src/core/core.js'
import { ApflowError } from '../../src/core/errors.js'
import { newId } from '../../src/core/ids.js'
import { isObject } from '../../src/core/json.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { typedCall } from '../accounts/account-calls.js'
import type { Settings } from '../settings.js'
import { CALLER_HEADER, callerHeader, GUEST_HEADER, readAddress } from './address.js'
import type { Link } from './link.js'
import { servedSecret } from './webhook-secrets.js'

export async function holderEndpoint(dataDir: string): Promise<Endpoint | undefined> {
  const socketPath = await readAddress(dataDir)
  if (socketPath === undefined) return undefined
  return {
    url: new URL('http://localhost'),
    socketPath,
    identify: (caller) => (caller ? { [CALLER_HEADER]: callerHeader(caller) } : {}),
  }
}

/** Asks the holder for something that is no operation. */
export async function askHolder(
  endpoint: Endpoint,
  path: string,
  params: object = {},
): Promise<unknown> {
  const headers = { 'content-type': 'application/json' }
  const response = await send(endpoint, {
    method: 'POST',
    path,
    headers,
    body: JSON.stringify(params),
  })
  const answer = await readJson(endpoint, response)
  return isObject(answer) ? answer.result : undefined
}

/** Each runs programs, and is on where its setting is. */
const SWITCHES = {
  stdio_allow_command: 'command_executor',
  docker_host: 'docker_executor',
  kubernetes_url: 'kubernetes_executor',
  spark_submit: 'spark_executor',
} as const

function laxity(
  { read_only, executors }: ResultOf<'system.executors'>,
  { engine: { readOnly, extensions }, config, admit }: Settings,
): string | undefined {
  if (readOnly && !read_only) return 'is not read-only'
  if (
    extensions &&
    executors.some(
      ({ id, extension }) => !extensions.includes(id) && !extensions.includes(extension ?? ''),
    )
  )
    return 'offers executors that APFLOW_EXTENSIONS leaves out'
  // A server would pass them on to its callers.
  const [, unwanted] =
    (admit &&
      Object.entries(SWITCHES).find(
        ([key, id]) =>
          !config.entries.get(key)?.value && executors.some((offered) => offered.id === id),
      )) ??
    []
  return unwanted && `offers ${unwanted}, which is off here`
}

/** The holder's settings apply, so a process must not attach if that would lift its restrictions. */
async function checkRestrictions(core: Core, settings: Settings, pid: number): Promise<void> {
  if (!settings.engine.readOnly && !settings.engine.extensions && !settings.admit) return
  const lacking = laxity(await core.call('system.executors'), settings)
  if (lacking)
    throw new ApflowError(
      'forbidden',
      `Process ${pid} holds ${settings.dataDir} and ${lacking}. Stop it, or use another --data-dir.`,
    )
}

function relayTo(socketPath: string): Link['handleUpgrade'] {
  return ({ url, headers }, socket, head) => {
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${String(value)}\r\n`)
    const upstream = connect(socketPath)
    upstream.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1')
    upstream.write(head)
    pipeline(socket, upstream, socket, () => upstream.destroy())
  }
}

/** A holder of an earlier version answers that it has no such route, and so has not gone. */
function isHolderGone(error: unknown): boolean {
  return error instanceof ApflowError && error.code === 'unavailable'
}

/** Whether a holder in the background should give the folder up to this process. */
function isSuccessor({ isLongLived = false, isLeaving }: Settings): boolean {
  return isLongLived && !isLeaving
}

async function attachTo(holder: Endpoint, settings: Settings): Promise<Link | undefined> {
  const guest = newId()
  const endpoint: Endpoint = {
    ...holder,
    identify: (caller) => ({ ...holder.identify(caller), [GUEST_HEADER]: guest }),
  }
  const body = JSON.stringify({
    guest,
    webhook_secret: servedSecret(settings),
    load: settings.load.map((path) => resolve(path)),
    scheduler: settings.scheduler,
    client: settings.client,
    is_successor: isSuccessor(settings),
  })
  const exchange = {
    method: 'POST',
    path: '/attach',
    headers: { 'content-type': 'application/json' },
    body,
  } as const
  const presence = await send(endpoint, exchange).catch(() => undefined)
  if (!presence) return undefined
  if (presence.statusCode !== 200) await readJson(endpoint, presence)

  const gone = new Promise<void>((done) =>
    presence.on('error', () => undefined).once('close', done),
  )
  const greeting = new Promise((done) => presence.once('data', done))
  const pid = Number(String(await Promise.race([greeting, gone])))
  const core = remoteCore(endpoint, { reconnect: false })
  try {
    await checkRestrictions(core, settings, pid)
  } catch (error) {
    presence.destroy()
    throw error
  }
  return {
    core,
    accounts: typedCall((method, params) => askHolder(endpoint, '/accounts', { method, params })),
    metrics: async () => String(await askHolder(endpoint, '/metrics')),
    holder: {
      pid,
      gone,
      update: (next) =>
        askHolder(endpoint, '/webhook-secret', { guest, webhook_secret: servedSecret(next) }),
      announceLeaving: () =>
        askHolder(endpoint, '/leave', { guest }).then(Boolean, (error) => !isHolderGone(error)),
    },
    handleUpgrade: relayTo(endpoint.socketPath ?? ''),
    close: async () => void presence.destroy(),
  }
}

/**
 * Gives nothing if no process answers for the folder. A holder that only finishes work in the
 * background refuses no server and no MCP host: it gives the folder up, and this waits for that.
 * `prepare` is called first, and throws if this process could not hold the folder anyway.
 */
export async function attach(
  settings: Settings,
  prepare: () => Promise<unknown>,
): Promise<Link | undefined> {
  const endpoint = await holderEndpoint(settings.dataDir)
  if (!endpoint) return undefined
  try {
    return await attachTo(endpoint, settings)
  } catch (refusal) {
    if (!isSuccessor(settings)) throw refusal
    const isInBackground = await askHolder(endpoint, '/is-in-background').catch(isHolderGone)
    if (!isInBackground) throw refusal
    await prepare()
    await askHolder(endpoint, '/wait-for-folder', { guest: newId() }).catch(() => undefined)
    return undefined
  }
}
