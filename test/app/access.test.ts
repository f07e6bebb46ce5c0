// Every operation, on every adapter, as a stranger and as nobody.
import {
  buildClientSchema,
  getIntrospectionQuery,
  getNamedType,
  isLeafType,
  isObjectType,
} from 'graphql'
import { expect, test } from 'vitest'
import { RequestHandler } from '../../adapters/a2a/request-handler.js'
import { operationTools } from '../../adapters/mcp/operation-tools.js'
import { routeGroups } from '../../adapters/rest/routes.js'
import { connect, operations } from '../../src/index.js'
import { aedesBroker, mqttClient } from '../support/brokers.js'
import {
  graphql,
  rest,
  mcpOverHttp,
  modern,
  post,
  request,
  rpc,
  socketClient,
} from '../support/clients.js'
import { executor, quiet } from '../support/engines.js'
import { standIn } from '../support/models.js'
import { bearer, httpServer, jwtSecret, openServer, tokenFor } from '../support/servers.js'

const ada = { user_id: 'ada' }
const MARK = 'for-her-eyes'

/** Ada has one of everything, and all of it bears the mark. */
async function adasServer(server = {}) {
  const provider = await standIn()
  const asks = executor('asks', (_inputs, ctx) => ctx.ask('go', { prompt: MARK }))
  const options = { executors: [asks, ...provider.executors()], outbound: { allow: ['127.0.0.1'] } }
  const { engine, url } = await openServer(options, { jwtSecret, ...server })
  const hook = await httpServer((_request, response) => response.end())
  const start = (id, inputs = {}) =>
    engine.run(
      { tasks: [{ name: MARK, executor: id, inputs }], context_id: 'talk', idempotency_key: id },
      ada,
    )
  const live = await start('asks')
  const failed = await start('fail', { message: MARK })
  await start('llm_executor', { model: 'openai/gpt-4o', prompt: MARK })
  const [stored] = [
    await engine.call(
      'tasks.create',
      {
        name: MARK,
        executor: 'echo',
        schedule_type: 'interval',
        schedule_expression: '300d',
        schedule_enabled: true,
      },
      ada,
    ),
  ].flat()
  const artifact = await engine.saveArtifact({ name: MARK, content: MARK }, ada)
  await engine.call('webhooks.set', { run_id: live.id, id: 'hook', url: `${hook}/${MARK}` }, ada)
  await engine.call('config.llm_key.set', { provider: 'openai', api_key: MARK }, ada)
  await expect
    .poll(async () => (await engine.call('webhooks.list', { run_id: live.id }))[0].delivered_seq)
    .toBe(live.last_seq)

  const real = {
    run: live.id,
    task: live.root_task_id,
    failed: failed.id,
    stored: stored.id,
    artifact: artifact.id,
    user: 'ada',
    hook,
  }
  const madeUp = {
    run: 'no-run',
    task: 'no-task',
    failed: 'no-failed',
    stored: 'no-stored',
    artifact: 'no-artifact',
    user: 'no-user',
    hook,
  }
  const state = () =>
    Promise.all([
      engine.call('tasks.list', { root_only: false }, ada),
      engine.call('runs.list', {}, ada),
      engine.call('artifacts.list', {}, ada),
      engine.call('webhooks.list', { run_id: live.id }, ada),
      engine.call('config.llm_key.get', {}, ada),
      engine.call('usage.budget.get', {}, ada),
      engine.call('scheduler.status'),
    ])
  const before = await state()

  /** What Bob is told about Ada's things must be what he is told about things that do not exist. */
  async function compare(what, attempt) {
    const told = JSON.stringify(await attempt(real))
    const expected = Object.keys(real).reduce(
      (text, name) => text.replaceAll(madeUp[name], real[name]),
      JSON.stringify(await attempt(madeUp)),
    )
    expect(`${what} ${told}`).toBe(`${what} ${expected}`)
    expect(`${what} ${told}`).not.toMatch(
      new RegExp(`${MARK}|Unknown field|: Required|-32601|-32603`),
    )
  }
  return { url, real, compare, state, before, token: await tokenFor('bob') }
}

