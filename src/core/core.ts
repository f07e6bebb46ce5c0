import type { Artifact, ArtifactContent, ByteRange, NewArtifact } from '../artifacts/artifact.js'
import type { WebhookFormat } from '../outbox/webhook.js'
import type { Caller } from './caller.js'
import type { Executor } from './executor.js'
import type { Run, RunEvent } from './model/run.js'
import type { ExecuteRequest } from './operations/execute.js'
import type { StatusRequest } from './operations/runs.js'
import type { ExecuteReply } from './operations/run-reply.js'
import type { OperationName, ParamsOf, ResultOf } from './operations/table.js'

export interface SubscribeOptions {
  /** The last `seq` already seen. Default 0: from the start. */
  after?: number
  /** Aborting ends the iteration without an error. */
  signal?: AbortSignal
}

/** A name that is only known at run time, as in an adapter, takes and gives `unknown`. */
export type CallParams<Name extends string> = Name extends OperationName
  ? ParamsOf<Name>
  : string extends Name
    ? unknown
    : never
export type CallResult<Name extends string> = Name extends OperationName ? ResultOf<Name> : unknown

/**
 * All that an adapter knows. An engine is one, and so is a connection to a server.
 * Failures are `ApflowError`s.
 */
export interface Core {
  /** Starts a run. Resolves once it is durable, or with `wait` once it has ended. */
  handleExecute: (request: ExecuteRequest, caller?: Caller) => Promise<ExecuteReply>
  /** Reads a run, by `run_id` or `task_id`. */
  handleStatus: (request: StatusRequest, caller?: Caller) => Promise<Run>
  call: <Name extends OperationName | (string & {})>(
    operation: Name,
    params?: CallParams<Name>,
    caller?: Caller,
  ) => Promise<CallResult<Name>>
  /** The events of a run, in order, up to and including its final one. */
  subscribe: (runId: string, options?: SubscribeOptions, caller?: Caller) => AsyncIterable<RunEvent>
  /** Stores an artifact whose content may be a stream of any size. */
  saveArtifact: (artifact: NewArtifact, caller?: Caller) => Promise<Artifact>
  /** Streams an artifact's content, or a range of it. Read or destroy the `body`. */
  openArtifact: (
    id: string,
    options?: { range?: ByteRange },
    caller?: Caller,
  ) => Promise<ArtifactContent>
}

export interface Engine extends Core {
  /**
   * Adds an executor or a flow, and gives a function that takes it away again. Tasks that were
   * orphaned for lack of it go on. With `user_id`, it is for that user alone.
   */
  register(executor: Executor, options?: { user_id?: string }): () => void
  /** Adds a `format` for webhooks. Those that were stored with it before a restart wait for this. */
  registerWebhookFormat(name: string, format: WebhookFormat): void
  /**
   * Gives running tasks `grace` seconds (default 10) to end, then writes everything and lets go of
   * the data folder. Unfinished runs go on when it is next opened.
   */
  close(options?: { grace?: number }): Promise<void>
}

/** Whether a core runs in this process, and so can be given executors. */
export function isEngine(core: Core): core is Engine {
  return 'register' in core
}

/** The part of a `Core` that does the work; the rest follows from it. */
export interface CoreParts extends Pick<Core, 'subscribe' | 'saveArtifact' | 'openArtifact'> {
  call: (operation: string, params: unknown, caller?: Caller) => Promise<unknown>
}

export function coreFrom(parts: CoreParts): Core {
  // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- the table ties each name to its types
  const call = parts.call as Core['call']
  return {
    ...parts,
    call,
    handleExecute: (request, caller) => call('tasks.execute', request, caller),
    handleStatus: (request, caller) => call('runs.get', request, caller),
  }
}
