import { Artifacts } from '../artifacts/artifacts.js'
import { Collectors } from '../observation/collectors.js'
import { HealthChecks } from '../observation/health.js'
import { Outbound } from '../outbound/outbound.js'
import { Outbox } from '../outbox/outbox.js'
import { Scheduler, schedulerOptionsSchema } from '../scheduler/scheduler.js'
import { LlmKeys } from '../secrets/llm-keys.js'
import type { LocalClient } from '../secrets/local-client.js'
import { Budgets } from '../spending/budgets.js'
import { Ledger } from '../spending/ledger.js'
import type { Backend } from '../storage/backend.js'
import type { Caller } from './caller.js'
import { systemClock } from './clock.js'
import { coreFrom, type Core, type Engine, type SubscribeOptions } from './core.js'
import type { EngineOptions } from './engine-options.js'
import { openStorage } from './engine-storage.js'
import { ApflowError, asApflowError, invalid } from './errors.js'
import type { Attempt } from './execution/attempt.js'
import { SuspendedExecutions } from './execution/suspended.js'
import type { TaskScope } from './execution/task-scope.js'
import type { Executor } from './executor.js'
import { checkFlow, gatherExtensions } from './extensions.js'
import { heapLimits } from './heap-limits.js'
import { HookRunner } from './hook-runner.js'
import { parseOrThrow } from './issues.js'
import { resolveLimits } from './limits.js'
import { defaultLogger } from './logger.js'
import type { RunEvent } from './model/run.js'
import { Offers } from './offers.js'
import { withRun } from './operations/operation.js'
import { callOperation } from './operations/table.js'
import { startRetention } from './retention.js'
import type { Runtime, SecretProvider } from './runtime.js'
import { createWorker } from './worker.js'

/**
 * Opens the data folder, picks up unfinished runs and starts to work.
 *
 * @example
 * const engine = await openEngine({ dataDir: './data', executors: [greet] })
 * const { run } = await engine.handleExecute({ executor: 'greet', inputs: { name: 'Ada' }, wait: 10 })
 * await engine.close()
 */
export async function openEngine(options: EngineOptions): Promise<Engine> {
  return (await assembleEngine(options)).engine
}

interface AssembledEngine {
  engine: Engine
  runtime: Runtime
  backend: Backend
  /** The engine as one local process calls it: the runs that it starts get its provider keys. */
  coreFor: (client: LocalClient | undefined) => Core
}

