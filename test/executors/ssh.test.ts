// Against the server of the ssh2 package, which speaks the real protocol and here runs real commands.
import { spawn } from 'node:child_process'
import { createHmac, generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { chmodSync } from 'node:fs'
import { createServer } from 'node:net'
import { constants } from 'node:os'
import { join } from 'node:path'
import { Server, utils } from 'ssh2'
import { expect, test } from 'vitest'
import { fingerprintOf } from '../../executors/ssh/host-keys.js'
import { afterUse } from '../support/clean-up.js'
import { tempFolder } from '../support/folders.js'
import { failure, firstLog, reaching } from '../support/integrations.js'
import { isRunning } from '../support/running.js'

const SSH = 'ssh_executor'

function newKey() {
  const text = String(
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
      type: 'sec1',
      format: 'pem',
    }),
  )
  const parsed = Object(utils.parseKey(text))
  return {
    text,
    parsed,
    line: `${parsed.type} ${parsed.getPublicSSH().toString('base64')}`,
    fingerprint: fingerprintOf(parsed.getPublicSSH()),
  }
}
const [hostKey, userKey, otherKey] = [newKey(), newKey(), newKey()]

/** With `wants`, it takes all of those ways of logging in, in that order. */
async function sshServer({ wants = [] as ('password' | 'publickey')[] } = {}) {
  const logins = []
  const server = new Server({ hostKeys: [hostKey.text] }, (client) => {
    const missing = [...wants]
    client
      .on('error', () => {})
      .on('authentication', (asked) => {
        logins.push(asked.method)
        const hasKey =
          asked.method === 'publickey' &&
          asked.key.data.equals(userKey.parsed.getPublicSSH()) &&
          (!asked.signature ||
            userKey.parsed.verify(asked.blob, asked.signature, asked.hashAlgo) === true)
        const hasPassword = asked.method === 'password' && asked.password === 'open sesame'
        const isNext = missing.length === 0 || missing[0] === asked.method
        if (!(hasKey || hasPassword) || !isNext) return asked.reject(['password', 'publickey'])
        const isOnlyAsking = asked.method === 'publickey' && !asked.signature
        if (isOnlyAsking || missing.length <= 1) return asked.accept()
        missing.shift()
        return asked.reject(missing, true)
      })
    client.on('session', (acceptSession) => {
      // Unlike OpenSSH, this server would take the end of input for the end of the session.
      const session = acceptSession().on('eof', () => Object.assign(session, { _ending: false }))
      session.on('exec', (accept, _reject, { command }) => {
        const channel = Object.assign(accept(), { allowHalfOpen: true })
        const child = spawn('/bin/sh', ['-c', command])
        session.on('signal', (_accept, _refuse, { name }) =>
          child.kill(constants.signals[`SIG${name}`]),
        )
        channel.pipe(child.stdin).on('error', () => {})
        child.stdout.pipe(channel, { end: false })
        child.stderr.pipe(channel.stderr, { end: false })
        child.on('close', (code) => (channel.exit(code ?? 1), channel.end()))
      })
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  afterUse(() => server.close())
  const { port } = Object(server.address())
  return {
    logins,
    port,
    login: {
      host: '127.0.0.1',
      port,
      username: 'ada',
      password: 'open sesame',
      host_key: hostKey.fingerprint,
      command: 'true',
    },
  }
}

test('runs a command with variables, input and template values as data', async () => {
  const [{ login }, { task }] = [await sshServer(), await reaching()]
  const command = 'echo "$GIVEN" ${params.v}; cat >&2'

  const done = await task(
    SSH,
    { ...login, command, env: { GIVEN: "it's $1" }, stdin: 'in' },
    { params: { v: '; exit 9' } },
  )

  expect(done.result).toMatchObject({
    return_code: 0,
    stdout: "it's $1 ; exit 9\n",
    stderr: 'in',
    host: '127.0.0.1',
    command,
  })
  expect(done.inputs.password).toBe('***')
  expect(await task(SSH, { ...login, command: ['sh', '-c', 'echo no >&2; exit 4'] })).toMatchObject(
    failure('exit_code', 'code 4: no'),
  )
})

test('logs in with a key: given as text, or in a private file of an allowed folder', async () => {
  const folder = tempFolder({ key: userKey.text })
  const [{ login }, { task }] = [await sshServer(), await reaching({ files: [folder] })]
  const withKey = (more) =>
    task(SSH, { ...login, password: undefined, host_key: hostKey.line, ...more })

  chmodSync(join(folder, 'key'), 0o644)
  expect(await withKey({ key_file: 'key' })).toMatchObject(failure('invalid_input', 'chmod 600'))
  chmodSync(join(folder, 'key'), 0o600)
  expect((await withKey({ key_file: 'key' })).status).toBe('completed')
  expect((await withKey({ private_key: userKey.text })).status).toBe('completed')
  expect(await withKey({ key_file: '../key' })).toMatchObject(
    failure('forbidden', 'APFLOW_ALLOW_FILES'),
  )
  expect(await withKey({ private_key: otherKey.text })).toMatchObject(failure('auth_failed'))
  expect(await withKey({ private_key: 'no key' })).toMatchObject(
    failure('invalid_input', 'privateKey'),
  )
})

test.each([
  ['publickey', 'password'],
  ['password', 'publickey'],
] as const)('logs in to a server that wants %s and then %s', async (...wants) => {
  const [{ login }, { task }] = [await sshServer({ wants }), await reaching()]

  expect((await task(SSH, { ...login, private_key: userKey.text })).status).toBe('completed')
})

test('a server that hangs up after its banner is tried again', async () => {
  const server = createServer((socket) => socket.resume().end('SSH-2.0-Busy\r\n'))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  afterUse(() => server.close())
  const [{ login }, { task }] = [await sshServer(), await reaching()]
  const inputs = { ...login, port: Object(server.address()).port }

  expect(await task(SSH, inputs, { retry: { max_attempts: 2 } })).toMatchObject({
    ...failure('network_error'),
    attempt: 2,
  })
})

test('a host whose key is unknown or wrong, or that the guard refuses, is told no password', async () => {
  const [{ login, logins }, { task }] = [await sshServer(), await reaching()]

  expect(await task(SSH, { ...login, host_key: undefined })).toMatchObject(
    failure('host_key', `It shows ${hostKey.fingerprint}`),
  )
  expect(await task(SSH, { ...login, host_key: otherKey.line })).toMatchObject(
    failure('host_key', 'not the expected one'),
  )
  expect(await (await reaching({}, { outbound: {} })).task(SSH, login)).toMatchObject(
    failure('forbidden'),
  )
  expect(logins).toEqual([])
  expect(await task(SSH, { ...login, host_key: 'any', password: 'wrong' })).toMatchObject(
    failure('auth_failed'),
  )
})

test("the operator's known_hosts counts, with plain, wildcard and hashed names, and revoked keys", async () => {
  const { login, port } = await sshServer()
  const name = `[127.0.0.1]:${port}`
  const hashed = `|1|${btoa('salt')}|${createHmac('sha1', 'salt').update(name).digest('base64')}`
  const statusWith = async (lines) => {
    const { task } = await reaching({
      ssh_known_hosts: join(tempFolder({ known: lines }), 'known'),
    })
    return (await task(SSH, { ...login, host_key: undefined })).status
  }

  for (const pattern of [
    `other,${name}`,
    `[127.*]:${port}`,
    `[127.0.0.?]:${port}`,
    `ssh-gate,${name}`,
    hashed,
  ])
    expect(await statusWith(`${pattern} ${hostKey.line}\n`)).toBe('completed')
  expect(await statusWith(`other ${hostKey.line}\n`)).toBe('failed')
  expect(await statusWith(`${name} ${hostKey.line}\n@revoked * ${hostKey.line}\n`)).toBe('failed')
})

test('a cancel kills the command there, and so does the timeout', async () => {
  const [{ login }, { engine, start, task }] = [await sshServer(), await reaching()]
  const run_id = await start(SSH, { ...login, command: 'echo $$; exec sleep 600', timeout: 600 })
  const pid = await firstLog(engine, run_id)

  await engine.call('runs.cancel', { run_id })

  await expect.poll(() => isRunning(pid)).toBe(false)
  expect(await task(SSH, { ...login, command: 'exec sleep 5', timeout: 0.3 })).toMatchObject(
    failure('timeout'),
  )
})