const aRun = (ids) => [{ run_id: ids.run }]
const aTask = (ids) => [{ task_id: ids.task }, { task_id: ids.stored }]
const someTasks = (ids) => [{ task_ids: [ids.task, ids.stored] }]
const aList = (ids) => [{}, { user_id: ids.user }]
const anArtifact = (ids) => [{ artifact_id: ids.artifact }]
const nothingOfHers = () => []

/** How a stranger would aim each operation at Ada. */
const attempts: Record<string, (ids) => object[]> = {
  'tasks.execute': (ids) => [
    ...aTask(ids),
    { task_id: ids.stored, copy_execution: true },
    { executor: 'echo', user_id: ids.user },
    { tasks: [{ executor: 'echo', user_id: ids.user }] },
  ],
  'runs.resume': (ids) => [{ run_id: ids.failed }],
  'tasks.generate': (ids) => [{ requirement: 'x', user_id: ids.user }],
  'runs.get': (ids) => [...aRun(ids), ...aTask(ids), { run_id: ids.run, wait: 60 }],
  'runs.events': (ids) => [...aRun(ids), { run_id: ids.run, use_streaming: true }],
  'tasks.input': (ids) => [...aRun(ids), ...aTask(ids)].map((which) => ({ ...which, value: 1 })),
  'runs.list': (ids) => [
    ...aList(ids),
    { root_task_id: ids.task },
    { root_task_ids: [ids.task] },
    { context_id: 'talk' },
  ],
  'runs.count': (ids) => [...aList(ids), { root_task_id: ids.task }],
  'tasks.cancel': someTasks,
  'tasks.running.cancel': someTasks,
  'runs.cancel': aRun,
  'tasks.create': (ids) => [{ executor: 'echo', user_id: ids.user }],
  'tasks.validate': nothingOfHers,
  'tasks.update': (ids) => aTask(ids).map((which) => ({ ...which, name: 'mine' })),
  'tasks.delete': (ids) => aTask(ids).map((which) => ({ ...which, force: true })),
  'tasks.clone': aTask,
  'tasks.copy': aTask,
  'tasks.get': aTask,
  'tasks.detail': aTask,
  'tasks.tree': aTask,
  'tasks.children': aTask,
  'tasks.list': (ids) => [...aList(ids), { root_task_ids: [ids.task] }],
  'tasks.count': aList,
  'tasks.orphaned': aList,
  'tasks.running.list': aList,
  'tasks.running.status': someTasks,
  'tasks.running.count': aList,
  'tasks.scheduled.list': aList,
  'tasks.scheduled.due': (ids) => aList(ids).map((which) => ({ ...which, before: '2999-01-01' })),
  'tasks.scheduled.init': (ids) => [{ task_id: ids.stored, from_time: '2999-01-01' }],
  'tasks.scheduled.complete': aTask,
  'tasks.scheduled.preview': aTask,
  'tasks.scheduled.history': aTask,
  'tasks.scheduled.export-ical': aList,
  'tasks.scheduled.feed-key': aList,
  'tasks.scheduled.feed': () => [{ api_key: 'guess' }],
  'tasks.webhook.trigger': aTask,
  'tasks.webhook.key': aTask,
  'tasks.webhook.verify': (ids) => [
    { task_id: ids.stored, body_base64: '', client_ip: '', headers: {} },
  ],
  'scheduler.status': () => [{}],
  'scheduler.pause': () => [{}],
  'scheduler.resume': () => [{}],
  'artifacts.create': (ids) => [{ parent_id: ids.artifact, data: 1 }],
  'artifacts.get': anArtifact,
  'artifacts.list': (ids) => [...aList(ids), { parent_id: ids.artifact }, { run_ids: [ids.run] }],
  'artifacts.update': (ids) => [{ artifact_id: ids.artifact, name: 'mine' }],
  'artifacts.delete': anArtifact,
  'artifacts.tree': anArtifact,
  'webhooks.set': (ids) => [{ run_id: ids.run, id: 'hook', url: ids.hook }],
  'webhooks.list': aRun,
  'webhooks.delete': (ids) => [{ run_id: ids.run, id: 'hook' }],
  'usage.summary': aList,
  'usage.history': aList,
  'usage.budget.get': aList,
  'usage.budget.set': (ids) => [
    { user_id: ids.user, budget: 0 },
    { user_id: 'bob', budget: 99 },
  ],
  'config.llm_key.set': (ids) => [{ user_id: ids.user, api_key: 'his' }],
  'config.llm_key.get': aList,
  'config.llm_key.delete': aList,
  'nodes.list': () => [{}],
  'system.health': nothingOfHers,
  'system.executors': nothingOfHers,
}

