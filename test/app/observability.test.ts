import { json } from 'node:stream/consumers'
import { context, SpanStatusCode, trace } from '@opentelemetry/api'
import {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-node'
import { expect, onTestFinished, test } from 'vitest'
import { openTelemetryTracer } from '../../app/server/index.js'
import { connect } from '../../src/index.js'
import {
  callTool,
  mcpOverHttp,
  modern,
  post,
  request,
  rpc,
  socketClient,
} from '../support/clients.js'
import { executor, open, quiet } from '../support/engines.js'
import { fixture, tempFolder } from '../support/folders.js'
import { standIn } from '../support/models.js'
import { logOf, serve } from '../support/processes.js'
import { bearer, httpServer, jwtSecret, openServer, tokenFor } from '../support/servers.js'

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736'
const CALLER_SPAN = '00f067aa0ba902b7'
const traceparent = `00-${TRACE}-${CALLER_SPAN}-01`
const load = ['--load', fixture('executors.mjs')]

test('a collector hears of runs, attempts, logs and ends, and one that throws harms nothing', async () => {
  const heard: string[] = []
  const flaky = executor('flaky', (_inputs, ctx) => {
    ctx.log.info('trying')
    if (ctx.attempt === 1) throw new Error('Not yet')
    ctx.usage({ cost: 2 })
  })
  const collector = {
    runStarted: ({ name }) => heard.push(`run ${name}`),
    taskStarted: ({ key, attempt }) => heard.push(`start ${key} ${attempt}`),
    taskLogged: (task) => heard.push(`log ${task.message}`),
    taskRetried: (task) => heard.push(`retry ${task.error}`),
    taskEnded: ({ status, seconds, usage }) =>
      heard.push(`end ${status} ${seconds >= 3} ${usage.cost}`),
    runEnded: ({ status }) => heard.push(`run ${status}`),
  }
  const broken = {
    taskStarted: () => JSON.parse('{'),
    taskEnded: () => Promise.reject(new Error('x')),
  }
  const engine = await open({ executors: [flaky], collectors: [broken, collector], logger: quiet })

  await engine.run({
    tasks: [
      { id: 'top' },
      { id: 'a', parent_id: 'top', executor: 'flaky', retry: { initial_delay: 4 } },
    ],
  })

  expect(heard).toEqual([
    'run top',
    'start a 1',
    'log trying',
    'retry Not yet',
    'start a 2',
    'log trying',
    'end completed true 2',
    'run completed',
  ])
})

test('the log is JSON with run and task ids, at the level asked for', async () => {
  const [usual, quieter] = await Promise.all([
    serve({ args: load }),
    serve({ args: load, env: { LOG_LEVEL: 'WARNING' } }),
  ])

  const { run_id, task_id } = await usual.core.handleExecute({
    executor: 'fail',
    inputs: { private: 'words' },
    wait: 60,
  })
  await quieter.core.handleExecute({ executor: 'fail', wait: 60 })
  // The SDK would print these refusals, and the id with them.
  for (const [method, version] of [
    ['SubscribeToTask', '1.0'],
    ['tasks/resubscribe', '0.3'],
    ['GetTask', '2.0'],
  ]) {
    const call = request(method, { id: 'none' }, '\n{"msg":"Forged"}\n')
    await (await post(`${usual.url}/a2a`, call, { 'a2a-version': version })).text()
  }

  const [ended, quietly] = await Promise.all([usual.kill('SIGTERM'), quieter.kill('SIGTERM')])
  expect(
    ended.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { level: 'warn', msg: 'Task failed', run_id, task_id, executor: 'fail', error: 'It broke' },
    { level: 'info', msg: 'Run ended', run_id, status: 'failed' },
    { msg: expect.stringContaining('Stopping') },
  ])
  expect([ended.stderr.includes('words'), logOf(quietly).map(({ level }) => level)]).toEqual([
    false,
    ['warn'],
  ])
})

test('/metrics is for admins, and a server that is attached shows the counts of the holder', async () => {
  const dataDir = tempFolder()
  const provider = await standIn()
  await serve({ dataDir, args: load, env: provider.env })
  const { url } = await serve({ dataDir, env: { APFLOW_JWT_SECRET: jwtSecret } })
  const token = await tokenFor('root', { role: 'admin' })
  const remote = connect({ url, token })
  await remote.handleExecute({
    tasks: [
      { executor: 'fail' },
      { executor: 'llm_executor', inputs: { model: 'openai/gpt-4o', prompt: 'Hi' } },
    ],
    wait: 60,
  })
  await remote.handleExecute({ executor: 'confirm', wait: 60 })

  const refusals = [
    await fetch(`${url}/metrics`),
    await fetch(`${url}/metrics`, { headers: bearer(await tokenFor('ada')) }),
  ]
  const lines = (await (await fetch(`${url}/metrics`, { headers: bearer(token) })).text()).split(
    '\n',
  )

  expect(refusals.map(({ status }) => status)).toEqual([401, 403])
  expect(lines).toEqual(
    expect.arrayContaining([
      'apflow_runs_started_total 2',
      'apflow_runs_live 1',
      'apflow_tasks_executing 0',
      'apflow_runs_ended_total{status="failed"} 1',
      'apflow_tasks_ended_total{executor="fail",status="failed"} 1',
      'apflow_task_duration_seconds_count{executor="llm_executor"} 1',
      'apflow_http_requests_total{route="/rpc",status="200"} 2',
      'apflow_health{check="storage"} 1',
      expect.stringMatching(/^apflow_cost_usd_total\{executor="llm_executor"\} 0\.\d/),
      expect.stringMatching(/^process_resident_memory_bytes \d/),
    ]),
  )
  const declared = lines.filter((line) => line.startsWith('# TYPE'))
  expect(new Set(declared).size).toBe(declared.length)
})

