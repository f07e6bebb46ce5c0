import type { IncomingMessage } from 'node:http'
import { isIPv6 } from 'node:net'
import type { Duplex } from 'node:stream'
import { refuseUpgrade } from '../../adapters/transport/http-errors.js'
import { webSocketAdapter } from '../../adapters/websocket/index.js'
import type { Caller } from '../../src/core/caller.js'
import { ApflowError, messageOf, systemCode } from '../../src/core/errors.js'
import { Door } from './door.js'
import { expressServer } from './express-server.js'
import { listen, stopListening } from './listening.js'
import { bridgeMqtt } from './mqtt-bridge.js'
import type { LiveOptions, ServerOptions } from './options.js'
import { adapterOptions, routes, type FurtherRoutes } from './routes.js'
import { declineUpgrade, wantsWebSocket } from './upgrades.js'

export interface RunningServer {
  url: string
  /** Replaces all of these options. A new secret ends the streams and sockets that are open. */
  update(options: LiveOptions): void
  /** Stops listening and ends open streams. The core stays open. */
  close(): Promise<void>
}

function cannotListen(error: unknown, host: string, port: number): ApflowError {
  const isTaken = systemCode(error) === 'EADDRINUSE'
  const reason = isTaken ? 'the port is in use. Choose another with --port.' : messageOf(error)
  return new ApflowError('unavailable', `Cannot listen on ${host}:${port}: ${reason}`)
}

/**
 * Serves a core over every protocol, on one port.
 *
 * @example
 * const server = await startServer({ core: engine, port: 8000 })
 */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { stopMqtt: _stopMqtt, ...server } = await listenWith(options, { door: new Door(options) })
  return server
}

/** What the `apflow` command adds to a server. */
export interface Fittings extends FurtherRoutes {
  door: Door
  /** Serves a WebSocket that has passed the door, in place of this server. */
  takeSocket?(
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    caller: Caller | undefined,
  ): Promise<void>
}

export interface FittedServer extends RunningServer {
  /** Leaves further requests with the broker, where a closing engine would refuse them. */
  stopMqtt: () => Promise<void>
}

export async function listenWith(
  options: ServerOptions,
  fittings: Fittings,
): Promise<FittedServer> {
  const { host = '127.0.0.1', port = 8000 } = options
  const { door } = fittings
  const sockets = webSocketAdapter(adapterOptions(options, door))
  const upgraded = new Set<Duplex>()
  const dropSockets = (): void => upgraded.forEach((socket) => socket.destroy())

  async function upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    upgraded.add(
      socket.on('error', () => socket.destroy()).once('close', () => upgraded.delete(socket)),
    )
    door.guard.check(request)
    if (request.url?.split('?')[0] !== '/ws')
      throw new ApflowError('not_found', 'The WebSocket is at /ws.')
    if (!fittings.takeSocket) return sockets.handleUpgrade(request, socket, head)
    await fittings.takeSocket(request, socket, head, await door.authenticate(request))
  }

  const server = expressServer(routes(options, door, fittings))
  server.on('upgrade', (request, socket, head) => {
    if (!wantsWebSocket(request)) return declineUpgrade(server, request, socket, head)
    upgrade(request, socket, head).catch((error: unknown) => refuseUpgrade(socket, error))
  })
  await listen(server, { host, port }).catch((error: unknown) => {
    throw cannotListen(error, host, port)
  })

  const mqtt = await bridgeMqtt(options, door).catch(async (error: unknown) => {
    await stopListening(server)
    throw error
  })

  const bound = server.address()
  const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[host] ?? host
  return {
    url: `http://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${typeof bound === 'object' ? bound?.port : port}`,
    update(live) {
      if (!door.update(live)) return
      dropSockets()
      mqtt?.endStreams()
    },
    stopMqtt: async () => mqtt?.close(),
    async close() {
      sockets.close()
      if (fittings.takeSocket) dropSockets()
      await Promise.all([mqtt?.close(), stopListening(server)])
    },
  }
}
