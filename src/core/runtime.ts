import type { Artifacts } from '../artifacts/artifacts.js'
import type { Collectors } from '../observation/collectors.js'
import type { HealthChecks } from '../observation/health.js'
import type { Tracer } from '../observation/tracer.js'
import type { Outbound } from '../outbound/outbound.js'
import type { Outbox } from '../outbox/outbox.js'
import type { Scheduler } from '../scheduler/scheduler.js'
import type { LlmKeys } from '../secrets/llm-keys.js'
import type { Budgets } from '../spending/budgets.js'
import type { Ledger } from '../spending/ledger.js'
import type { Backend } from '../storage/backend.js'
import type { Core } from './core.js'
import type { TaskScope } from './execution/task-scope.js'
import type { HookRunner } from './hook-runner.js'
import type { Logger } from './logger.js'
import type { Services } from './plugin.js'
import type { Planner } from './tree/plan.js'

/** Looks up a secret that the operator exposes to `${secrets.NAME}`. */
export type SecretProvider = (
  name: string,
  asker: { user_id: string | null },
) => string | undefined | Promise<string | undefined>

/** The parts of one engine, as operations and attempts see them. */
export interface Runtime extends Planner {
  core: Core
  backend: Backend
  ledger: Ledger
  budgets: Budgets
  llmKeys: LlmKeys
  artifacts: Artifacts
  outbound: Outbound
  outbox: Outbox
  hooks: HookRunner
  collectors: Collectors
  healthChecks: HealthChecks
  tracer: Tracer | undefined
  /** Only the `apflow` command has one. */
  taskScope: TaskScope | undefined
  services: Services
  secrets: SecretProvider
  scheduler: Scheduler
  webhookSecret: () => string | undefined
  logger: Logger
  readOnly: boolean
}
