import type { Duplex } from 'node:stream'
import type { WebSocket } from 'ws'

/**
 * Pings, and drops a client that has given no sign of life since the last ping. Any byte is one,
 * since a pong can be stuck behind a long message. Gives a function to report another sign with.
 */
export function watchLiveness(socket: WebSocket, wire: Duplex, seconds: number): () => void {
  let isAlive = true
  const noteLife = (): void => void (isAlive = true)
  const timer = setInterval(() => {
    if (!isAlive) return socket.terminate()
    isAlive = false
    socket.ping()
  }, seconds * 1000)
  wire.on('data', noteLife)
  socket.once('close', () => clearInterval(timer))
  return noteLife
}
