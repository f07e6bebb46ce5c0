import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { expect, test } from 'vitest'
import { connect } from '../../src/index.js'
import { collect, executor, open, refusal } from '../support/engines.js'
import { openServer } from '../support/servers.js'

test('a task saves bytes, streams and JSON, traced to it and its run, once despite replays', async () => {
  const maker = executor('maker', async (_inputs, ctx) => {
    const clip = await ctx.artifacts.save({
      name: 'clip.mp4',
      content: Readable.from(['ab', Buffer.from('c')]),
    })
    await ctx.artifacts.save({ name: 'notes', data: { of: clip.id }, parent_id: clip.id })
    await ctx.sleep('pause', 60)
    return clip
  })
  const reader = executor('reader', async ({ id }, ctx) =>
    text((await ctx.artifacts.open(String(id))).body),
  )
  const engine = await open({ executors: [maker, reader] })

  const run = await engine.run(
    {
      tasks: [
        { id: 'm', executor: 'maker' },
        { executor: 'reader', inputs: { id: '${tasks.m.output.id}' } },
      ],
    },
    { user_id: 'ada' },
  )

  const sha256 = createHash('sha256').update('abc').digest('hex')
  expect(run.result).toBe('abc')
  expect(run.artifacts).toMatchObject([
    {
      name: 'clip.mp4',
      content_type: 'video/mp4',
      size: 3,
      sha256,
      run_id: run.id,
      task_id: 'm',
      user_id: 'ada',
    },
    { name: 'notes', level: 1, binary: false },
  ])
  expect(
    (await collect(engine.subscribe(run.id))).filter(({ type }) => type === 'artifact'),
  ).toHaveLength(2)
  expect(
    (await (await engine.reopen()).call('artifacts.list', { run_id: run.id, task_id: 'm' })).total,
  ).toBe(2)
  expect(await engine.blobs()).toHaveLength(1)
})

test("a task cannot read another user's artifact", async () => {
  const engine = await open({
    executors: [executor('peek', ({ id }, ctx) => ctx.artifacts.get(String(id)))],
  })
  const { id } = await engine.call('artifacts.create', { data: 1 }, { user_id: 'ada' })

  expect(
    (await engine.run({ executor: 'peek', inputs: { id } }, { user_id: 'bob' })).error_type,
  ).toBe('not_found')
})

test('artifacts form labelled trees, and are updated and deleted from the leaves', async () => {
  const { call, clock, ...engine } = await open()
  const create = (params) => (clock.advance(1), call('artifacts.create', params))
  const root = await create({
    data: { v: 1 },
    hierarchy: { name: 'ml', level_labels: { 0: 'experiment', 1: 'model' } },
  })
  const model = await create({ parent_id: root.id, content_base64: 'AAE=' })
  const other = await create({ parent_id: root.id, content: 'é' })
  const leaf = await create({ parent_id: model.id, data: [] })

  expect(
    [root, model, leaf].map(({ level, level_label, hierarchy }) => [level, level_label, hierarchy]),
  ).toEqual([
    [0, 'experiment', 'ml'],
    [1, 'model', 'ml'],
    [2, null, 'ml'],
  ])
  expect(await call('artifacts.tree', { artifact_id: root.id })).toMatchObject({
    children: [
      { id: model.id, children: [{ id: leaf.id }] },
      { id: other.id, size: 2 },
    ],
  })
  expect(
    (await call('artifacts.tree', { artifact_id: root.id, max_depth: 1 })).children[0].children,
  ).toEqual([])
  expect(await call('artifacts.list', { limit: 1, offset: 1 })).toMatchObject({
    total: 4,
    items: [{ id: other.id }],
  })
  await call('artifacts.update', { artifact_id: root.id, data: { v: 22 } })
  expect(await call('artifacts.get', { artifact_id: root.id })).toMatchObject({
    data: { v: 22 },
    size: 8,
    name: root.name,
  })
  await expect(call('artifacts.update', { artifact_id: model.id, data: 1 })).rejects.toMatchObject(
    refusal('invalid_params', 'holds bytes'),
  )
  await expect(call('artifacts.delete', { artifact_id: model.id })).rejects.toMatchObject(
    refusal('conflict', 'has children'),
  )
  await expect(create({ parent_id: 'none', data: 1 })).rejects.toMatchObject(refusal('not_found'))
  await expect(create({ name: 'nothing' })).rejects.toMatchObject(
    refusal('invalid_params', 'either content'),
  )

  for (const { id } of [leaf, model, other]) await call('artifacts.delete', { artifact_id: id })
  expect([(await call('artifacts.list')).total, await engine.blobs()]).toEqual([1, []])
})

