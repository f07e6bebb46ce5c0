// Node runs a socket's listeners in the context of whoever opened it. In a pool that is often another
// task than the one that uses it now, so we note who writes to each socket and who listens to it.
import { subscribe } from 'node:diagnostics_channel'
import { Socket } from 'node:net'
import type { Owner } from '../../src/core/execution/task-scope.js'
import { runCallbackAs, taskScope } from './scope.js'

interface Use {
  /** The last one to write to the socket or to add a listener. */
  user: Owner
  /** Set once the socket has changed hands: the listeners that were added since. */
  listeners?: WeakSet<object>
}

/** The sockets that a task has used. */
const uses = new WeakMap<Socket, Use>()
/** These stay the server's, even if a task writes to them. */
const serverSockets = new WeakSet<object>()

function noteUse(socket: Socket): Use | undefined {
  const user = taskScope.owner
  const last = uses.get(socket)
  if (last?.user === user || serverSockets.has(socket)) return last
  const use = { user, listeners: last && new WeakSet() }
  uses.set(socket, use)
  return use
}

/** A listener that was there before the socket changed hands may call back any of its users. */
function ownerOfEvent(socket: Socket, event: string | symbol, { user, listeners }: Use): Owner {
  if (!listeners) return user
  const called = socket.rawListeners(event)
  const areAllOwn = called.length > 0 && called.every((listener) => listeners.has(listener))
  return user && areAllOwn ? user : 'shared'
}

export function trackSockets(): void {
  serverSockets.add(process.stdout).add(process.stderr)
  // Node gives an accepted socket no context, but announces it in that of the listening server.
  subscribe('net.server.socket', (message) => {
    const { socket }: { socket?: unknown } = Object(message)
    if (socket instanceof Socket && !noteUse(socket)) serverSockets.add(socket)
  })

  // oxlint-disable-next-line typescript/unbound-method -- Each is called on its socket below.
  const { emit, on, write } = Socket.prototype
  Object.assign(Socket.prototype, {
    write(this: Socket, ...args: unknown[]): unknown {
      noteUse(this)
      return Reflect.apply(write, this, args)
    },
    on(this: Socket, event: string | symbol, listener: object): unknown {
      const result: unknown = Reflect.apply(on, this, [event, listener])
      noteUse(this)?.listeners?.add(listener)
      return result
    },
    emit(this: Socket, event: string | symbol, ...args: unknown[]): unknown {
      const callListeners = (): unknown => Reflect.apply(emit, this, [event, ...args])
      const use = uses.get(this)
      if (!use) return callListeners()
      const owner = ownerOfEvent(this, event, use)
      const result =
        owner === taskScope.owner ? callListeners() : runCallbackAs(owner, callListeners)
      // The agent of `node:http` has taken the socket back, and leaves nothing of its user on it.
      if (event === 'free') uses.delete(this)
      return result
    },
  })
}
