import { Validator } from '@seriousme/openapi-schema-validator'
import { expect, test } from 'vitest'
import { routeGroups } from '../../adapters/rest/routes.js'
import { integrationExecutors } from '../../executors/index.js'
import { compileSchema } from '../../src/core/schema.js'
import { defineFlow } from '../../src/index.js'
import { post, rest, sseEvents } from '../support/clients.js'
import { collect, executor, gate } from '../support/engines.js'
import { programs } from '../support/integrations.js'
import { openServer } from '../support/servers.js'

const refused = (status, text) => ({ status, body: { message: expect.stringContaining(text) } })

/** Every answer is checked against what the OpenAPI document says of its route. */
async function openRest(options = {}) {
  const server = await openServer(options)
  const { paths, components } = (await rest(server.url, 'GET /openapi.json')).body
  async function api(route, body?, headers?) {
    const [method, path] = route.split(' ')
    const answer = await rest(server.url, `${method} /api/v1${path}`, body, headers)
    if (answer.status >= 400 || answer.status === 204) return answer
    const asked = `/api/v1${path.split('?')[0].replace('%24', '$')}`
    const described = paths[asked] ?? paths[asked.replace(/^(\/api\/v1\/\w+\/)[^/]+/, '$1{id}')]
    const { schema } =
      described[method.toLowerCase()].responses[answer.status].content['application/json']
    expect(
      compileSchema({ ...schema, components }, 'output').check(answer.body),
    ).not.toHaveProperty('issues')
    return answer
  }
  const resultOf = async ({ body }) => (await api(`GET /jobs/${body.job_id}?wait=60`)).body.result
  return { ...server, api, resultOf }
}

test('the document is valid OpenAPI 3.1, with every route under a name of its own', async () => {
  const { body } = await rest((await openServer()).url, 'GET /openapi.json')
  const validator = new Validator()
  const names = Object.values<object>(body.paths).flatMap((path) =>
    Object.values(path).map(({ operationId }) => operationId),
  )

  expect(await validator.validate(structuredClone(body))).toEqual({ valid: true })
  expect(validator.version).toBe('3.1')
  expect(() => validator.resolveRefs()).not.toThrow()
  expect(new Set(names).size).toBe(Object.values(routeGroups).flat().length + 3)
  expect(JSON.stringify(body)).not.toMatch(/__schema|\$defs|"readOnly"/)
  expect(body.paths['/api/v1/jobs'].post.parameters).toMatchObject([{ name: 'Idempotency-Key' }])
})

test('a task is created, changed, run and deleted, and its job stays', async () => {
  const { api, resultOf } = await openRest()

  const created = await api('POST /tasks', { command: 'echo', params: { name: 'Alice' } })
  const path = `/tasks/${created.body.id}`
  const changed = await api(`PUT ${path}`, { ...created.body, params: { name: 'Carol' } })
  const started = await api(`POST ${path}/$execute`)

  expect(created).toMatchObject({
    status: 201,
    body: { command: 'echo', enabled: true, params: { name: 'Alice' } },
  })
  expect(changed.body).toMatchObject({ command: 'echo', params: { name: 'Carol' } })
  expect([started.status, await resultOf(started)]).toEqual([202, { name: 'Carol' }])
  expect((await api(`DELETE ${path}`)).status).toBe(204)
  expect(await api(`GET ${path}`)).toMatchObject({ status: 404, body: { error: 'not_found' } })
  expect(await resultOf(started)).toEqual({ name: 'Carol' })
})

test('params of $execute reach a stored flow that has run before', async () => {
  const tasks = [{ executor: 'echo', inputs: { hello: '${params.name}' } }]
  const { api, resultOf } = await openRest({ executors: [defineFlow({ name: 'greet', tasks })] })
  await api('POST /tasks', { id: 'f', command: 'greet', params: { name: 'Ada' } })
  await resultOf(await api('POST /tasks/f/$execute'))

  const started = await api('POST /tasks/f/$execute', { params: { name: 'Bob' } })

  expect(await resultOf(started)).toEqual({ hello: 'Bob' })
})

test("params of $execute override the task's own for one job, as data, or fill its templates", async () => {
  const { api, resultOf } = await openRest()
  await api('POST /tasks', { id: 'plain', command: 'echo', params: { name: 'Alice', n: 1 } })
  await api('POST /tasks', { id: 'filled', command: 'echo', params: { text: 'Hi ${params.name}' } })
  const params = { name: '${secrets.KEY} $${x}' }

  expect(await resultOf(await api('POST /tasks/plain/$execute', { params }))).toEqual({
    ...params,
    n: 1,
  })
  expect(await resultOf(await api('POST /tasks/filled/%24execute', { params }))).toEqual({
    text: `Hi ${params.name}`,
  })
  expect((await api('GET /tasks')).body.total).toBe(2)
  expect((await api('GET /tasks/plain')).body.params).toEqual({ name: 'Alice', n: 1 })
  expect((await api('GET /tasks?saved=false')).body.items).toMatchObject([
    { original_task_id: 'plain' },
  ])
})

