import { randomBytes } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import sharp from 'sharp'
import { expect, test } from 'vitest'
import { PNG_BASE64 } from '../../src/testing/openrouter/images.js'
import { callTool, mcpOverHttp, modern } from '../support/clients.js'
import { executor, open } from '../support/engines.js'
import { tempFolder } from '../support/folders.js'
import { stdioHost } from '../support/mcp.js'
import { FLUX, standIn, VEO, withModels } from '../support/models.js'
import { openServer } from '../support/servers.js'

const png = Buffer.from(PNG_BASE64, 'base64')
const noise = (edge, channels: 3 | 4 = 3) =>
  sharp(randomBytes(edge * edge * channels), { raw: { width: edge, height: edge, channels } })
    .png()
    .toBuffer()
const image = { model: FLUX, prompt: 'A logo' }
const video = { model: VEO, prompt: 'It spins' }

async function setUp(files = {}, options = {}) {
  const { engine, provider } = await withModels()
  const workspace = tempFolder(files)
  const serverOptions = { workspace, savesDir: tempFolder(), ...options }
  const host = await stdioHost(engine, serverOptions)
  const read = (path) => readFileSync(join(workspace, path))
  return { ...host, engine, provider, workspace, serverOptions, read }
}

test('an image is saved in the workspace, and can be edited by its path, its file URL or its link', async () => {
  const photo = await noise(8)
  const { json, provider, workspace, read, engine } = await setUp({ 'my photo.png': photo })

  const { artifacts } = await json('image_executor', { ...image, output_path: 'assets/logo.png' })
  const references = [
    'assets/logo.png',
    artifacts[0].uri,
    pathToFileURL(join(workspace, 'my photo.png')).href,
  ]
  await json('image_executor', {
    ...image,
    images: references,
    outputPath: 'assets/logo.png',
    overwrite: 'true',
  })

  expect(artifacts).toMatchObject([{ name: 'image.png', saved_to: 'assets/logo.png' }])
  expect([read('assets/logo.png'), readdirSync(join(workspace, 'assets'))]).toEqual([
    png,
    ['logo.png'],
  ])
  expect(provider.sent('images')[1].input_references.map(({ image_url }) => image_url.url)).toEqual(
    [png, png, photo].map((bytes) => `data:image/png;base64,${bytes.toString('base64')}`),
  )
  // The two results and the photo: a file that we saved is not stored again.
  expect((await engine.call('artifacts.list')).total).toBe(3)
})

test('a bad path is refused by its cause, before anything is paid for, stored or written', async () => {
  const outside = tempFolder({ 'secret.png': png })
  const { call, provider, workspace, engine, read } = await setUp({
    'logo.png': 'mine',
    '.env': 'KEY=1',
    'key.png': 'KEY=1',
    'ok.png': png,
  })
  symlinkSync(outside, join(workspace, 'out'))
  symlinkSync(join(outside, 'secret.png'), join(workspace, 'link.png'))
  symlinkSync(join(outside, 'new.png'), join(workspace, 'broken.png'))
  const cases = [
    [{ output_path: '../a.png' }, 'outside the workspace'],
    [{ output_path: `${workspace}-sibling/a.png` }, 'outside the workspace'],
    [{ output_path: 'out/deep/a.png' }, 'outside the workspace'],
    [{ output_path: 'link.png', overwrite: true }, 'outside the workspace'],
    [{ output_path: 'broken.png', overwrite: true }, 'broken link'],
    [{ output_path: 'logo.png', images: ['ok.png'] }, 'exists already'],
    [{ output_path: 'logo.png/a.png' }, 'not a folder'],
    [{ output_path: '.env', overwrite: true }, 'must end in one of .png'],
    [{ output_path: '.git/a.png' }, "Git's own folder"],
    [{ output_path: '~/a.png' }, 'not a path in the workspace'],
    [{ output_path: 'a\0.png' }, 'not a path in the workspace'],
    [{ output_path: `new/${'a'.repeat(300)}.png` }, 'too long'],
    [{ output: 'a.png' }, 'Did you mean "output_'],
    [{ images: ['link.png'] }, 'outside the workspace'],
    [{ images: [pathToFileURL(join(outside, 'secret.png')).href] }, 'outside the workspace'],
    [{ images: ['.env'] }, 'not a PNG, JPEG, GIF or WebP image'],
    [{ images: ['key.png'] }, 'not a PNG, JPEG, GIF or WebP image'],
    [{ images: ['.'] }, 'not a file'],
    [{ images: ['missing.png'] }, 'is no file in the workspace'],
  ] as const

  for (const [args, error] of cases)
    expect(await call('image_executor', { ...image, ...args })).toMatchObject({
      isError: true,
      text: expect.stringContaining(error),
    })

  expect(provider.requests).toEqual([])
  expect((await engine.call('artifacts.list')).total).toBe(0)
  expect([readdirSync(outside), read('logo.png').toString()]).toEqual([['secret.png'], 'mine'])
})

