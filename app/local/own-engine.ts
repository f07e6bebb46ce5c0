// The engine of the `apflow` command: the built-in executors, what was loaded, and live settings.
import { PUSH_FORMAT } from '../../adapters/a2a/push-config.js'
import { builtInExecutors, integrationExecutors, modelExecutors } from '../../executors/index.js'
import type { Core, Engine } from '../../src/core/core.js'
import type { EngineOptions } from '../../src/core/engine-options.js'
import { assembleEngine } from '../../src/core/engine.js'
import type { Executor } from '../../src/core/executor.js'
import type { Logger } from '../../src/core/logger.js'
import type { Registry } from '../../src/core/registry.js'
import type { Runtime } from '../../src/core/runtime.js'
import type { LocalClient } from '../../src/secrets/local-client.js'
import { typedCall, type AccountCall } from '../accounts/account-calls.js'
import type { Accounts } from '../accounts/accounts.js'
import { integrationsOf } from '../integration-settings.js'
import type { Loaded } from '../load/load.js'
import { logCollector } from '../observe/log-collector.js'
import { openTelemetryTracer } from '../observe/open-telemetry.js'
import type { Settings } from '../settings.js'
import { taskScope } from '../uncaught/scope.js'
import { WebhookSecrets } from './webhook-secrets.js'

export interface OwnEngine {
  engine: Engine
  coreFor: (client: LocalClient | undefined) => Core
  runtime: Runtime
  accounts: AccountCall
  webhookSecrets: WebhookSecrets
  metrics: () => Promise<string>
  update: (settings: Settings) => void
}

const CORE_EXTENSION = 'core'

/** One that the operator has overridden or switched off stays so. */
function swap(
  registry: Registry,
  old: readonly Executor[],
  fresh: readonly Executor[],
): Executor[] {
  const replacements = fresh.map((executor) => ({ ...executor, override: true }))
  for (const executor of replacements) {
    const present = registry.executors.get(executor.id)?.executor
    if (present && old.includes(present)) registry.addExecutor(executor, CORE_EXTENSION)
  }
  return replacements
}

export async function openOwnEngine(
  given: Settings,
  loaded: readonly Loaded[],
  options: Pick<EngineOptions, 'store'> & { logger: Logger },
): Promise<OwnEngine> {
  let settings = given
  const { logger } = options
  const webhookSecrets = new WebhookSecrets(() => settings)
  const tracer = openTelemetryTracer()
  let models = modelExecutors({ ...settings.models, tracer })
  const builtIn = {
    name: CORE_EXTENSION,
    executors: [
      ...integrationExecutors(await integrationsOf(settings)),
      ...builtInExecutors,
      ...models,
    ],
  }
  const logsRuns = settings.logsRuns || settings.config.get('log_level') === 'debug'
  const { engine, runtime, coreFor } = await assembleEngine({
    ...options,
    ...settings.engine,
    dataDir: settings.dataDir,
    idle: settings.idle,
    scheduler: settings.scheduler ?? false,
    webhookSecret: () => webhookSecrets.current,
    tracer,
    taskScope,
    secrets: (name) => settings.config.secret(name),
    collectors: logsRuns ? [logCollector(logger)] : [],
    plugins: [builtIn, ...loaded.flatMap((file) => file.plugins)],
    executors: loaded.flatMap((file) => file.executors),
  })
  for (const name of runtime.registry.unmatched)
    logger.warn({}, `APFLOW_EXTENSIONS names "${name}", which is no executor or extension here.`)
  // Whichever command holds the folder sends its push notifications, and loads A2A only then.
  engine.registerWebhookFormat(PUSH_FORMAT, async (event, source) => {
    const { a2aPushFormat } = await import('../../adapters/a2a/push-format.js')
    return a2aPushFormat(event, source)
  })

  let accounts: Promise<Accounts> | undefined
  let counted: Promise<() => Promise<string>> | undefined
  return {
    engine,
    coreFor,
    runtime,
    webhookSecrets,
    accounts: typedCall(async (method, params) => {
      accounts ??= import('../accounts/accounts.js').then(
        (module) => new module.Accounts(runtime.backend, runtime.clock),
      )
      return (await accounts).call(method, params)
    }),
    async metrics() {
      counted ??= import('../observe/prometheus.js').then(({ prometheusCollector }) => {
        const collector = prometheusCollector()
        runtime.collectors.add(collector)
        return collector.metrics
      })
      return (await counted)()
    },
    update(next) {
      if (JSON.stringify(next.models) !== JSON.stringify(settings.models))
        models = swap(runtime.registry, models, modelExecutors({ ...next.models, tracer }))
      settings = next
    },
  }
}
