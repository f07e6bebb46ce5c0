// Installs the package as users do, but offline: from the cache that `npm ci` has filled.
import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, symlinkSync } from 'node:fs'
import { join, relative } from 'node:path'
import { expect, test } from 'vitest'
import { forFile } from '../support/clean-up.js'
import { filesIn, fixture, repo, tempFolder } from '../support/folders.js'
import { start } from '../support/processes.js'

const LONG = { timeout: 400_000 }

async function succeed(program, args, cwd) {
  const { code, stdout, stderr } = await start(program, args, {
    cwd,
    input: '',
    env: { npm_config_offline: 'true' },
  }).exited
  if (code !== 0)
    throw new Error(`${program} ${args.join(' ')} exited ${code}\n${stdout}\n${stderr}`)
  return stdout
}

/** What a clone would hold, uncommitted changes included. */
function copyOfCheckout() {
  const copy = tempFolder()
  const listed = execFileSync(
    'git',
    ['ls-files', '-z', '--cached', '--others', '--exclude-standard'],
    { cwd: repo, encoding: 'utf8' },
  )
  for (const file of listed.split('\0'))
    if (file && existsSync(join(repo, file))) cpSync(join(repo, file), join(copy, file))
  return copy
}

const program = `
import { defineExecutor, openEngine, TaskBuilder, z, type Run } from 'apflow-ts'
import { a2aAdapter } from 'apflow-ts/adapters/a2a'
import { jsonRpcAdapter } from 'apflow-ts/adapters/jsonrpc'
import { mcpAdapter } from 'apflow-ts/adapters/mcp'
import { serveMqtt } from 'apflow-ts/adapters/mqtt'
import { restAdapter } from 'apflow-ts/adapters/rest'
import { webSocketAdapter } from 'apflow-ts/adapters/websocket'
import { connect } from 'apflow-ts/client'
import { builtInExecutors } from 'apflow-ts/executors'
import { mapReduce } from 'apflow-ts/patterns'
import { startServer } from 'apflow-ts/server'
import { assertCompleted } from 'apflow-ts/testing'

const double = defineExecutor({
  id: 'double',
  description: 'Doubles',
  input: z.object({ n: z.number() }),
  execute: ({ n }) => ({ doubled: n * 2 }),
})
const engine = await openEngine({ dataDir: 'data', executors: [...builtInExecutors, double] })
const server = await startServer({ core: engine, port: 0 })
const remote = connect({ url: server.url })
const { result } = await TaskBuilder.of(double).withInput('n', 21).execute(remote)
const doubled: number | undefined = result?.doubled
const [{ id }] = await remote.call('runs.list', { limit: 1 })
const run: Run = await remote.handleStatus({ run_id: id })
assertCompleted(run)
if (!(await fetch(server.url + '/console/main.js')).ok) throw new Error('The console is missing.')
export function neverCalled() {
  // @ts-expect-error params are typed by operation
  void engine.call('runs.list', { limit: 'one' })
  // @ts-expect-error inputs are typed by executor
  TaskBuilder.of(double).withInput('n', 'one')
  return [a2aAdapter, jsonRpcAdapter, mcpAdapter, restAdapter, webSocketAdapter, mapReduce, serveMqtt]
}
await server.close()
await engine.close()
console.log(doubled)
`

const graphqlProgram = `
import { graphqlAdapter, graphqlSchema } from 'apflow-ts/adapters/graphql'
import type { GraphQLSchema } from 'graphql'

export const schema: (options: never) => Promise<GraphQLSchema> = graphqlSchema
export const adapter = graphqlAdapter
`

/** Pins the versions to the cached ones. npm drops whatever the package does not depend on. */
function lockFile() {
  const { lockfileVersion, packages } = JSON.parse(
    readFileSync(join(repo, 'package-lock.json'), 'utf8'),
  )
  return JSON.stringify({ lockfileVersion, packages: { ...packages, '': {} } })
}

