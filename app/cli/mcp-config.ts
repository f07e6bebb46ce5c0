import { resolve } from 'node:path'
import { invalid } from '../../src/core/errors.js'
import { didYouMean } from '../../src/core/nearest.js'
import { packageFile } from '../../src/core/package-file.js'
import { PROVIDERS } from '../config/schema.js'
import type { Flags } from '../settings.js'
import { warn } from './exit.js'
import { hosts, type Host, type Launch } from './mcp-hosts.js'

/** A key is never passed on without its base URL, or it would go to the provider's usual one. */
const PROVIDER_VARIABLES = PROVIDERS.flatMap((provider) =>
  ['API_KEY', 'BASE_URL'].map((suffix) => `${provider.toUpperCase()}_${suffix}`),
)

/** Every path is absolute, since a host starts the server from anywhere and with its own PATH. */
function launchOf(flags: Flags, host: Host): Launch {
  const { dataDir, databaseUrl, load = [], readOnly, url, localOnly } = flags
  const args = [
    packageFile('dist/app/cli/main.js'),
    'mcp',
    ...load.flatMap((path) => ['--load', resolve(path)]),
  ]
  if (dataDir !== undefined) args.push('--data-dir', resolve(dataDir))
  if (databaseUrl !== undefined) args.push('--database-url', databaseUrl)
  if (url !== undefined) args.push('--url', url)
  if (localOnly) args.push('--local-only')
  if (readOnly) args.push('--read-only')
  const workspace = flags.workspace === undefined ? host.workspace : resolve(flags.workspace)
  if (workspace !== undefined) args.push('--workspace', workspace)
  return {
    command: process.execPath,
    args,
    env: { APFLOW_MCP_TOOLS: 'essentials' },
    // A remote server uses its own provider keys.
    passed: url === undefined ? PROVIDER_VARIABLES : [],
  }
}

/** Hosts pass on next to nothing of the environment. */
function warnOfSecrets({ databaseUrl, url }: Flags): void {
  const advice = `Put it in the snippet's "env", or save it with "apflow config set --global".`
  if (url !== undefined) warn(`A host will not pass on APFLOW_API_AUTH_TOKEN. ${advice}`)
  if (databaseUrl === undefined) return
  warn(`A host will not pass on APFLOW_ENCRYPTION_KEY. ${advice}`)
  if (/:\/\/[^/]*:.*@/.test(databaseUrl))
    warn("The snippet holds the database's password. Keep it out of files that are shared.")
}

/** What the snippet cannot do in this host, and what to do about it. */
function explainLimits(name: string, host: Host, { url, workspace }: Flags): void {
  if (!host.passesVariables && url === undefined)
    console.error(
      `${name} passes no variables on. Save your key with: apflow config set --global openrouter_api_key`,
    )
  if ((workspace ?? host.workspace) === undefined)
    console.error(`${name} names no project folder. Add --workspace FOLDER to let tools use files.`)
}

/** For one host, standard output holds the snippet alone. */
export function printConfig(name: string | undefined, flags: Flags): void {
  warnOfSecrets(flags)
  if (name === undefined) {
    for (const [each, host] of hosts) {
      console.log(`# ${each}: ${host.file}\n${host.snippet(launchOf(flags, host))}\n`)
      explainLimits(each, host, flags)
    }
    return
  }
  const host = hosts.get(name)
  if (!host)
    throw invalid(
      `Unknown host "${name}".${didYouMean(name, hosts.keys())} Known: ${[...hosts.keys()].join(', ')}.`,
    )
  console.error(`Add this to ${host.file}:`)
  console.log(host.snippet(launchOf(flags, host)))
  explainLimits(name, host, flags)
}
