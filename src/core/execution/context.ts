// The public face of a running task.
import type { z } from 'zod'
import type { Artifact, ArtifactContent, NewArtifact } from '../../artifacts/artifact.js'
import type { GuardedFetch } from '../../outbound/outbound.js'
import type { LocalClient } from '../../secrets/local-client.js'
import type { NewGeneration } from '../../spending/generation.js'
import type { CallParams, CallResult } from '../core.js'
import type { JsonObject } from '../json.js'
import type { Message } from '../model/message.js'
import type { ReplyOptions } from '../model/reply.js'
import type { TaskSpec } from '../model/task-spec.js'
import type { RetryPolicy, Task, Usage } from '../model/task.js'
import type { OperationName } from '../operations/table.js'
import type { Services } from '../plugin.js'
import type { Schema } from '../schema.js'

export interface StepOptions {
  /** For paid or side-effecting work: if it was started and did not finish, it is not repeated. */
  once?: boolean
  /** Tries the work again after an error. A `once` step is tried again only if the error is `retryable: true`, or `retry_on` names it. */
  retry?: RetryPolicy
  /** Seconds that one try may take. It then fails with an error of type `timeout`. */
  timeout?: number
}

/** What the work of a step with `retry` or `timeout` is given. */
export interface StepTry {
  /** Aborted when this try times out, and whenever `ctx.signal` is. */
  signal: AbortSignal
  /** Counts the step's own tries, from 1. */
  attempt: number
}

export interface PollOptions {
  /** Seconds between checks. Default 5. */
  every?: number
  /** Each interval is this many times the last. Default 1. */
  backoff?: number
  /** The longest interval in seconds. Default 60, or `every` if that is more. */
  max_interval?: number
  /** Seconds after which it throws an error of type `poll_timeout`. */
  timeout?: number
}

export interface AskOptions<Answer extends Schema = Schema> {
  prompt: string
  /** An answer that does not match is refused, and the question stays open. */
  schema?: Answer
  /** Seconds after which it throws an error of type `input_timeout`. */
  timeout?: number
}

export type AnswerOf<Answer> = Answer extends z.core.$ZodType<infer Parsed> ? Parsed : unknown

export interface SpawnOptions {
  /**
   * Makes the tasks' inputs templates, with these as `${params.…}`. Without it they are data, so
   * text from outside can be passed on safely.
   */
  params?: JsonObject
  /** A failure is given as `error` rather than thrown, and no retry or resume repeats the tasks. */
  settle?: boolean
}

export interface Spawned {
  /** By the rule of a run: the result of the one task that nothing depends on, or those by key. */
  result: unknown
  /** Every task's result, by key. */
  results: JsonObject
  /** What the tasks have used, with those that they spawned. */
  usage: Usage
  /** With `settle`: why they failed, if they did. */
  error?: string
}

export type Log = Record<
  'debug' | 'info' | 'warn' | 'error',
  (message: string, data?: unknown) => void
>

export interface Metrics {
  counter(name: string, increment?: number): void
  gauge(name: string, value: number): void
  /** Adds the seconds that `work` takes to the metric. */
  timer<T>(name: string, work: () => T | Promise<T>): Promise<T>
}

export interface TaskArtifacts {
  /** Saving the same name and content again in one task gives the same artifact. */
  save(artifact: NewArtifact): Promise<Artifact>
  get(id: string): Promise<Artifact>
  open(id: string): Promise<ArtifactContent>
}

export interface Tools {
  list(): { id: string; description: string; input_schema: JsonObject }[]
  call(id: string, input?: JsonObject): Promise<unknown>
}

/** For executors that pay a model provider. */
export interface Spending {
  /** The keys of the run's user. They are masked in whatever the task reports from then on. */
  keys(): Promise<{
    request: string | undefined
    stored: Record<string, string>
    /** The command or MCP server that started the run, with its own provider settings. */
    client?: LocalClient | undefined
  }>
  /**
   * Call it before the step that pays, with that step's name, which must be used only once. Throws `budget_exceeded` once the run's or the
   * user's budget is spent, and waits while calls under way could spend the rest.
   */
  admit(step: string, model: string): Promise<void>
  /** Enters the call in the history, which counts against the user's budget. */
  record(generation: NewGeneration): Promise<void>
}

