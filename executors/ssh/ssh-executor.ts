import { readFile, stat } from 'node:fs/promises'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { importOptional, optionalPackages } from '../../src/core/optional-package.js'
import { shellWord } from '../../src/core/shell-word.js'
import { permanent } from '../../src/core/task-error.js'
import type { IntegrationOptions } from '../options.js'
import { exchange, onAbort } from '../outside/exchange.js'
import { allowedPath } from '../outside/files.js'
import { envCredentials, envInput, maxOutput, portInput, timeoutInput } from '../outside/inputs.js'
import { connectTo } from '../outside/tcp.js'
import { commandInput } from '../programs/policy.js'
import { printedSchema, Printout, requireSuccess, type Printed } from '../programs/run-program.js'
import { fillCommand } from '../programs/shell.js'
import { knownHostsTrust, trustIn, type Trust } from './host-keys.js'
import type { Login } from './session.js'

/** For the request to kill to leave. */
const LINGER_MS = 200

const input = z
  .strictObject({
    host: z
      .string()
      .regex(/^[\w.:-]+$/, 'Must be a name or an address, without a user')
      .describe('Host name or IP address.'),
    port: portInput.default(22).describe('SSH port.'),
    username: z.string().min(1).describe('Login name.'),
    command: commandInput,
    password: z.string().optional().describe('Login password.'),
    private_key: z.string().optional().describe('The text of a key.'),
    key_file: z.string().optional().describe('Path of a private key.'),
    passphrase: z.string().optional().describe('Unlocks the key.'),
    host_key: z
      .string()
      .regex(
        /^any$|SHA256:|(ssh|ecdsa)-\S+\s/,
        'Must be a fingerprint (SHA256:…), a public key, or "any"',
      )
      .optional()
      .describe('Its fingerprint (`SHA256:…`) or public key. `any` checks nothing.'),
    env: envInput,
    stdin: z.string().optional().describe('Text for standard input.'),
    timeout: timeoutInput(30),
    max_output: maxOutput,
  })
  .refine(
    ({ password, private_key, key_file }) => (password ?? private_key ?? key_file) !== undefined,
    'Give a password, a private_key or a key_file',
  )
type Inputs = z.output<typeof input>

async function readKey(file: string, { files }: IntegrationOptions): Promise<Buffer> {
  const path = await allowedPath(files, file)
  const { mode } = await stat(path)
  if (process.platform !== 'win32' && mode & 0o077)
    throw permanent('invalid_input', `Others can read ${file}. Run chmod 600 on it.`)
  return readFile(path)
}

async function trustOf(
  { host_key, host, port }: Inputs,
  { ssh_known_hosts }: IntegrationOptions,
): Promise<Trust | 'any'> {
  if (host_key !== undefined) return host_key === 'any' ? host_key : trustIn(host_key.split('\n'))
  return knownHostsTrust(ssh_known_hosts ? await readFile(ssh_known_hosts, 'utf8') : '', host, port)
}

/** Servers ignore most variables that the protocol sends, so the line sets them. */
function lineOf({ command, env }: Inputs): string {
  const exports = Object.entries(env).map(([name, value]) => `export ${name}=${shellWord(value)}; `)
  return (
    exports.join('') + (typeof command === 'string' ? command : command.map(shellWord).join(' '))
  )
}

export function sshExecutor(options: IntegrationOptions): Executor {
  async function run(inputs: Inputs, ctx: Context): Promise<Printed> {
    const { logIn, execute } = await importOptional('SSH', () => import('./session.js'))
    const { host, username, password, passphrase, key_file, timeout } = inputs
    const privateKey = inputs.private_key ?? (key_file && (await readKey(key_file, options)))
    const login: Login = {
      host,
      username,
      password,
      privateKey,
      passphrase,
      trust: await trustOf(inputs, options),
    }
    const printout = new Printout(ctx, inputs)
    const code = await exchange(ctx, { label: `SSH to ${host}`, timeout }, async (signal) => {
      const closer = new AbortController()
      onAbort(signal, () => setTimeout(() => closer.abort(), LINGER_MS))
      const client = await logIn(await connectTo(ctx, inputs, closer.signal), login)
      signal.throwIfAborted()
      return execute(client, lineOf(inputs), inputs.stdin, printout, signal).finally(() =>
        client.end(),
      )
    })
    return requireSuccess(`The command on ${host}`, printout.end(code))
  }

  return defineExecutor({
    id: 'ssh_executor',
    name: 'SSH command',
    description:
      'Run a shell command on a remote server over SSH, and give its output. An exit code other than 0 fails.',
    extension: 'ssh',
    tags: ['network'],
    hints: { destructive: true, open_world: true },
    packages: optionalPackages.SSH,
    input,
    output: printedSchema.extend({ host: z.string(), command: z.unknown() }),
    credentials: ['password', 'private_key', 'passphrase', ...envCredentials],
    fill: { command: fillCommand },
    async execute(inputs, ctx) {
      ctx.cancelNote('The server was asked to kill the command, which not every server does.')
      const printed = await ctx.step('run', () => run(inputs, ctx), { once: true })
      return { ...printed, host: inputs.host, command: ctx.task.inputs.command ?? null }
    },
    demo: ({ host, command }) => ({
      success: true,
      return_code: 0,
      stdout: 'Demo output\n',
      stderr: '',
      truncated: false,
      host,
      command,
    }),
  })
}
