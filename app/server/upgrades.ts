// Node hands a server every request with an Upgrade header, past Express.
import type { IncomingMessage, Server } from 'node:http'
import type { Duplex } from 'node:stream'

export function wantsWebSocket({ headers }: IncomingMessage): boolean {
  return headers.upgrade?.toLowerCase() === 'websocket'
}

/** Has the request read again without its offer. Java's client offers HTTP/2 this way by default. */
export function declineUpgrade(
  server: Server,
  { method, url, httpVersion, rawHeaders }: IncomingMessage,
  socket: Duplex,
  rest: Buffer,
): void {
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade'
      ? [`${name}: ${rawHeaders[index + 1]}`]
      : [],
  )
  const head = [`${method} ${url} HTTP/${httpVersion}`, ...lines, '', ''].join('\r\n')
  socket.unshift(Buffer.concat([Buffer.from(head, 'latin1'), rest]))
  server.emit('connection', socket)
}