/** The message that started the run, as over A2A. */
export interface IncomingMessage extends Message {
  /** Its text parts, joined by line breaks. */
  text: string
  context_id: string
  /** The questions of this run that were answered by message, each followed by its answer. */
  replies: Message[]
  /** What was said in the same user's last 50 runs of the context, oldest first. */
  history(): Promise<Message[]>
}

/** The second argument of `execute`. Its functions can be destructured. */
export interface Context {
  /** Aborted on cancel, timeout and shutdown, and when this execution is dropped for a wait. In a step, also by its timeout. */
  readonly signal: AbortSignal
  /** As callers see it: templates are not filled, and credentials are masked. */
  readonly task: Task
  /** The task's `params`, with templates filled and credentials readable. */
  readonly params: JsonObject
  /** From 1. Going on after a wait or a crash is the same attempt. */
  readonly attempt: number
  /** Results by key. An optional dependency that did not complete is absent. */
  readonly dependencies: JsonObject
  /** Absent when the run was not started by a message. */
  readonly message: IncomingMessage | undefined
  readonly log: Log
  readonly metrics: Metrics
  readonly artifacts: TaskArtifacts
  readonly tools: Tools
  readonly services: Services
  readonly spending: Spending
  /** The engine's operations, with the rights of the run's user. Put changes in steps. */
  readonly call: <Name extends OperationName>(
    operation: Name,
    params?: CallParams<Name>,
  ) => Promise<CallResult<Name>>
  /** `fetch`, refusing private addresses that the operator has not allowed, and tied to `signal`. */
  readonly fetch: GuardedFetch
  /** For connections other than HTTP: the addresses of a host that the same guard allows. Connect to these, not to the name. */
  readonly lookup: (host: string) => Promise<{ address: string; family: number }[]>
  /** The engine's time in milliseconds, which in tests may be ahead of `Date.now()`. */
  readonly now: () => number
  /** Reports a fraction from 0 to 1. */
  readonly progress: (fraction: number, message?: string) => void
  /** Streams a piece of text to whoever watches. With `restart`, it replaces the text so far. */
  readonly delta: (text: string, options?: { restart?: boolean }) => void
  /** Says how the run's result is presented over A2A. Later calls add to earlier ones. */
  readonly setReply: (options: ReplyOptions) => Promise<void>
  /** Says what a cancel cannot undo. It is added to the reason if the task is cancelled. */
  readonly cancelNote: (note: string) => void
  /** Names what the executor's `cleanUp` is to remove unless the task completes; `undefined` is nothing. Call it in a step. */
  readonly setCleanUp: (value: unknown) => Promise<void>
  /** Adds to what the task and its run have used. Call it inside the step that paid. */
  readonly usage: (amounts: Usage) => void
  /** Has a secret that the executor came by masked in whatever it reports from now on. */
  readonly redact: (secret: string) => void
  /** Does `work` and stores its value; from then on the step gives that value without the work. */
  readonly step: {
    <T>(
      name: string,
      work: (given: StepTry) => T | Promise<T>,
      options: StepOptions & ({ retry: RetryPolicy } | { timeout: number }),
    ): Promise<T>
    <T>(name: string, work: () => T | Promise<T>, options?: StepOptions): Promise<T>
  }
  readonly sleep: (name: string, seconds: number) => Promise<void>
  /** Calls `check` now and at intervals, until it gives something other than `undefined`. */
  readonly poll: <T>(
    name: string,
    check: () => T | undefined | Promise<T | undefined>,
    options?: PollOptions,
  ) => Promise<T>
  /** Waits for a caller's answer (`tasks.input`). */
  readonly ask: <Answer extends Schema = JsonObject>(
    name: string,
    options: AskOptions<Answer>,
  ) => Promise<AnswerOf<Answer>>
  /** Runs tasks as children of this one and waits for them. Throws if they fail. */
  readonly spawn: (
    name: string,
    tasks: readonly TaskSpec[],
    options?: SpawnOptions,
  ) => Promise<Spawned>
}