async function install(source) {
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
    skipLibCheck: false,
  }
  const project = tempFolder({
    'package.json': JSON.stringify({ private: true, type: 'module' }),
    'tsconfig.json': JSON.stringify({ compilerOptions, files: ['use.ts'] }),
    'package-lock.json': lockFile(),
    'use.ts': program,
    'graphql.json': JSON.stringify({ compilerOptions, files: ['graphql.ts'] }),
    'graphql.ts': graphqlProgram,
    'flow.json': readFileSync(fixture('three-tasks.json')),
  })
  await succeed('npm', ['install', '--allow-git=all', source], project)
  expect(existsSync(join(project, 'node_modules/vitest'))).toBe(false)
  return project
}

async function runFlow(project) {
  const run = JSON.parse(
    await succeed(
      join(project, 'node_modules/.bin/apflow'),
      ['run', 'flow.json', '--json'],
      project,
    ),
  )
  return run.status
}

async function compileAndRun(project) {
  const compiler = join(repo, 'node_modules/typescript/bin/tsc')
  await succeed(process.execPath, [compiler], project)
  const printed = await succeed(process.execPath, ['use.js'], project)
  // This entry point alone names a type of an optional package.
  symlinkSync(join(repo, 'node_modules/graphql'), join(project, 'node_modules/graphql'), 'junction')
  await succeed(process.execPath, [compiler, '-p', 'graphql.json'], project)
  return printed
}

/** The manifest and the declarations that were installed, by path. */
function typesIn(project) {
  const folder = join(project, 'node_modules/apflow-ts')
  const paths = filesIn(folder).filter((path) => /(\.d\.ts|package\.json)$/.test(path))
  return new Map(paths.map((path) => [relative(folder, path), readFileSync(path, 'utf8')]))
}

const packed = forFile(async () => {
  const copy = copyOfCheckout()
  symlinkSync(join(repo, 'node_modules'), join(copy, 'node_modules'), 'junction')
  await succeed('npm', ['pack'], copy)
  const tarball = readdirSync(copy).find((name) => name.endsWith('.tgz'))!
  return { project: await install(join(copy, tarball)) }
})

test(
  'from npm pack, the command runs a flow and the library imports with its types',
  LONG,
  async () => {
    const { project } = packed

    expect([await runFlow(project), await compileAndRun(project)]).toEqual(['completed', '42\n'])
  },
)

test('doctor says how to install what a setting needs, in a project and outside any', async () => {
  const { project } = packed
  const [manifest, hidden] = [join(project, 'package.json'), join(project, 'hidden.json')]
  const failures = async () => {
    const args = ['doctor', '--offline', '-f', 'json']
    const options = { cwd: project, env: { APFLOW_MQTT_URL: 'mqtt://127.0.0.1:1' } }
    const { stdout } = await start(join(project, 'node_modules/.bin/apflow'), args, options).exited
    return JSON.parse(stdout).flatMap(({ status, detail }) => (status === 'failed' ? detail : []))
  }

  const inProject = await failures()
  renameSync(manifest, hidden)
  const outside = await failures().finally(() => renameSync(hidden, manifest))

  expect([inProject, outside]).toEqual([
    [expect.stringContaining('MQTT needs: npm install "mqtt@')],
    [expect.stringContaining('MQTT needs: npm install --global "mqtt@')],
  ])
})

test('from a git URL, the command runs a flow and the types are the same', LONG, async () => {
  const copy = copyOfCheckout()
  const identity = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false']
  const commit = [...identity.flatMap((setting) => ['-c', setting]), 'commit', '-m', 'Snapshot']
  for (const args of [['init'], ['add', '.'], commit]) await succeed('git', args, copy)

  const project = await install(`git+file://${copy}`)

  expect(await runFlow(project)).toBe('completed')
  expect(typesIn(project)).toEqual(typesIn(packed.project))
})
