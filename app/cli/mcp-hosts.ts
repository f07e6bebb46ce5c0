// How each MCP host is told to start a server, pass variables on, and name its project folder.

export interface Launch {
  command: string
  args: string[]
  /** Variables with fixed values. */
  env: Record<string, string>
  /** Variables that the host is to copy from its own environment. */
  passed: string[]
}

export interface Host {
  file: string
  /** What stands for the project folder in `args`, if the host has one. */
  workspace?: string
  /** False for a host that cannot copy variables from its environment. */
  passesVariables: boolean
  snippet: (launch: Launch) => string
}

type Placeholder = (name: string) => string

const json = (value: unknown): string => JSON.stringify(value, null, 2)
const editorPlaceholder: Placeholder = (name) => `\${env:${name}}`

function serverEntry({ command, args, env, passed }: Launch, placeholder?: Placeholder): object {
  const copied = placeholder ? passed.map((name) => [name, placeholder(name)] as const) : []
  return { command, args, env: { ...env, ...Object.fromEntries(copied) } }
}

function usualFormat(placeholder?: Placeholder): Pick<Host, 'passesVariables' | 'snippet'> {
  return {
    passesVariables: placeholder !== undefined,
    snippet: (launch) => json({ mcpServers: { apflow: serverEntry(launch, placeholder) } }),
  }
}

/** TOML reads JSON's strings and lists of them. */
function codexSnippet({ command, args, env, passed }: Launch): string {
  const fixed = Object.entries(env).map(([name, value]) => `${name} = ${JSON.stringify(value)}`)
  return [
    '[mcp_servers.apflow]',
    `command = ${JSON.stringify(command)}`,
    `args = ${JSON.stringify(args)}`,
    `env = { ${fixed.join(', ')} }`,
    `env_vars = ${JSON.stringify(passed)}`,
    // Otherwise Codex waits about a second for the server, and then starts without its tools.
    'required = true',
  ].join('\n')
}

/** The hosts that run in a terminal start their servers in the project, so `.` names it. */
export const hosts: ReadonlyMap<string, Host> = new Map<string, Host>([
  [
    'claude-desktop',
    { file: 'claude_desktop_config.json (Settings, Developer, Edit Config)', ...usualFormat() },
  ],
  [
    'claude-code',
    // Without the empty default, it complains of each variable that is not set.
    { file: '.mcp.json in the project', workspace: '.', ...usualFormat((name) => `\${${name}:-}`) },
  ],
  [
    'cursor',
    {
      file: '~/.cursor/mcp.json',
      workspace: '${workspaceFolder}',
      ...usualFormat(editorPlaceholder),
    },
  ],
  [
    'vscode',
    {
      file: '.vscode/mcp.json in the project',
      workspace: '${workspaceFolder}',
      passesVariables: true,
      snippet: (launch) =>
        json({ servers: { apflow: { type: 'stdio', ...serverEntry(launch, editorPlaceholder) } } }),
    },
  ],
  ['windsurf', { file: '~/.codeium/windsurf/mcp_config.json', ...usualFormat(editorPlaceholder) }],
  [
    'gemini',
    { file: '~/.gemini/settings.json', workspace: '.', ...usualFormat((name) => `\${${name}}`) },
  ],
  [
    'codex',
    { file: '~/.codex/config.toml', workspace: '.', passesVariables: true, snippet: codexSnippet },
  ],
])
