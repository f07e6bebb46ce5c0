// Where a command's calls go: to the configured server, or to the data folder.
import type { Core } from '../../src/core/core.js'
import { ApflowError, invalid } from '../../src/core/errors.js'
import type { LocalClient } from '../../src/secrets/local-client.js'
import type { AccountCall, UserMethod } from '../accounts/account-calls.js'
import { gatewayAccounts } from '../gateway/gateway-accounts.js'
import { gatewayCore, type Gateway } from '../gateway/gateway-core.js'
import { localClientOf } from '../local/local-client.js'
import type { SharedCore } from '../local/shared-core.js'
import { placeOfData } from '../node-settings.js'
import { readSettings, type Flags, type Settings } from '../settings.js'
import { exitWith, warn } from './exit.js'
import { render, type OutputFlags } from './output.js'
import { print, reserveStdout } from './reserve-stdout.js'

/** For tasks of other runs that this process picked up meanwhile. */
const GRACE_SECONDS = 10

export interface Reached {
  core: Core
  accounts: AccountCall<UserMethod>
  settings: Settings
  isRemote: boolean
  /** Unset for a remote server. */
  shared?: SharedCore
  close(graceSeconds: number): Promise<void>
}

/** Only before the first call: a command never does half its work in each place. */
async function mustFallBack(core: Core, settings: Settings): Promise<boolean> {
  if (!settings.config.get('api_fallback')) return false
  try {
    await core.call('system.health')
    return false
  } catch (error) {
    if (!(error instanceof ApflowError) || error.code !== 'unavailable') throw error
    warn(
      `${error.message}. Using the local data in ${placeOfData(settings)}, which that server may not see.`,
    )
    return true
  }
}

async function reachServer(gateway: Gateway, settings: Settings): Promise<Reached | undefined> {
  if (settings.load.length > 0 || settings.config.isFlag('read_only')) {
    throw invalid(
      `Commands go to ${gateway.url}, which runs the tasks. Give --load and --read-only to that server, or add --local-only.`,
    )
  }
  const core = gatewayCore(gateway, warn)
  if (await mustFallBack(core, settings)) return undefined
  return { core, accounts: gatewayAccounts(gateway), settings, isRemote: true, async close() {} }
}

/** Provider keys go with the runs in a data folder or a cluster, and never to a remote server. */
export async function reach(
  settings: Settings,
  kind: LocalClient['kind'] = 'command',
): Promise<Reached> {
  const remote = settings.gateway && (await reachServer(settings.gateway, settings))
  if (remote) return remote
  const { openCore } = await import('./open-core.js')
  const { shared, close } = await openCore({ ...settings, client: localClientOf(kind, settings) })
  return { core: shared.core, accounts: shared.accounts, settings, isRemote: false, shared, close }
}

export interface Session extends Reached {
  /** Writes to standard output, which nothing else can meanwhile. */
  out: (text: string | Uint8Array) => Promise<void>
}

/**
 * Runs a command against the core, and exits with the code that it gives. Unless it `works`, it
 * starts no task while it holds the data folder, since it would leave them half done.
 */
export async function withCore(
  flags: Flags,
  command: (session: Session) => Promise<number | void>,
  { works = false } = {},
): Promise<void> {
  const output = reserveStdout()
  const reached = await reach({ ...(await readSettings(flags)), idle: !works })
  const code = await command({ ...reached, out: (text) => print(output, text) }).finally(() =>
    reached.close(GRACE_SECONDS),
  )
  await exitWith(code ?? 0)
}

/** A command that asks one thing, and prints the answer. */
export function printAnswer<Answer>(
  flags: OutputFlags,
  ask: (session: Session) => Promise<Answer>,
  forPeople: (answer: Answer) => string,
): Promise<void> {
  return withCore(flags, async (session) =>
    session.out(render(flags, await ask(session), forPeople)),
  )
}
