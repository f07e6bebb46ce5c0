import { once } from 'node:events'
import type { Socket } from 'node:net'
import { Client, type ClientChannel, type ConnectConfig, type ServerHostKeyAlgorithm } from 'ssh2'
import { messageOf } from '../../src/core/errors.js'
import { isObject } from '../../src/core/json.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import { onAbort } from '../outside/exchange.js'
import { codeOfSignal, type Printout } from '../programs/run-program.js'
import { fingerprintOf, type Trust } from './host-keys.js'

const ALGORITHMS: ServerHostKeyAlgorithm[] = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
  'ssh-rsa',
]

export interface Login extends Pick<
  ConnectConfig,
  'username' | 'password' | 'privateKey' | 'passphrase'
> {
  host: string
  trust: Trust | 'any'
}

function distrust({ host, trust }: Login, key: Buffer): TaskError {
  const shown = fingerprintOf(key)
  const type = key.toString('latin1', 4, 4 + key.readUInt32BE(0))
  const isUnknown = trust !== 'any' && trust.fingerprints.length === 0
  return permanent(
    'host_key',
    isUnknown
      ? `The key of ${host} is not known. It shows ${shown}. If that is right, give it as host_key.`
      : `${host} shows the ${type} key ${shown}, which is not the expected one. Nothing was sent to it. To expect a key of another type, give the public key instead of its fingerprint.`,
  )
}

export async function logIn(sock: Socket, login: Login): Promise<Client> {
  const { trust, ...account } = login
  const rank = (name: string): number =>
    Number(trust !== 'any' && trust.types.includes(name.replace(/^rsa-.*/, 'ssh-rsa')))
  let refusal: TaskError | undefined
  const hostVerifier = (key: Buffer): boolean => {
    if (trust !== 'any' && !trust.fingerprints.includes(fingerprintOf(key)))
      refusal = distrust(login, key)
    return !refusal
  }
  const client = new Client().on('error', () => undefined)
  // Once it has seen the server's banner, ssh2 takes a close for no error.
  client.once('close', () => client.emit('error', new Error('The connection was closed.')))
  client.on('keyboard-interactive', (_name, _text, _language, prompts, answer) =>
    answer(prompts.map(() => account.password ?? '')),
  )
  try {
    const serverHostKey = ALGORITHMS.toSorted((a, b) => rank(b) - rank(a))
    client.connect({
      ...account,
      sock,
      hostVerifier,
      algorithms: { serverHostKey },
      // ssh2 tries each only once, and a server that wants both takes them in its own order.
      authHandler: ['none', 'publickey', 'password', 'keyboard-interactive', 'publickey'],
      tryKeyboard: account.password !== undefined,
      readyTimeout: 0,
      keepaliveInterval: 15_000,
    })
  } catch (error) {
    throw permanent('invalid_input', messageOf(error))
  }
  try {
    await once(client, 'ready')
    return client
  } catch (error) {
    if (isObject(error) && error.level === 'client-authentication')
      throw permanent('auth_failed', `${login.host} refused the login of ${login.username}.`)
    throw (
      refusal ??
      new TaskError(`SSH to ${login.host} failed: ${messageOf(error)}`, {
        error_type: 'network_error',
        retryable: true,
      })
    )
  }
}

/** The protocol allows a signal after the end of input, but ssh2 sends one only on a channel that looks untouched. */
function kill(channel: ClientChannel): void {
  const untouched = {
    writable: { value: true },
    outgoing: { value: { ...Object(channel.outgoing), state: 'open' } },
  }
  channel.signal.call(Object.create(channel, untouched), 'KILL')
}

function closeOf(channel: ClientChannel): Promise<[code?: number | null, killedBy?: string]> {
  return new Promise((resolve) =>
    channel.once('close', (code?: number | null, killedBy?: string) => resolve([code, killedBy])),
  )
}

/** Gives the exit code. When the signal aborts, the server is asked to kill the command. */
export async function execute(
  client: Client,
  line: string,
  stdin: string | undefined,
  printout: Printout,
  signal: AbortSignal,
): Promise<number> {
  const channel = await new Promise<ClientChannel>((resolve, reject) =>
    client.exec(line, (error, opened) => (error ? reject(error) : resolve(opened))),
  )
  channel.on('data', printout.stdout.add)
  channel.stderr.on('data', printout.stderr.add)
  let hasClosed = false
  onAbort(signal, () => hasClosed || kill(channel))
  channel.end(stdin || undefined)
  // The event `exit` may have come with the packet that opened the channel, before anyone could listen.
  const [[code, killedBy]] = await Promise.all([closeOf(channel), once(channel.stderr, 'close')])
  hasClosed = true
  if (code === undefined)
    throw new TaskError('The connection ended before the command did.', {
      error_type: 'network_error',
    })
  return code ?? codeOfSignal(killedBy)
}
