import { spawn } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { vi } from 'vitest'
import { connect } from '../../src/index.js'
import { afterUse } from './clean-up.js'
import { repo, tempFolder } from './folders.js'

export const command = join(repo, 'dist/app/cli/main.js')

/** V8's helper threads only pay off in a process that lives long. Without them, one starts on 30% less CPU. */
export const shortLived = ['--no-opt', '--single-threaded-gc']

/** The environment without the developer's own settings and keys. */
export function cleanEnv(env = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^(APFLOW_|LOG_LEVEL|NODE_EXTRA_CA_CERTS|OTEL_|DATABASE_URL|npm_(?!config_cache))|_(API_KEY|BASE_URL|MODEL)$/.test(
        name,
      ),
  )
  const folder = tempFolder({ env: '' })
  const own = {
    APFLOW_DATA_DIR: tempFolder(),
    APFLOW_CONFIG_DIR: folder,
    APFLOW_ENV_FILE: join(folder, 'env'),
  }
  return { ...Object.fromEntries(inherited), ...own, ...env } as Record<string, string>
}

/** A process that is killed after the test, with what it has printed so far. */
export function start(
  program,
  args,
  { env = {}, cwd = repo, input = undefined as string | undefined } = {},
) {
  const child = spawn(program, args, { env: cleanEnv(env), cwd })
  const printed = { stdout: '', stderr: '' }
  child.stdout.setEncoding('utf8').on('data', (text) => (printed.stdout += text))
  child.stderr.setEncoding('utf8').on('data', (text) => (printed.stderr += text))
  if (input !== undefined) child.stdin.end(input)
  const exited = new Promise<typeof printed & { code: number | null; signal: string | null }>(
    (resolve) => child.once('close', (code, signal) => resolve({ code, signal, ...printed })),
  )
  const kill = (signal: NodeJS.Signals = 'SIGKILL') => {
    child.kill(signal)
    return exited
  }
  afterUse(kill)
  return { child, printed, exited, kill }
}

export const startCli = (args, options?) =>
  start(process.execPath, [...shortLived, command, ...args], options)

export const cli = (args, options = {}) => startCli(args, { input: '', ...options }).exited

export async function printing({ printed, child }: ReturnType<typeof start>, text: string) {
  const isThere = () => printed.stdout.includes(text)
  await vi.waitUntil(() => isThere() || child.exitCode !== null, { timeout: 60_000, interval: 10 })
  if (!isThere()) throw new Error(`The process did not start: ${printed.stderr}`)
}

export async function serving(server: ReturnType<typeof start>) {
  await printing(server, 'Try:')
  const url = /serving at (\S+)/.exec(server.printed.stdout)![1]
  return { ...server, url, core: connect({ url }) }
}

/** `apflow serve` on a free port. */
export function serve({ dataDir = tempFolder(), args = [] as string[], env = {} } = {}) {
  return serving(startCli(['serve', '--port', '0', '--data-dir', dataDir, ...args], { env }))
}

/** A project folder whose own files of settings are read, with the command to use in it. */
export function inProject(files = {}, variables = {}) {
  const cwd = tempFolder({ 'package.json': '{}', ...files })
  const home = tempFolder()
  const dataDir = tempFolder()
  const unset = { APFLOW_CONFIG_DIR: undefined, APFLOW_ENV_FILE: undefined }
  const env = {
    ...unset,
    HOME: home,
    XDG_CONFIG_HOME: join(home, 'config'),
    APFLOW_DATA_DIR: dataDir,
    ...variables,
  }
  const apflow = (...args) => cli(args, { cwd, env })
  const json = async (...args) => {
    const { stdout, stderr } = await apflow(...args, '-f', 'json')
    if (stdout === '') throw new Error(stderr)
    return JSON.parse(stdout)
  }
  const write = (name, text) => writeFileSync(join(cwd, name), text)
  return {
    cwd,
    env,
    dataDir,
    apflow,
    json,
    write,
    serve: (...args) => serving(startCli([...args, '--port', '0'], { cwd, env })),
  }
}

/** The lines of a JSON log. */
export function logOf({ stderr }) {
  return stderr
    .split('\n')
    .filter((line) => line.startsWith('{') && line.endsWith('}'))
    .map((line) => JSON.parse(line))
}
