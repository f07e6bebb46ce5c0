import { resolve } from 'node:path'
import { invalid } from '../../src/core/errors.js'
import { didYouMean } from '../../src/core/nearest.js'
import { packageFile } from '../../src/core/package-file.js'
import type { Flags } from '../settings.js'
import { warn } from './exit.js'

interface Launch {
  command: string
  args: string[]
}

const json = (value: unknown): string => JSON.stringify(value, null, 2)
const usual = (apflow: Launch): string => json({ mcpServers: { apflow } })

const hosts = new Map<string, { file: string; snippet: (launch: Launch) => string }>([
  [
    'claude-desktop',
    { file: 'claude_desktop_config.json (Settings, Developer, Edit Config)', snippet: usual },
  ],
  ['claude-code', { file: '.mcp.json in the project', snippet: usual }],
  ['cursor', { file: '~/.cursor/mcp.json', snippet: usual }],
  [
    'vscode',
    {
      file: '.vscode/mcp.json in the project',
      snippet: (launch) => json({ servers: { apflow: { type: 'stdio', ...launch } } }),
    },
  ],
  ['windsurf', { file: '~/.codeium/windsurf/mcp_config.json', snippet: usual }],
  ['gemini', { file: '~/.gemini/settings.json', snippet: usual }],
  [
    'codex',
    {
      file: '~/.codex/config.toml',
      // TOML reads JSON's strings and lists of them.
      snippet: ({ command, args }) =>
        `[mcp_servers.apflow]\ncommand = ${JSON.stringify(command)}\nargs = ${JSON.stringify(args)}`,
    },
  ],
])

/** Every path is absolute, since a host starts the server from anywhere and with its own PATH. */
function launchOf({ dataDir, databaseUrl, load = [], readOnly, url, localOnly }: Flags): Launch {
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
  return { command: process.execPath, args }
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

/** For one host, standard output holds the snippet alone. */
export function printConfig(name: string | undefined, flags: Flags): void {
  const launch = launchOf(flags)
  warnOfSecrets(flags)
  if (name === undefined) {
    for (const [host, { file, snippet }] of hosts)
      console.log(`# ${host}: ${file}\n${snippet(launch)}\n`)
    return
  }
  const host = hosts.get(name)
  if (!host)
    throw invalid(
      `Unknown host "${name}".${didYouMean(name, hosts.keys())} Known: ${[...hosts.keys()].join(', ')}.`,
    )
  console.error(`Add this to ${host.file}:`)
  console.log(host.snippet(launch))
}