const toolAttempts: Record<string, (ids) => object[]> = {
  generate_task_tree: nothingOfHers,
  wait_task: aRun,
  read_result: (ids) => [{ run_id: ids.failed }],
  get_task_status: (ids) => [...aRun(ids), ...someTasks(ids)],
  cancel_task: (ids) => [...aRun(ids), ...someTasks(ids)],
}

const message = (fields) => ({
  message: { messageId: 'm', role: 'ROLE_USER', parts: [{ text: 'yes' }], ...fields },
})

/** By the method of the handler: the JSON-RPC method with its params, and the HTTP+JSON route. */
const a2aAttempts: Record<string, (ids) => [string, object, string][]> = {
  getAgentCard: () => [],
  getAuthenticatedExtendedAgentCard: () => [['GetExtendedAgentCard', {}, 'GET /extendedAgentCard']],
  sendMessage: (ids) => [
    ['SendMessage', message({ taskId: ids.run }), 'POST /message:send'],
    ['SendMessage', message({ metadata: { task_id: ids.stored } }), 'POST /message:send'],
  ],
  sendMessageStream: (ids) => [
    ['SendStreamingMessage', message({ taskId: ids.run }), 'POST /message:stream'],
  ],
  resubscribe: (ids) => [['SubscribeToTask', { id: ids.run }, `POST /tasks/${ids.run}:subscribe`]],
  getTask: (ids) => [['GetTask', { id: ids.run }, `GET /tasks/${ids.run}`]],
  listTasks: () => [['ListTasks', { contextId: 'talk' }, 'GET /tasks']],
  cancelTask: (ids) => [['CancelTask', { id: ids.run }, `POST /tasks/${ids.run}:cancel`]],
  createTaskPushNotificationConfig: (ids) => [
    [
      'CreateTaskPushNotificationConfig',
      { taskId: ids.run, id: 'hook', url: ids.hook },
      `POST /tasks/${ids.run}/pushNotificationConfigs`,
    ],
  ],
  getTaskPushNotificationConfig: (ids) => [
    [
      'GetTaskPushNotificationConfig',
      { taskId: ids.run, id: 'hook' },
      `GET /tasks/${ids.run}/pushNotificationConfigs/hook`,
    ],
  ],
  listTaskPushNotificationConfigs: (ids) => [
    [
      'ListTaskPushNotificationConfigs',
      { taskId: ids.run },
      `GET /tasks/${ids.run}/pushNotificationConfigs`,
    ],
  ],
  deleteTaskPushNotificationConfig: (ids) => [
    [
      'DeleteTaskPushNotificationConfig',
      { taskId: ids.run, id: 'hook' },
      `DELETE /tasks/${ids.run}/pushNotificationConfigs/hook`,
    ],
  ],
}

const restBodies = (ids) => ({
  createTask: { command: 'echo', user_id: ids.user },
  updateTask: { name: 'mine' },
  executeTask: { params: { n: 1 } },
  scheduleTask: { cron_expression: '0 0 * * *' },
  startJob: { task_id: ids.stored },
  answerJob: { value: 1 },
  createArtifact: { parent_id: ids.artifact, data: 1 },
  getArtifactTree: { root_id: ids.artifact },
  updateArtifact: { name: 'mine' },
})

/** Every route of the table, aimed at something of Ada's. */
const restRoutes = (ids) =>
  Object.values(routeGroups)
    .flat()
    .flatMap(({ method, path, name }) => {
      const id = path.includes('/jobs')
        ? ids.run
        : ids[path.includes('/artifacts') ? 'artifact' : 'stored']
      const bodies = attempts[path.split('/').at(-1)!]?.(ids) ?? [restBodies(ids)[name]]
      return bodies.map((body) => [`${method.toUpperCase()} ${path.replace('{id}', id)}`, body])
    })