test('a file has the format that its name says, and further images are numbered around existing files', async () => {
  const { json, read } = await setUp({ 'a-2.png': 'mine' })
  const savedBy = async (args) =>
    (await json('image_executor', { ...image, ...args })).artifacts.map(({ saved_to }) => saved_to)

  expect(await savedBy({ output_path: 'a.jpg' })).toEqual(['a.jpg'])
  expect((await sharp(read('a.jpg')).metadata()).format).toBe('jpeg')
  expect(await savedBy({ output_path: 'a.png', n: 2, overwrite: true })).toEqual([
    'a.png',
    'a-3.png',
  ])
  expect(read('a-2.png').toString()).toBe('mine')
  expect(await savedBy({ output_path: 'pictures/' })).toEqual(['pictures/image.png'])
  // The stand-in gives a PNG whatever it is asked for.
  expect(await savedBy({ output_path: 'b.svg' })).toEqual(['b.png'])
})

test('a video is saved when it is ready, though nobody waits, and is not ordered twice meanwhile', async () => {
  const { json, call, engine, provider, workspace, read } = await setUp(
    { 'logo.png': png },
    { waitSeconds: 0 },
  )
  const args = { ...video, image_url: 'logo.png', output_path: 'intro.mp4' }
  const { run_id } = await json('video_executor', args)

  expect((await call('video_executor', args)).text).toContain(`is being made by run ${run_id}`)
  await engine.finish(run_id)

  await expect.poll(() => existsSync(join(workspace, 'intro.mp4'))).toBe(true)
  expect([read('intro.mp4'), provider.paid.videos]).toEqual([provider.video.content, 1])
  expect((await json('wait_task', { run_id })).artifacts).toMatchObject([{ saved_to: 'intro.mp4' }])
})

test('a later server saves what its host did not wait for, once, and beside a file that has taken the name', async () => {
  const { json, quit, engine, provider, workspace, serverOptions, read } = await setUp(
    {},
    { waitSeconds: 0 },
  )
  const { run_id } = await json('video_executor', { ...video, output_path: 'intro.mp4' })
  await quit()
  await engine.finish(run_id)
  writeFileSync(join(workspace, 'intro.mp4'), 'mine')

  const later = await stdioHost(engine, serverOptions)

  await expect.poll(() => existsSync(join(workspace, 'intro-2.mp4'))).toBe(true)
  expect([read('intro.mp4').toString(), read('intro-2.mp4')]).toEqual([
    'mine',
    provider.video.content,
  ])
  writeFileSync(join(workspace, 'intro-2.mp4'), 'edited')
  expect((await later.json('wait_task', { run_id })).artifacts).toMatchObject([
    { saved_to: 'intro-2.mp4' },
  ])
  expect(readdirSync(workspace).toSorted()).toEqual(['intro-2.mp4', 'intro.mp4'])
})

test('the tasks of a tree save their files too, and a resumed run saves those that were missing', async () => {
  const { call, json, provider, workspace } = await setUp()
  provider.fail('images', { status: 400 })
  const tasks = [
    { id: 'first', executor: 'image_executor', inputs: { ...image, output_path: 'a.png' } },
    {
      executor: 'image_executor',
      inputs: { ...image, images: ['${tasks.first.output.artifact_id}'], output_path: 'b.png' },
    },
  ]
  const { run_id, status } = (await call('execute_task', { tasks })).structuredContent

  expect([status, readdirSync(workspace)]).toEqual(['failed', []])
  await json('resume_task', { run_id })

  expect(readdirSync(workspace).toSorted()).toEqual(['a.png', 'b.png'])
  expect((await call('create_task', { tasks })).text).toContain('cannot have an output_path')
})