test('a credential is kept through a change and an override, and never shown', async () => {
  const seen: unknown[] = []
  const login = executor('login', (inputs) => void seen.push(inputs), { credentials: ['password'] })
  const { api, resultOf, engine } = await openRest({ executors: [login] })
  const { body } = await api('POST /tasks', {
    id: 't',
    command: 'login',
    params: { password: 'first-secret', n: 0 },
  })

  await api('PUT /tasks/t', { params: { ...body.params, n: 1 } })
  await resultOf(await api('POST /tasks/t/$execute', { params: { n: 2 } }))
  await resultOf(await api('POST /tasks/t/$execute', { params: { password: 'second-secret' } }))

  expect(seen).toEqual([
    { password: 'first-secret', n: 2 },
    { password: 'second-secret', n: 1 },
  ])
  expect(JSON.stringify(await engine.call('tasks.list'))).not.toContain('-secret')
})

test('lists are paged, and filtered by enabled', async () => {
  const { api } = await openRest()
  for (const n of [1, 2, 3, 4, 5])
    await api('POST /tasks', { command: 'echo', enabled: n !== 2, labels: { n: String(n) } })

  expect((await api('GET /tasks?page=3&size=2')).body).toMatchObject({
    items: { length: 1 },
    total: 5,
    page: 3,
    size: 2,
    pages: 3,
  })
  expect((await api('GET /tasks?enabled=true')).body).toMatchObject({
    items: { length: 4 },
    total: 4,
  })
  expect(
    (await api('GET /tasks?labels={"n":"3"}&statuses=pending&statuses=failed')).body.total,
  ).toBe(1)
  const { items } = (await api('GET /tasks?enabled=false')).body
  expect(items).toMatchObject([{ labels: { n: '2' } }])
  for (const body of [undefined, { params: { n: 1 } }])
    expect(await api(`POST /tasks/${items[0].id}/$execute`, body)).toMatchObject(
      refused(409, 'disabled'),
    )
})

test('bad requests are refused with their cause', async () => {
  const { api, url } = await openRest()

  for (const [route, body, expected] of [
    ['POST /tasks', {}, refused(400, 'command: Required')],
    ['POST /tasks', { command: 'eco' }, refused(400, 'Did you mean "echo"')],
    ['POST /tasks', { command: 'echo hello' }, refused(403, 'APFLOW_STDIO_ALLOW_COMMAND')],
    ['POST /tasks', { executor: 'echo' }, refused(400, 'command and params')],
    ['POST /tasks', { command: 'echo', enabeld: true }, refused(400, 'Did you mean "enabled"')],
    ['POST /jobs?wait=5', { executor: 'echo' }, refused(400, 'Unknown field "wait"')],
    ['GET /tasks?enable=true', undefined, refused(400, 'Did you mean "enabled"')],
    ['GET /tasks?enabled=maybe', undefined, refused(400, 'enabled')],
    ['GET /tasks?page=0', undefined, refused(400, 'page')],
    ['GET /jobs/%E0', undefined, refused(400, 'decode')],
    ['GET /jobs/none/$stream', undefined, refused(404, 'no run')],
    ['POST /operations/run.list', {}, refused(404, 'Did you mean "runs.list"')],
  ])
    expect({ route, ...(await api(route, body)) }).toMatchObject({ route, ...Object(expected) })
  expect((await post(`${url}/api/v1/jobs`, '{"a":')).status).toBe(400)
  expect(
    await (await fetch(`${url}/api/v1/jobs`, { method: 'POST', body: '{}' })).text(),
  ).toContain('Content-Type')
})

test('a shell line runs where that is enabled, and a lost executor never becomes one', async () => {
  const { api, resultOf, engine } = await openRest({
    executors: integrationExecutors({ programs }),
  })
  const remove = engine.register(executor('date', () => 1))
  const { body: orphan } = await api('POST /tasks', { command: 'date' })
  remove()

  const line = await api('POST /tasks', { id: 'line', command: 'echo "$WHO"' })
  await api('PUT /tasks/line', { params: { env: { WHO: 'Ada' } } })
  await api(`PUT /tasks/${orphan.id}`, { ...orphan, params: { n: 1 } })

  expect(line.body).toMatchObject({ command: 'echo "$WHO"', params: {} })
  expect(await resultOf(await api('POST /tasks/line/$execute'))).toMatchObject({ stdout: 'Ada\n' })
  expect((await api('GET /tasks/$orphaned')).body).toMatchObject({
    count: 1,
    orphaned_tasks: [{ command: 'date', params: { n: 1 } }],
  })
})