const restAttempts = (ids) => [
  `GET /api/v1/jobs/${ids.run}/$stream`,
  `GET /api/v1/artifacts/${ids.artifact}/$download`,
  `POST /api/v1/artifacts/$upload?parent_id=${ids.artifact}`,
  `GET /api/tasks?user_id=${ids.user}`,
  `POST /webhook/trigger/${ids.stored}`,
  'GET /scheduler/ical',
  `GET /scheduler/ical?user_id=${ids.user}`,
]

async function visit(url, route, headers, body = {}) {
  const [method, path] = route.split(' ')
  const response = await fetch(url + path, {
    method,
    headers: { 'content-type': 'application/json', 'a2a-version': '1.0', ...headers },
    ...(method === 'POST' && { body: JSON.stringify(body) }),
  })
  return { status: response.status, text: await response.text() }
}

async function each<Item, Answer>(items: Item[], ask: (item: Item) => Promise<Answer>) {
  const answers: Answer[] = []
  for (const item of items) answers.push(await ask(item))
  return answers
}

test('the tables cover every operation and every A2A method', () => {
  const privateMethods = ['constructor', 'send', 'pushTaskId', 'pushConfigs']
  const methods = Object.getOwnPropertyNames(RequestHandler.prototype).filter(
    (name) => !privateMethods.includes(name),
  )

  expect(Object.keys(attempts).toSorted()).toEqual([...operations.keys()].toSorted())
  expect(Object.keys(a2aAttempts).toSorted()).toEqual(methods.toSorted())
})

test('over JSON-RPC and WebSocket, a stranger finds nothing and changes nothing', async () => {
  const { url, token, compare, state, before } = await adasServer()
  const socket = await socketClient(url, { headers: bearer(token) })

  for (const [name, paramsFor] of Object.entries({ ...attempts, 'runs.subscribe': aRun })) {
    await compare(name, (ids) =>
      each(paramsFor(ids), async (params) => ({ ...(await socket.call(name, params)), id: 1 })),
    )
    if (operations.has(name))
      await compare(name, (ids) =>
        each(paramsFor(ids), (params) => rpc(`${url}/rpc`, name, params, bearer(token))),
      )
  }

  expect(await state()).toEqual(before)
})

test.each([[{}], [modern]])(
  'over MCP %j, a stranger finds nothing and changes nothing',
  async (era) => {
    const { url, token, compare, state, before } = await adasServer()
    const client = await mcpOverHttp(url, era, bearer(token))
    const uris = (ids) => [
      `task://${ids.task}`,
      `run://${ids.run}`,
      `run://${ids.failed}/result`,
      `artifact://${ids.artifact}`,
      'tasks://',
    ]

    for (const [name, { operation }] of operationTools) {
      const paramsFor = toolAttempts[name] ?? attempts[operation]
      await compare(name, (ids) =>
        each(paramsFor(ids), (params) => client.callTool({ name, arguments: { ...params } })),
      )
    }
    await compare('resources', (ids) =>
      each(uris(ids), (uri) => client.readResource({ uri }).catch(String)),
    )
    await compare('resources/list', () => client.listResources())

    expect(await state()).toEqual(before)
  },
)

test('over A2A and plain HTTP, a stranger finds nothing and changes nothing', async () => {
  const { url, token, compare, state, before } = await adasServer()
  const headers = bearer(token)

  for (const [name, callsFor] of Object.entries(a2aAttempts)) {
    await compare(name, (ids) =>
      each(callsFor(ids), ([method, params]) =>
        visit(url, 'POST /a2a', headers, request(method, params)),
      ),
    )
    await compare(name, (ids) =>
      each(callsFor(ids), ([, params, route]) => visit(`${url}/a2a/rest`, route, headers, params)),
    )
  }
  await compare('rest', (ids) => each(restAttempts(ids), (route) => visit(url, route, headers)))

  expect(await state()).toEqual(before)
})