test('save_artifact writes any artifact, under the same rules', async () => {
  const { call, json, engine, read } = await setUp()
  const table = await engine.saveArtifact({ name: '../table.csv', content: 'a,b\n1,2\n' })
  const data = await engine.saveArtifact({ data: { a: 1 } })

  expect(
    await json('save_artifact', {
      artifact_id: `artifact://${table.id}`,
      output_path: 'out/t.csv',
    }),
  ).toMatchObject({ saved_to: 'out/t.csv' })
  expect(
    (await json('save_artifact', { artifact_id: table.id, output_path: 'out' })).saved_to,
  ).toBe('out/_._table.csv')
  expect(
    (await call('save_artifact', { artifact_id: data.id, output_path: 'out/t.csv' })).text,
  ).toContain('exists already')
  expect(
    (await call('save_artifact', { artifact_id: data.id, output_path: '../t.csv' })).text,
  ).toContain('outside the workspace')
  expect(read('out/t.csv').toString()).toBe('a,b\n1,2\n')
  await json('save_artifact', { artifact_id: data.id, output_path: 'out/t.csv', overwrite: true })
  expect(read('out/t.csv').toString()).toBe('{"a":1}')
})

test('without a workspace, a path is refused and never ignored', async () => {
  const { call, tools, provider } = await setUp({}, { workspace: undefined })

  for (const args of [{ output_path: 'a.png' }, { images: ['a.png'] }])
    expect((await call('image_executor', { ...image, ...args })).text).toContain('add --workspace')

  expect(JSON.stringify(tools)).not.toMatch(/save_artifact|output_path/)
  expect(provider.paid.images).toBe(0)
})

test.each([
  ['2025', {}],
  ['2026', modern],
])(
  'over HTTP in %s, a result has a full download URL, which serves as an input too',
  async (_era, era) => {
    const provider = await standIn()
    const { url } = await openServer({ executors: provider.executors() })
    const client = await mcpOverHttp(url, era)

    const [{ download_url }] = (await callTool(client, 'image_executor', image)).structuredContent
      .artifacts
    await callTool(client, 'image_executor', { ...image, images: download_url })

    expect(Buffer.from(await (await fetch(download_url)).arrayBuffer())).toEqual(png)
    expect(provider.sent('images')[1].input_references[0].image_url.url).toBe(
      `data:image/png;base64,${PNG_BASE64}`,
    )
    expect(
      (await callTool(client, 'image_executor', { ...image, output_path: 'a.png' })).text,
    ).toContain('over HTTP has no workspace')
  },
)

const draw = executor('draw', async ({ edge, channels }, ctx) => {
  await ctx.artifacts.save({
    name: 'a.png',
    content: await noise(Number(edge), channels === 4 ? 4 : 3),
  })
})

test.each([
  ['the short list', { tools: ['essentials'] }, 'test'],
  ['a host that is known for it', {}, 'codex-mcp-client'],
])('with %s, no structuredContent hides an image or own content', async (_case, options, name) => {
  const { call, tools } = await stdioHost(await open({ executors: [draw] }), options, name)
  const content = [{ type: 'text', text: 'Hello' }]

  const [drawn, own, plain] = [
    await call('draw', { edge: 4 }),
    await call('echo', { content }),
    await call('echo', { a: 1 }),
  ]

  expect(tools.filter(({ outputSchema }) => outputSchema)).toEqual([])
  expect([drawn.structuredContent, own.structuredContent]).toEqual([undefined, undefined])
  expect(drawn.content.map(({ type }) => type)).toEqual(['text', 'image', 'resource_link'])
  expect(JSON.parse(drawn.text).artifacts[0].uri).toBe(drawn.content[2].uri)
  expect([own.content, plain.structuredContent.result]).toEqual([content, { a: 1 }])
})

