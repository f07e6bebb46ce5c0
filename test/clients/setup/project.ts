// A user's machine in miniature: a project folder, an empty home, a provider and the command.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, mkdtempSync } from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { vi } from 'vitest'
import type { OpenRouterStandIn } from '../../../src/testing/index.js'
import { afterUse } from '../../support/clean-up.js'
import { scriptPictures } from './pictures.js'

const installed = process.env.INSTALLED_IN!
const command = join(installed, 'node_modules/.bin/apflow')

async function startProvider(): Promise<OpenRouterStandIn> {
  const entry = createRequire(join(installed, 'package.json')).resolve('apflow-ts/testing')
  const { startOpenRouterStandIn } = await import(entry)
  const provider = await startOpenRouterStandIn()
  afterUse(provider.close)
  return provider
}

/** The runner removes the folders, once no process can be left that writes to them. */
export async function createProject() {
  const folder = mkdtempSync(join(tmpdir(), 'project-'))
  const home = mkdtempSync(join(tmpdir(), 'home-'))
  copyFileSync(new URL('executors.mjs', import.meta.url), join(folder, 'executors.mjs'))
  const provider = await startProvider()
  const providerEnv = {
    OPENROUTER_API_KEY: provider.api_key,
    OPENROUTER_BASE_URL: provider.base_url,
  }
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: tmpdir() }

  /** Runs the command to its end, without the provider's key, and returns what it printed. */
  async function apflow(...args: string[]) {
    const { stdout } = await promisify(execFile)(command, args, { cwd: folder, env })
    return stdout
  }

  /** Starts a program that has the provider's key in its environment, and stops it after use. */
  function start(program: string, args: string[], variables = {}) {
    const child = spawn(program, args, {
      cwd: folder,
      env: { ...env, ...providerEnv, ...variables },
      stdio: ['ignore', 'pipe', 'pipe'],
      // The hosts start further processes. In a group of their own, one signal reaches them all.
      detached: true,
    })
    let output = ''
    for (const stream of [child.stdout, child.stderr])
      stream.setEncoding('utf8').on('data', (text) => (output += text))
    const exited = once(child, 'exit')
    const isRunning = () => child.exitCode === null && child.signalCode === null
    afterUse(async () => {
      if (isRunning()) process.kill(-child.pid!, 'SIGKILL')
      await exited
    })
    return { output: () => output, isRunning }
  }

  /** Starts `apflow serve` on a free port, and returns its URL. */
  async function serve(variables = {}) {
    const server = start(command, ['serve', '--port', '0', '--load', 'executors.mjs'], variables)
    const findUrl = () => /serving at (\S+)\s/.exec(server.output())?.[1]
    await vi.waitUntil(() => findUrl() ?? !server.isRunning(), { timeout: 120_000 })
    const url = findUrl()
    if (!url) throw new Error(`The server did not start:\n${server.output()}`)
    return url
  }

  return { folder, home, provider, setPicture: scriptPictures(provider), apflow, start, serve }
}

export type Project = Awaited<ReturnType<typeof createProject>>
