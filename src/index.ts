export type {
  Artifact,
  ArtifactContent,
  ArtifactInfo,
  ByteRange,
  NewArtifact,
} from './artifacts/artifact.js'
export type { BlobStore } from './artifacts/blobs.js'
export { TaskBuilder, type Later } from './builder/task-builder.js'
export { connect, type ConnectOptions } from './client/connect.js'
export type { Caller } from './core/caller.js'
export type { Clock } from './core/clock.js'
export type { Core, Engine, SubscribeOptions } from './core/core.js'
export type { ClusterOptions, EngineOptions, Quotas } from './core/engine-options.js'
export { openEngine } from './core/engine.js'
export { ApflowError, type ErrorCode } from './core/errors.js'
export type { Context, StepOptions, StepTry } from './core/execution/context.js'
export { defineExecutor, type Executor, type Quota } from './core/executor.js'
export { defineFlow, type Flow } from './core/flow.js'
export type { Limits } from './core/limits.js'
export type { Logger } from './core/logger.js'
export type { Message, MessagePart } from './core/model/message.js'
export type { NodeInfo, Placement } from './core/model/node.js'
export type { ReplyOptions } from './core/model/reply.js'
export type { Run, RunEvent, RunSummary } from './core/model/run.js'
export type { TaskSpec } from './core/model/task-spec.js'
export type { RetryPolicy, Status, Task, Usage } from './core/model/task.js'
export type { ExecuteRequest } from './core/operations/execute.js'
export type { StatusRequest } from './core/operations/runs.js'
export type { ExecuteReply } from './core/operations/run-reply.js'
export {
  operations,
  type OperationName,
  type ParamsOf,
  type ResultOf,
} from './core/operations/table.js'
export {
  definePlugin,
  defineTool,
  type Hooks,
  type Plugin,
  type Services,
  type Tool,
  type WebhookDelivery,
  type WebhookVerdict,
} from './core/plugin.js'
export type { SecretProvider } from './core/runtime.js'
export { TaskError } from './core/task-error.js'
export type { Collector, TaskEnd, TaskRef } from './observation/collector.js'
export type { HealthCheck, HealthReport, HealthState } from './observation/health.js'
export type { RunSpan, TaskSpan, Tracer } from './observation/tracer.js'
export type { WebhookFormat } from './outbox/webhook.js'
export type { SchedulerOptions } from './scheduler/scheduler.js'
export type { Generation, NewGeneration } from './spending/generation.js'
export type * from './storage/store.js'
export type { TemplatePart } from './templates/template.js'
export { z } from 'zod'