test('a program keeps structuredContent, which has the links and the own text too', async () => {
  const { call } = await stdioHost(await open({ executors: [draw] }))
  const content = [{ type: 'text', text: 'Hello' }]

  expect((await call('draw', { edge: 4 })).structuredContent).toMatchObject({
    status: 'completed',
    artifacts: [{ name: 'a.png' }],
  })
  expect((await call('echo', { content })).structuredContent).toMatchObject({
    status: 'completed',
    content,
  })
})

test('a large image comes as a small preview and a link', async () => {
  const { call } = await stdioHost(await open({ executors: [draw] }))
  const own = [
    { type: 'image', mimeType: 'image/png', data: (await noise(900)).toString('base64') },
  ]

  const results = [
    await call('draw', { edge: 900 }),
    await call('draw', { edge: 400, channels: 4 }),
    await call('echo', { content: own }),
  ]

  const previews = results.map(({ content }) =>
    Buffer.from(content.find(({ type }) => type === 'image').data, 'base64'),
  )
  expect(await Promise.all(previews.map((bytes) => sharp(bytes).metadata()))).toMatchObject([
    { format: 'jpeg' },
    { hasAlpha: true },
    { format: 'jpeg' },
  ])
  for (const result of results) {
    expect(JSON.stringify(result).length).toBeLessThan(140_000)
    expect(result.content.at(-1).type).toBe('resource_link')
  }
})

test('a new artifact is announced, and is in the list of resources', async () => {
  const { call, client } = await stdioHost(await open({ executors: [draw] }))
  let changes = 0
  client.setNotificationHandler('notifications/resources/list_changed', () => {
    changes++
  })

  const { uri } = (await call('draw', { edge: 4 })).content.at(-1)

  await expect.poll(() => changes).toBe(1)
  expect((await client.listResources()).resources).toContainEqual(
    expect.objectContaining({ uri, name: 'a.png', mimeType: 'image/png' }),
  )
})

test('of two calls that are sent together with one output_path, only one is paid for', async () => {
  const { call, engine, provider } = await setUp({}, { waitSeconds: 0 })
  const args = { ...video, output_path: 'intro.mp4' }

  const results = await Promise.all([call('video_executor', args), call('video_executor', args)])

  const { run_id } = results.find(({ isError }) => !isError).structuredContent
  expect(results.find(({ isError }) => isError)?.text).toContain(`is being made by run ${run_id}`)
  await engine.finish(run_id)
  expect(provider.paid.videos).toBe(1)
})

test('a call whose run does not start leaves its output_path free', async () => {
  const { call, workspace } = await setUp()
  const args = { ...image, output_path: 'a.png' }

  const results = await Promise.all([
    call('image_executor', { ...args, n: 99 }),
    call('image_executor', args),
  ])

  expect(results.map(({ isError = false }) => isError)).toEqual([true, false])
  expect(readdirSync(workspace)).toEqual(['a.png'])
})

const drawing = (id, inputs, fields = {}) => ({
  id,
  executor: 'image_executor',
  inputs: { ...image, prompt: id, ...inputs },
  ...fields,
})

/** The picture that the provider was sent with this prompt. */
function pictureSent(provider, prompt) {
  const { input_references } = provider.sent('images').find((body) => body.prompt === prompt)
  return Buffer.from(input_references[0].image_url.url.split(',')[1], 'base64')
}

test.each([
  ['a new file', {}],
  ['a file that is replaced', { 'logo.png': 'old' }],
])('a task gets the picture that another task of its tree saves as %s', async (_case, files) => {
  const { json, provider } = await setUp(files)
  const tasks = [
    drawing('edit', { images: ['./logo.png'] }),
    drawing('step.1', { output_path: 'logo.png', overwrite: true }),
  ]

  await json('execute_task', { tasks })

  expect(pictureSent(provider, 'edit')).toEqual(png)
})

