// Runs the examples of the README and the manual, and checks that the manual names what exists.
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { expect, test } from 'vitest'
import { limitNames } from '../src/core/limits.js'
import { operations } from '../src/index.js'
import { forFile } from './support/clean-up.js'
import { callTool, mcpClient } from './support/clients.js'
import { repo, tempFolder } from './support/folders.js'
import { standIn } from './support/models.js'
import { cleanEnv, cli, command, serve, shortLived, start } from './support/processes.js'
import { freePort } from './support/servers.js'

const read = (path) => readFileSync(join(repo, path), 'utf8')
const pages = [
  'README.md',
  ...readdirSync(join(repo, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
]
const manual = pages.map(read).join('\n')

function examples(language) {
  const fence = new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')
  return pages.flatMap((page) =>
    [...read(page).matchAll(fence)].map(([, code], index) => ({
      name: `${page} #${index + 1}`,
      code,
    })),
  )
}

/** A folder in which `apflow-ts` and its dependencies can be imported. */
function project(files = {}) {
  const folder = tempFolder({ 'package.json': '{"type": "module"}', ...files })
  mkdirSync(join(folder, 'node_modules'))
  symlinkSync(repo, join(folder, 'node_modules/apflow-ts'), 'junction')
  for (const name of ['@types', '@a2a-js', '@modelcontextprotocol', 'express', 'ws', 'graphql']) {
    symlinkSync(join(repo, 'node_modules', name), join(folder, 'node_modules', name), 'junction')
  }
  return folder
}

/** One server for all examples, as for a reader who tries one after another. */
const running = forFile(async () => {
  const [dataDir, { env, reply }] = [tempFolder(), await standIn()]
  const settings = { ...env, APFLOW_STDIO_ALLOW_COMMAND: '1' }
  const { url } = await serve({ dataDir, env: settings, args: ['--load', 'examples/greet.ts'] })
  return { url, dataDir, reply }
})

test('the TypeScript examples compile, and print what they say', { timeout: 400_000 }, async () => {
  const { url } = running
  const all = examples('ts')
  const compilerOptions = {
    strict: true,
    module: 'nodenext',
    target: 'es2023',
    types: ['node'],
    skipLibCheck: true,
  }
  const sources = all.map(({ code }, index) => [
    `${index}.ts`,
    code.replaceAll('localhost:8000', new URL(url).host),
  ])
  const folder = project({
    'tsconfig.json': JSON.stringify({ compilerOptions }),
    ...Object.fromEntries(sources),
    'flow.json': '[{"executor": "system_info_executor"}]',
  })
  cpSync(join(repo, 'examples'), join(folder, 'examples'), { recursive: true })

  expect(
    await start(process.execPath, [join(repo, 'node_modules/typescript/bin/tsc')], { cwd: folder })
      .exited,
  ).toMatchObject({ code: 0, stdout: '' })

  for (const [index, { name, code }] of all.entries()) {
    const isLoadable = code.includes('export default')
    const args = isLoadable
      ? [command, 'run', 'flow.json', '--load', `${index}.ts`]
      : [`${index}.js`]
    const ran = await start(process.execPath, [...shortLived, ...args], { cwd: folder, input: '' })
      .exited
    const promised = [...code.matchAll(/\/\/ prints: (.*\n)/g)].map(([, line]) => line).join('')
    expect({ name, ...ran }).toMatchObject({
      name,
      code: 0,
      ...(!isLoadable && { stdout: promised, stderr: '' }),
    })
  }
})

test.each(examples('yaml'))('the flow in $name completes', async ({ code }) => {
  // One that names an outside service runs in demo mode.
  const demo = code.includes('example.com') ? ['--use-demo'] : []

  expect(
    await cli(['run', '-', '--data-dir', running.dataDir, ...demo], { input: code }),
  ).toMatchObject({ code: 0, stderr: expect.not.stringContaining(' failed: ') })
})

test.each(examples('sh'))('the commands in $name succeed', async ({ code }) => {
  const { url, dataDir, reply } = running
  if (code.includes('apflow generate')) reply('[{"executor": "system_info_executor"}]')
  const cwd = tempFolder({ LICENSE: read('LICENSE') })
  cpSync(join(repo, 'examples'), join(cwd, 'examples'), { recursive: true })
  const functions = `apflow() { "${process.execPath}" ${shortLived.join(' ')} "${command}" "$@"; }\ncurl() { command curl --noproxy '*' -sS --fail-with-body "$@"; }`
  writeFileSync(
    join(cwd, 'example.sh'),
    `set -e\n${functions}\n${code.replaceAll('http://localhost:8000', url)}`,
  )

  const ran = await start('sh', ['example.sh'], {
    cwd,
    env: { APFLOW_DATA_DIR: dataDir, APFLOW_API_PORT: String(await freePort()) },
    input: '',
  }).exited

  expect(ran).toMatchObject({
    code: 0,
    stdout: expect.not.stringMatching(/"error":\s*[{"]|FAILED/),
  })
})

test("the README's snippet for MCP hosts starts a working server, and its executor is the example file", async () => {
  const { args, env } = JSON.parse(examples('json')[0].code).mcpServers.apflow
  const parameters = {
    command: process.execPath,
    args: args.map((arg) => arg.replace('/path/to/apflow-ts/', repo)),
    env: cleanEnv(env),
  }

  const { structuredContent } = await callTool(
    await mcpClient(new StdioClientTransport(parameters)),
    'execute_task',
    { executor: 'system_info_executor' },
  )

  expect(structuredContent.status).toBe('completed')
  expect(examples('ts')[0].code).toBe(read('examples/greet.ts'))
})

test.each([
  [true, { credited: 40 }],
  [false, null],
])('the approval example, answered %s after a restart', async (value, result) => {
  const options = { dataDir: tempFolder(), args: ['--load', 'examples/approval'] }
  const first = await serve(options)
  const { run } = await first.core.handleExecute({
    executor: 'refund',
    inputs: { customer: 'Ada', amount: 40 },
    wait: 60,
  })
  expect(run?.input_requests).toMatchObject([{ prompt: 'Refund 40 to Ada?' }])
  await first.kill()

  const answered = await (
    await serve(options)
  ).core.call('tasks.input', { run_id: run?.id, value, wait: 60 })

  expect(answered.run).toMatchObject({ status: 'completed', result })
})

test("the README's paid example makes a video", async () => {
  const provider = await standIn()
  provider.video.statuses = ['completed']
  const args = examples('text')[0]
    .code.match(/(?:"[^"]*"|\S)+/g)!
    .slice(1)
    .map((arg) => arg.replaceAll('"', ''))

  const cwd = tempFolder({ 'examples/idea-to-video.yaml': read('examples/idea-to-video.yaml') })

  await cli(args, { env: provider.env, cwd })

  expect(readFileSync(join(cwd, 'out/video.mp4'))).toEqual(provider.video.content)
})

test('the map-reduce example counts words', async () => {
  const { stdout } = await cli([
    'run',
    'examples/map-reduce/words.yaml',
    '--load',
    'examples/map-reduce',
  ])

  expect(Object.fromEntries(JSON.parse(stdout))).toEqual({ the: 4, task: 4, run: 2 })
})

test('the manual names every operation and limit', () => {
  expect([...operations.keys(), ...limitNames].filter((name) => !manual.includes(name))).toEqual([])
})

test('the generated pages are current; "npm run docs" writes them', async () => {
  expect(await start(process.execPath, ['scripts/write-docs.mjs', '--check']).exited).toMatchObject(
    { code: 0, stderr: '' },
  )
})

test.each(pages)('the links of %s lead somewhere', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page
      if (!existsSync(join(repo, target))) return true
      const headings = [...read(target).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title.toLowerCase().replaceAll(',', '').replaceAll(' ', '-'),
      )
      return anchor !== undefined && !headings.includes(anchor)
    },
  )

  expect(broken.map(([link]) => link)).toEqual([])
})