test('a schedule is set, listed, replaced and taken away', async () => {
  const { api, engine } = await openRest()
  await api('POST /tasks', { id: 't', command: 'echo' })

  const set = await api('POST /tasks/t/$schedule', {
    schedule_type: 'interval',
    schedule_expression: '1h',
    max_runs: 5,
  })
  await engine.advance(2 * 3600 + 1)

  expect(set).toMatchObject({ status: 201, body: { task_id: 't', schedule_enabled: true } })
  expect((await api('GET /jobs?root_task_id=t')).body.total).toBe(2)
  expect(await api('POST /tasks/t/$schedule', { schedule_expression: '5m' })).toMatchObject(
    refused(400, 'schedule_type'),
  )
  await api('POST /tasks/t/$schedule', { cron_expression: '0 2 * * *', enabled: false })
  for (const path of ['/tasks/t/$schedules', '/tasks/$schedules'])
    expect((await api(`GET ${path}`)).body).toMatchObject([
      { schedule_type: 'cron', next_run_at: null, max_runs: null },
    ])
  await api('DELETE /tasks/t/$schedule')
  expect((await api('GET /tasks/t/$schedules')).body).toEqual([])
})

test('a job is started once for a key, refused while its tree runs, cancelled and resumed', async () => {
  const slow = gate()
  const { api, resultOf } = await openRest({ executors: [slow] })
  const start = () =>
    api('POST /jobs', { tasks: [{ id: 't', executor: 'gate' }] }, { 'Idempotency-Key': 'k' })
  const { job_id } = (await start()).body

  expect((await start()).body.job_id).toBe(job_id)
  expect(await api('POST /tasks/t/$execute')).toMatchObject(refused(409, job_id))
  expect(await api('DELETE /tasks/t')).toMatchObject(refused(409, 'running'))
  expect((await api(`POST /jobs/${job_id}/$cancel`)).body.status).toBe('cancelled')
  slow.open()
  expect(await resultOf(await api(`POST /jobs/${job_id}/$resume`))).toEqual({})
  expect((await api(`GET /jobs/${job_id}/$events`)).body.at(-1).final).toBe(true)
})

test('$stream goes on after Last-Event-ID, and answers 204 when nothing is left', async () => {
  const slow = gate()
  const { api, url } = await openRest({ executors: [slow] })
  const { job_id } = (await api('POST /jobs', { executor: 'gate' })).body
  const stream = (headers = {}) =>
    fetch(`${url}/api/v1/jobs/${job_id}/$stream?after=0`, { headers })

  const first = sseEvents(await stream())
  const { value: seen } = await first.next()
  await first.return()
  const later = await stream({ 'Last-Event-ID': seen!.id })
  slow.open()

  expect([seen, ...(await collect(sseEvents(later)))]).toMatchObject([
    { id: '1', data: { type: 'task_start' } },
    { id: '2', data: { type: 'task_completed' } },
    { id: '3', data: { type: 'final' } },
  ])
  expect((await stream({ 'Last-Event-ID': '3' })).status).toBe(204)
  expect((await stream({ 'Last-Event-ID': 'x' })).status).toBe(400)
})

test('artifacts form a tree, with labels and metadata', async () => {
  const { api } = await openRest()
  const hierarchy = { name: 'ml', level_labels: { 0: 'experiment', 1: 'model' } }
  const root = (await api('POST /artifacts', { data: { v: 1 }, hierarchy })).body
  const child = (
    await api('POST /artifacts', {
      parent_id: root.id,
      data: { metadata: { ok: true } },
      metadata: { by: 'ada' },
    })
  ).body

  await api(`PUT /artifacts/${root.id}`, { data: { v: 2 } })

  expect((await api('POST /artifacts/$tree', { root_id: root.id })).body).toMatchObject({
    data: { v: 2 },
    children: [{ id: child.id, level: 1 }],
  })
  expect(
    (await api('POST /artifacts/$tree', { root_id: root.id, max_depth: 0 })).body.children,
  ).toEqual([])
  expect((await api(`GET /artifacts/${child.id}/$expand`)).body).toMatchObject({
    hierarchy: 'ml',
    level_label: 'model',
  })
  expect((await api(`GET /artifacts/${child.id}/$metadata`)).body).toEqual({ ok: true, by: 'ada' })
  expect((await api('GET /artifacts?size=1')).body).toMatchObject({ total: 2, pages: 2 })
  expect((await api(`DELETE /artifacts/${root.id}`)).status).toBe(409)
  expect((await api(`DELETE /artifacts/${child.id}`)).status).toBe(204)
})

test('any operation can be called, with a list for a tree', async () => {
  const { api } = await openRest()

  await api('POST /operations/tasks.create', [{ id: 'a' }, { executor: 'echo', parent_id: 'a' }])

  expect((await api('POST /operations/tasks.tree', { task_id: 'a' })).body.children).toHaveLength(1)
  expect((await api('POST /operations/system.executors')).body.count).toBeGreaterThan(3)
  expect((await api('PUT /tasks/a', (await api('GET /tasks/a')).body)).body.command).toBeNull()
})