test('a task gets the present file if it replaces that file itself, or comes before the task that does', async () => {
  const old = await noise(8)
  const { json, provider } = await setUp({ 'a.png': old, 'b.png': old, 'c.png': old, 'd.png': old })
  const replaces = (output_path) => ({ output_path, overwrite: true })
  const tasks = [
    drawing('itself', { images: ['a.png'], ...replaces('a.png') }),
    { id: 'group' },
    drawing('before', { images: ['b.png'] }, { parent_id: 'group' }),
    drawing('after', replaces('b.png'), { dependencies: ['group'] }),
    drawing('first', { images: ['d.png'], ...replaces('c.png') }),
    drawing('second', { images: ['c.png'], ...replaces('d.png') }),
  ]

  await json('execute_task', { tasks })

  expect(['itself', 'before', 'first', 'second'].map((id) => pictureSent(provider, id))).toEqual([
    old,
    old,
    old,
    png,
  ])
})

test('a picture that another run is still making is refused as an input, and the run is named', async () => {
  const { json, call } = await setUp({ 'old.png': png })
  const later = { dependencies: ['wait'] }
  const tasks = [
    { id: 'wait', executor: 'hang' },
    drawing('a', { output_path: 'old.png', overwrite: true }, later),
    drawing('b', { output_path: 'new.png' }, later),
  ]
  const { run_id } = await json('execute_task', { tasks, wait: 0 })

  for (const path of ['old.png', 'new.png'])
    expect((await call('image_executor', { ...image, images: [path] })).text).toContain(
      `is being made by run ${run_id}`,
    )
})

test('an output_path under another name or in another place is taken', async () => {
  const { json, workspace } = await setUp({ 'd.png': 'old' })
  const single = { executor: 'image_executor', inputs: image }
  const calls = [
    ['image_executor', { ...image, output_file: 'a.png' }],
    ['image_executor', { ...image, saveTo: 'b.png' }],
    ['image_executor', { ...image, filename: 'c.png' }],
    ['execute_task', { ...single, output_path: 'd.png', overwrite: true }],
    ['execute_task', { ...single, params: { output_path: 'e.png' } }],
    ['execute_task', { tasks: [{ ...single, params: { output_path: 'f.png' } }] }],
    ['execute_task', { tasks: [{ ...single, output_path: 'g.png' }] }],
  ] as const

  for (const [tool, args] of calls) expect(await json(tool, args)).not.toHaveProperty('ignored')

  expect(readdirSync(workspace).toSorted().join(' ')).toBe(
    'a.png b.png c.png d.png e.png f.png g.png',
  )
  expect(readFileSync(join(workspace, 'd.png'))).toEqual(png)
})

test('any other key that names a media file or a folder is refused before anything is paid for', async () => {
  const { call, provider } = await setUp()
  const single = { executor: 'image_executor', inputs: image }
  const cases = [
    ['image_executor', { ...image, target: 'a.png' }, 'target'],
    ['image_executor', { ...image, sources: [{ name: 'a.JPG' }] }, 'sources'],
    ['image_executor', { ...image, filename: 'a.png', output_dir: 'assets' }, 'output_dir'],
    ['image_executor', { ...image, output_path: 'a.png', save_to: 'b.png' }, 'save_to'],
    ['video_executor', { ...video, file: 'a.mp4' }, 'file'],
    ['execute_task', { ...single, target: 'a.png' }, 'target'],
    ['execute_task', { tasks: [single, single], output_path: 'a.png' }, 'output_path'],
    ['execute_task', { tasks: [{ ...single, params: { to: 'a.png' } }] }, 'tasks[0].params.to'],
  ] as const

  for (const [tool, args, key] of cases)
    expect(await call(tool, args)).toMatchObject({
      isError: true,
      text: expect.stringContaining(`"${key}" would be ignored`),
    })

  expect(provider.requests).toEqual([])
})

test('a call that is repeated with its idempotency_key gives the run that has saved the file', async () => {
  const { json, call, provider } = await setUp()
  const args = { executor: 'image_executor', inputs: { ...image, output_path: 'a.png' } }

  const { run_id } = await json('execute_task', { ...args, idempotency_key: 'logo' })
  const again = await json('execute_task', { ...args, idempotency_key: 'logo' })
  const other = await call('execute_task', { ...args, idempotency_key: 'other' })

  expect(again).toMatchObject({ run_id, artifacts: [{ saved_to: 'a.png' }] })
  expect([other.text, provider.paid.images]).toEqual([expect.stringContaining('exists already'), 1])
})
