// The commands of `apflow config` that make and check tokens.
import { randomBytes } from 'node:crypto'
import { decodeJwt } from 'jose'
import { isoTime } from '../../src/core/clock.js'
import { invalid } from '../../src/core/errors.js'
import { tokenVerifier } from '../auth/authenticator.js'
import { signToken, type Signing } from '../auth/tokens.js'
import type { Config } from '../config/config.js'
import { number, oneOf, readAs, url } from '../config/kinds.js'
import { HMAC_ALGORITHMS } from '../config/schema.js'
import { readSettings } from '../settings.js'
import { currentConfig, fileFor, saveSettings, type ConfigFlags } from './config.js'
import { optional } from './flag-values.js'
import { fields, render } from './output.js'

export interface TokenFlags extends ConfigFlags {
  subject?: string
  role?: string
  expiry?: string
  algo?: string
  save?: boolean | string
}

const DAY_SECONDS = 86_400

function signingOf(config: Config): Signing | undefined {
  const secret = config.get('jwt_secret')
  return secret === undefined ? undefined : { secret, algorithm: config.get('jwt_algorithm') }
}

/** Gives the token, and the settings to save: with it, a new secret if there was none. */
async function mint(flags: TokenFlags): Promise<{ token: string; toSave: Record<string, string> }> {
  const config = await currentConfig()
  const present = signingOf(config)
  const secret = present?.secret ?? randomBytes(32).toString('base64url')
  const algorithm =
    optional(oneOf(HMAC_ALGORITHMS), '--algo', flags.algo) ?? config.get('jwt_algorithm')
  const days = optional(number(0.00001, 36_500), '--expiry', flags.expiry) ?? 365
  const claims = { sub: flags.subject ?? 'apflow-user', iss: 'apflow-cli', role: flags.role }
  const token = await signToken(claims, days * DAY_SECONDS, { secret, algorithm })
  if (flags.save && present && algorithm !== present.algorithm)
    throw invalid(
      `The server would refuse it, since jwt_algorithm is ${present.algorithm}. Change that first.`,
    )
  const made = !present && { jwt_secret: secret, ...(flags.algo && { jwt_algorithm: algorithm }) }
  return { token, toSave: { ...made, api_auth_token: token } }
}

export async function generate(flags: TokenFlags): Promise<void> {
  const { token, toSave } = await mint(flags)
  const { save } = flags
  if (typeof save === 'string' && !save.endsWith('token'))
    throw invalid('--save stores the token as api_auth_token, and under no other key.')
  if (toSave.jwt_secret && !save)
    throw invalid(
      'There is no secret to sign with. Set APFLOW_JWT_SECRET to that of the server, or add --save to make one.',
    )
  if (!save)
    return void process.stdout.write(
      render(flags, { token, ...decodeJwt(token) }, () => `${token}\n`),
    )
  const file = fileFor(flags)
  await saveSettings(file, toSave)
  const made = toSave.jwt_secret
    ? ', with a new jwt_secret. A server that reads this file needs tokens from its next start'
    : ''
  console.log(`Saved the token in ${file}${made}.`)
}

export async function initServer(flags: TokenFlags): Promise<void> {
  const address = readAs(
    url,
    '--url',
    flags.url ?? `http://localhost:${(await currentConfig()).get('api_port')}`,
  )
  const { toSave } = await mint({ ...flags, subject: flags.subject ?? 'apflow-cli' })
  const file = fileFor(flags, { makesProject: true })
  await saveSettings(file, { api_server_url: address, ...toSave })
  const { port, hostname } = new URL(address)
  const isHere = ['localhost', '127.0.0.1', '[::1]'].includes(hostname)
  const next = isHere
    ? `Start it with: apflow daemon start${port ? ` --port ${port}` : ''}`
    : 'That server needs the same jwt_secret.'
  console.log(
    `Saved ${['api_server_url', ...Object.keys(toSave)].join(', ')} in ${file}.\nCommands now go to ${address}. ${next}`,
  )
}

export async function verify(given: string | undefined, flags: ConfigFlags): Promise<void> {
  const { config, server } = await readSettings(flags)
  const token = given ?? config.get('api_auth_token')
  if (token === undefined) throw invalid('Give a token; api_auth_token is not set.')
  if (!server.jwtSecret && !server.issuer)
    throw invalid('There is no jwt_secret to check it with. "apflow doctor" asks the server.')
  const { user_id, roles, expires_at } = await tokenVerifier(
    () => signingOf(config),
    server.issuer,
  )(token)
  const facts = {
    valid: true,
    user_id,
    roles,
    expires_at: expires_at === undefined ? 'never' : isoTime(expires_at),
  }
  process.stdout.write(render(flags, facts, fields))
}
