// Runs real agent frameworks and MCP hosts against the installed command, with loopback only.
// Arguments go to Vitest: `npm run test:clients -- mcp -t Codex`.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { installApflow, installClients, repo } from './setup/install.mjs'
import { isolationArguments, SYSTEM_PATH } from './setup/isolation.mjs'

const isolation = isolationArguments()
installClients()

const scratch = mkdtempSync(join(tmpdir(), 'apflow-clients-'))
try {
  const env = {
    PATH: `${dirname(process.execPath)}:${SYSTEM_PATH}`,
    HOME: scratch,
    TMPDIR: scratch,
    METADATA_SERVER_DETECTION: 'none',
    ...(!process.stdout.isTTY && { NO_COLOR: '1' }),
    INSTALLED_IN: installApflow(scratch),
  }
  const vitest = [
    process.execPath,
    'node_modules/vitest/vitest.mjs',
    'run',
    '--config',
    'test/clients/vitest.config.js',
    ...process.argv.slice(2),
  ]
  const stdio = ['ignore', 'inherit', 'inherit']
  const tests = spawn('unshare', [...isolation, ...vitest], { cwd: repo, env, stdio })
  // `unshare` ignores these signals while it waits for its child.
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => tests.kill('SIGKILL'))
  const [code] = await once(tests, 'exit')
  process.exitCode = code ?? 1
} finally {
  rmSync(scratch, { recursive: true, force: true, maxRetries: 5 })
}