test('over REST and MQTT, a stranger finds nothing and changes nothing', async () => {
  const broker = await aedesBroker()
  const said: string[] = []
  const logger = { ...quiet, info: (_fields, line) => said.push(line) }
  const { url, token, compare, state, before } = await adasServer({ mqtt: broker, logger })
  const client = await mqttClient(broker)
  await expect.poll(() => said).toContain('MQTT is connected')

  await compare('rest', (ids) =>
    each(restRoutes(ids), ([route, body]) => rest(url, route, body, bearer(token))),
  )
  for (const [name, paramsFor] of Object.entries(attempts)) {
    await compare(name, (ids) =>
      each(paramsFor(ids), (params) =>
        client.ask(`call/${name}`, { ...params, auth_token: token }),
      ),
    )
    expect(await client.ask(`call/${name}`)).toMatchObject({ error: 'unauthorized' })
  }

  expect(client.received.filter(({ topic }) => topic.includes('/events/'))).toEqual([])
  expect(await state()).toEqual(before)
})

test('over GraphQL, a stranger finds nothing and changes nothing', async () => {
  const { url, token, compare, state, before } = await adasServer()
  const ask = (query, variables?) => graphql(url, query, variables, bearer(token))
  const schema = buildClientSchema((await ask(getIntrospectionQuery())).data)
  const reshaped = {
    'tasks.create': (task) => ({ tasks: [task] }),
    'tasks.update': ({ task_id, ...changes }) => ({ task_id, changes }),
  }

  for (const [name, { description, effect }] of operations) {
    const root = effect === 'reads' ? schema.getQueryType() : schema.getMutationType()
    const field = Object.values(root!.getFields()).find((one) => one.description === description)!
    const type = getNamedType(field.type)
    const leaves = isObjectType(type)
      ? Object.values(type.getFields()).filter((one) => isLeafType(getNamedType(one.type)))
      : undefined
    const variables = field.args.map((arg) => `$${arg.name}: ${String(arg.type)}`).join()
    const args = field.args.map((arg) => `${arg.name}: $${arg.name}`).join()
    const selection = leaves ? `{ __typename ${leaves.map((leaf) => leaf.name).join()} }` : ''
    const query = `${effect === 'reads' ? 'query' : 'mutation'} ${args && `(${variables})`} { ${field.name}${args && `(${args})`} ${selection} }`
    await compare(name, async (ids) => {
      const answers = await each(attempts[name](ids), (params) =>
        ask(query, reshaped[name]?.(params) ?? params),
      )
      expect(answers.filter((answer) => !answer.data)).toEqual([])
      return answers
    })
  }
  await compare('events', async (ids) => {
    const query = `subscription { run_events(run_id: "${ids.run}") { prompt } }`
    return visit(url, 'POST /graphql', { ...bearer(token), accept: 'text/event-stream' }, { query })
  })

  expect(await state()).toEqual(before)
})

test('nobody gets 401 for everything', async () => {
  const { url, real, state, before } = await adasServer()
  const a2a = Object.values(a2aAttempts).flatMap((callsFor) => callsFor(real))
  const calls = [
    ...Object.entries(attempts).map(
      ([name, paramsFor]) => ['/rpc', request(name, paramsFor(real)[0])] as const,
    ),
    ...[...operationTools.keys()].map((name) => ['/mcp', request('tools/call', { name })] as const),
    ...a2a.map(([method, params]) => ['/a2a', request(method, params)] as const),
  ]

  const answers = [
    ...(await each(calls, ([path, body]) => post(url + path, body))),
    ...(await each(a2a, ([, params, route]) => visit(`${url}/a2a/rest`, route, {}, params))),
    ...(await each([...restAttempts(real), 'POST /graphql'], (route) => visit(url, route, {}))),
    ...(await each(restRoutes(real), ([route, body]) => rest(url, route, body))),
  ]

  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([401]))
  await expect(socketClient(url)).rejects.toThrow('401')
  expect(await state()).toEqual(before)
})

test('an admin reaches what a stranger cannot', async () => {
  const { url, real } = await adasServer()
  const admin = connect({ url, token: await tokenFor('root', { role: 'admin' }) })
  const reads = [
    'runs.get',
    'runs.events',
    'tasks.get',
    'tasks.list',
    'artifacts.get',
    'webhooks.list',
    'usage.history',
  ]

  const answers = await each(reads, (name: string) => admin.call(name, attempts[name](real)[0]))

  expect(answers.filter((answer) => !JSON.stringify(answer).includes(MARK))).toEqual([])
})