/** Also gives the parts, for the server and the test kit. An `idle` engine answers, and starts no task. */
export async function assembleEngine(
  options: EngineOptions & { idle?: boolean; taskScope?: TaskScope },
): Promise<AssembledEngine> {
  const { clock = systemClock, logger = defaultLogger, retentionDays, webhookSecret } = options
  if (retentionDays !== undefined && !(retentionDays > 0))
    throw invalid('retentionDays must be above 0.')
  if (options.userBudget !== undefined && !(options.userBudget >= 0))
    throw invalid('userBudget must be 0 or more.')
  const limits = resolveLimits(options.limits, heapLimits())
  const outbound = new Outbound(options.outbound)
  const { hooks, collectors, healthChecks, ...gathered } = gatherExtensions(options)
  const offers = new Offers(gathered.registry, logger)
  const { blobs, vault, ...storage } = await openStorage(options, { clock, limits, logger, offers })
  const { taskScope } = options
  const asServer = <Part extends object>(part: Part): Part => taskScope?.asServer(part) ?? part
  const backend = asServer(storage.backend)
  try {
    let isClosed = false
    const open = (): Runtime => {
      if (isClosed) throw new ApflowError('unavailable', 'The engine is closed.')
      return runtime
    }
    const core = asServer(localCore(open))
    const ledger = new Ledger(backend)
    const runtime: Runtime = {
      ...gathered,
      core,
      ledger,
      budgets: new Budgets(backend, ledger, options.userBudget),
      llmKeys: new LlmKeys(backend, vault, clock),
      backend,
      limits,
      vault,
      clock,
      logger,
      outbound,
      outbox: new Outbox({ backend, outbound, vault, clock, logger }, core),
      artifacts: new Artifacts(backend, blobs, limits, clock),
      hooks: new HookRunner(hooks, core, logger),
      collectors: new Collectors(collectors, logger),
      healthChecks: new HealthChecks(healthChecks, core, options.healthTimeoutSeconds),
      tracer: options.tracer,
      taskScope,
      scheduler: new Scheduler(() => runtime),
      webhookSecret:
        typeof webhookSecret === 'function' ? webhookSecret : () => webhookSecret || undefined,
      secrets: secretProvider(options.secrets),
      readOnly: options.readOnly ?? false,
    }
    for (const { executor, isRemote } of runtime.registry.executors.values())
      if (!isRemote) checkFlow(executor, runtime)
    const suspended = new SuspendedExecutions<Attempt>()
    const worker = createWorker(runtime, suspended, options.quotas)
    if (!options.idle) {
      const scheduler =
        options.scheduler !== false &&
        parseOrThrow(schedulerOptionsSchema, options.scheduler ?? {}, 'scheduler')
      await backend.work(taskScope?.withServerClaims(worker) ?? worker)
      runtime.outbox.startSending()
      if (scheduler) runtime.scheduler.demand(scheduler)
    }
    const stopRetention =
      retentionDays === undefined ? undefined : startRetention(runtime, retentionDays)

    let closing: Promise<void> | undefined
    const close = async (grace: number): Promise<void> => {
      await Promise.all([runtime.scheduler.stop(), stopRetention?.(), backend.stopWork(grace)])
      suspended.clear()
      await runtime.hooks.settled(grace)
      await runtime.outbox.stop()
      isClosed = true
      await Promise.all([backend.close(), outbound.close()])
    }
    const engine: Engine = {
      ...core,
      register: (executor, { user_id } = {}) => register(runtime, executor, user_id),
      registerWebhookFormat: (name, format) => runtime.outbox.registerFormat(name, format),
      close: ({ grace = 10 } = {}) => (closing ??= close(grace)),
    }
    return { engine, runtime, backend, coreFor: (client) => localCore(open, client) }
  } catch (error) {
    await backend.close().catch(() => undefined)
    throw error
  }
}

function register(runtime: Runtime, executor: Executor, owner: string | undefined): () => void {
  const { registry } = runtime
  checkFlow(executor, runtime)
  registry.addExecutor(executor, undefined, owner)
  const added = registry.executors.get(executor.id)
  if (!added) {
    registry.removeExecutor(executor.id)
    throw new ApflowError(
      'forbidden',
      `Executor "${executor.id}" is not among this server's extensions (APFLOW_EXTENSIONS).`,
    )
  }
  runtime.backend.executorsChanged()
  return () => {
    if (registry.executors.get(executor.id) !== added) return
    registry.removeExecutor(executor.id)
    if (runtime.backend.isShared) runtime.backend.executorsChanged()
  }
}

function secretProvider(secrets: EngineOptions['secrets'] = {}): SecretProvider {
  if (typeof secrets === 'function') return secrets
  return (name) => (Object.hasOwn(secrets, name) ? secrets[name] : undefined)
}

function localCore(open: () => Runtime, client?: LocalClient): Core {
  async function guarded<T>(work: (runtime: Runtime) => Promise<T>): Promise<T> {
    const runtime = open()
    try {
      return await work(runtime)
    } catch (error) {
      if (!(error instanceof ApflowError))
        runtime.logger.error({ err: error }, 'An operation failed')
      throw asApflowError(error)
    }
  }

  async function* subscribe(
    runId: string,
    options: SubscribeOptions = {},
    caller?: Caller,
  ): AsyncGenerator<RunEvent> {
    const { after = 0, signal } = options
    if (!Number.isSafeInteger(after) || after < 0)
      throw invalid('after must be a seq: a whole number from 0.')
    const runtime = open()
    await withRun('readRun', runId, { runtime, caller }, () => undefined)
    for await (const events of runtime.backend.watchRun(runId, after, signal)) {
      for (const event of events) if (!signal?.aborted) yield event
    }
  }

  return coreFrom({
    subscribe,
    call: (name, params, caller) =>
      guarded((runtime) => callOperation(name, params, { runtime, caller, client })),
    saveArtifact: (artifact, caller) =>
      guarded((runtime) => runtime.artifacts.save(artifact, caller)),
    openArtifact: (id, options, caller) =>
      guarded((runtime) => runtime.artifacts.open(id, options?.range, caller)),
  })
}