test('an upload that is too large or breaks off leaves nothing behind', async () => {
  const { engine, url } = await openServer({ limits: { artifact_bytes: 10 } })
  async function* broken() {
    yield Buffer.from('abc')
    throw new Error('The source broke')
  }

  await expect(connect({ url }).saveArtifact({ content: 'x'.repeat(11) })).rejects.toMatchObject(
    refusal('limit_exceeded', 'artifact_bytes is 10'),
  )
  await expect(connect({ url }).saveArtifact({ content: broken() })).rejects.toThrow(
    'The source broke',
  )

  await expect.poll(engine.blobs).toEqual([])
  expect((await engine.call('artifacts.list')).total).toBe(0)
})

test.each([
  [undefined, 200, '0123456789', null],
  ['bytes=2-4', 206, '234', 'bytes 2-4/10'],
  ['bytes=7-', 206, '789', 'bytes 7-9/10'],
  ['bytes=-2', 206, '89', 'bytes 8-9/10'],
  ['bytes=8-99', 206, '89', 'bytes 8-9/10'],
  ['bytes=-99', 200, '0123456789', null],
  ['bytes=0-1,5-6', 200, '0123456789', null],
  ['lines=1-2', 200, '0123456789', null],
  ['bytes=10-', 416, expect.stringContaining('10 bytes'), 'bytes */10'],
])('a download with the range %s answers %i', async (range, status, body, contentRange) => {
  const { engine, url } = await openServer()
  const { download_path } = await engine.saveArtifact({ content: '0123456789' })

  const response = await fetch(url + download_path, { headers: range ? { range } : {} })

  expect([response.status, await response.text(), response.headers.get('content-range')]).toEqual([
    status,
    body,
    contentRange,
  ])
})

test.each([
  'text/html',
  'image/svg+xml',
  'application/xhtml+xml',
  'text/javascript',
  'text/plain;, text/html',
])('content of type %s is never served as a page or a script', async (content_type) => {
  const { engine, url } = await openServer()
  const { download_path } = await engine.saveArtifact({
    name: 'a"b/é💥.html',
    content_type,
    content: '<script>1</script>',
  })

  const { headers } = await fetch(url + download_path)

  expect(Object.fromEntries(headers)).toMatchObject({
    'content-type': 'application/octet-stream',
    'content-disposition': expect.stringMatching(/^attachment; /),
    'content-security-policy': expect.stringContaining('sandbox'),
    'x-content-type-options': 'nosniff',
  })
})

test('artifacts go up and down through connect and plain HTTP', async () => {
  const { url } = await openServer()
  const remote = connect({ url })

  const streamed = await remote.saveArtifact({
    name: 'a.png',
    metadata: { é: 1 },
    content: Readable.from([Buffer.from('abc'), Buffer.from('def')]),
  })
  const json = await remote.saveArtifact({ data: { a: 1 } })
  expect((await remote.saveArtifact({ name: 'a.csv', content: 'x' })).content_type).toBe('text/csv')
  const posted = await fetch(`${url}/api/v1/artifacts/$upload?name=b.json`, {
    method: 'POST',
    body: '{}',
    headers: { 'content-type': 'application/json' },
  })

  expect(streamed).toMatchObject({ content_type: 'image/png', size: 6, metadata: { é: 1 } })
  expect(
    await text((await remote.openArtifact(streamed.id, { range: { start: 2, end: 3 } })).body),
  ).toBe('cd')
  expect(await (await fetch(url + json.download_path)).json()).toEqual({ a: 1 })
  expect(await posted.json()).toMatchObject({ name: 'b.json', size: 2 })
  expect(
    (await fetch(url + streamed.download_path, { method: 'HEAD' })).headers.get('content-length'),
  ).toBe('6')
  await expect(remote.openArtifact('none')).rejects.toMatchObject(refusal('not_found'))
})