function withSdk() {
  const exporter = new InMemorySpanExporter()
  new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register({
    propagator: null,
  })
  onTestFinished(() => {
    trace.disable()
    context.disable()
  })
  const spans = () => exporter.getFinishedSpans()
  /** Each span as the names from the caller down to it. */
  const paths = () => {
    const pathOf = (id): string => {
      const span = spans().find((other) => other.spanContext().spanId === id)
      return span
        ? `${pathOf(span.parentSpanContext?.spanId)} > ${span.name}`
        : id === CALLER_SPAN
          ? 'caller'
          : '?'
    }
    return spans()
      .map((span) => pathOf(span.spanContext().spanId))
      .toSorted()
  }
  return { spans, paths, tracer: openTelemetryTracer() }
}

test("spans lead from the caller through run and task to outbound calls and the executor's own", async () => {
  const { tracer, spans, paths } = withSdk()
  const provider = await standIn()
  const received: unknown[] = []
  const target = await httpServer(({ headers }, response) =>
    response.writeHead(received.push(headers.traceparent) && 500).end(),
  )
  const own = executor('own', () => trace.getTracer('test').startSpan('inner').end())
  const { url } = await openServer({
    tracer,
    executors: [own, ...provider.executors({ tracer })],
    outbound: { allow: ['127.0.0.1'] },
  })
  const tasks = [
    { executor: 'own' },
    { executor: 'rest_executor', inputs: { url: `${target}/hidden-path?hidden-query` } },
    { executor: 'llm_executor', inputs: { model: 'openai/gpt-4o', prompt: 'Hi' } },
  ]

  await rpc(`${url}/rpc`, 'tasks.execute', { tasks, wait: 60 }, { traceparent })

  await expect
    .poll(paths)
    .toEqual(
      [
        '',
        ' > task llm_executor',
        ' > task llm_executor > POST',
        ' > task own',
        ' > task own > inner',
        ' > task rest_executor',
        ' > task rest_executor > GET',
      ].map((rest) => `caller > run${rest}`),
    )
  const named = Object.fromEntries(spans().map((span) => [span.name, span]))
  expect(received).toEqual([`00-${TRACE}-${named.GET.spanContext().spanId}-01`])
  expect(
    [named.run, named['task rest_executor'], named['task own']].map(({ status }) => status.code),
  ).toEqual([SpanStatusCode.ERROR, SpanStatusCode.ERROR, SpanStatusCode.UNSET])
  expect(JSON.stringify(named.GET.attributes)).not.toContain('hidden')
})

test('every protocol passes the trace on, and a malformed one starts a new trace', async () => {
  const { tracer, spans } = withSdk()
  const { url } = await openServer({ tracer })
  const message = {
    messageId: 'm',
    role: 'user',
    parts: [{ kind: 'data', data: { executor: 'echo' } }],
  }

  await post(url, request('message/send', { message }), { traceparent })
  await callTool(await mcpOverHttp(url, {}, { traceparent }), 'echo')
  await (await mcpOverHttp(url, modern)).callTool({ name: 'echo', _meta: { traceparent } })
  await (await socketClient(url)).call('tasks.execute', { executor: 'echo', traceparent, wait: 60 })
  await rpc(
    `${url}/rpc`,
    'tasks.execute',
    { executor: 'echo', wait: 60 },
    { traceparent: 'nonsense' },
  )

  const joined = () =>
    spans()
      .filter(({ name }) => name === 'run')
      .map((span) => span.spanContext().traceId === TRACE)
  await expect.poll(joined).toEqual([true, true, true, true, false])
})

test('a task that goes on after a restart stays in its trace', async () => {
  const { tracer, paths, spans } = withSdk()
  const first = await open({
    tracer,
    executors: [executor('nap', (_inputs, ctx) => ctx.sleep('nap', 60))],
  })
  const { run_id } = await first.handleExecute({ executor: 'nap', traceparent })
  await first.advance(0)

  await (await first.reopen()).finish(run_id)

  expect(paths()).toEqual(['caller > run', 'caller > run > task nap', 'caller > run > task nap'])
  expect(spans().map(({ attributes }) => attributes['apflow.status'])).toEqual([
    'waiting for sleep',
    'in_progress',
    'completed',
  ])
})

test('serve sends its spans to the collector that OTEL_EXPORTER_OTLP_ENDPOINT names', async () => {
  const batches: ReturnType<typeof JSON.parse>[] = []
  const collector = await httpServer(async (incoming, response) => {
    batches.push({ path: incoming.url, body: await json(incoming) })
    response.end('{}')
  })
  const { core, kill } = await serve({
    args: load,
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector, OTEL_BSP_SCHEDULE_DELAY: '50' },
  })

  await core.handleExecute({ executor: 'echo', traceparent, wait: 60 })

  const spans = () => batches.flatMap(({ body }) => body.resourceSpans[0].scopeSpans[0].spans)
  await expect.poll(spans).toMatchObject([
    { name: 'task echo', traceId: TRACE },
    { name: 'run', parentSpanId: CALLER_SPAN },
  ])
  expect([batches[0].path, (await kill('SIGTERM')).code]).toEqual(['/v1/traces', 0])
})

test('an export of spans that fails is logged', async () => {
  const collector = await httpServer((_request, response) => response.writeHead(401).end())
  const { core, printed } = await serve({
    args: load,
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector, OTEL_BSP_SCHEDULE_DELAY: '50' },
  })

  await core.handleExecute({ executor: 'echo', wait: 60 })

  await expect.poll(() => printed.stderr).toContain('Traces could not be exported')
})
