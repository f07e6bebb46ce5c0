// The shapes that reach the disk. Changing one needs a migration; times are epoch milliseconds.
import type { LocalClient } from '../../secrets/local-client.js'
import type { JsonObject } from '../json.js'
import type { Message } from './message.js'
import type { Placement } from './node.js'
import type { ReplyOptions } from './reply.js'
import type { EventDetail, EventType } from './run.js'
import type { ScheduleSpec } from './schedule.js'
import type { Origin, RetryPolicy, Status, Usage, WaitingFor } from './task.js'

export interface Dependency {
  id: string
  required: boolean
}

/** What a task is. Defaults are left out. */
export interface TaskDefinition {
  id: string
  key: string
  name?: string
  /** The id or name that the caller wrote, if the task was given another id. */
  written_id?: string
  tree_id: string
  /** Its place among the tasks that were created with it. */
  position: number
  created_at: number
  parent_id?: string
  user_id?: string
  /** A group has none. */
  executor?: string
  priority?: number
  dependencies?: Dependency[]
  inputs?: JsonObject
  params?: JsonObject
  schemas?: JsonObject
  timeout?: number
  retry?: RetryPolicy
  condition?: string
  disabled?: true
  labels?: Record<string, string>
  metadata?: JsonObject
  placement?: Placement
  fields?: JsonObject
  origin_type?: Origin
  original_task_id?: string
  has_children?: true
  has_references?: true
  /** The inputs hold templates to fill. */
  templated?: true
  /** The inputs are data, whatever they look like. */
  literal?: true
  /** Encrypted: the values that are masked in `inputs` and `params`. */
  sealed?: string
  /** Saved on purpose, so retention leaves its tree alone. */
  kept?: true
  /** It removes what its parent has left. */
  cleans_up?: true
  spawned_by?: SpawnSite
  schedule?: Schedule
}

/** It is enabled exactly while it has a `next_run_at`. */
export interface Schedule {
  type: NonNullable<ScheduleSpec['schedule_type']>
  expression: string
  timezone: string
  missed: NonNullable<ScheduleSpec['schedule_missed']>
  overlap: NonNullable<ScheduleSpec['schedule_overlap']>
  start_at?: number
  end_at?: number
  max_runs?: number
  /** When its timing was last changed. An interval without a start counts from here. */
  set_at: number
  next_run_at?: number
  last_run_at?: number
  /** The latest due time that has been dealt with, by a run or otherwise. */
  last_due_at?: number
  run_count: number
  passed_count?: number
  /** The latest few, newest first. */
  passed?: PassedTimes[]
}

/** Due times in a row that had no run. */
export interface PassedTimes {
  outcome: 'missed' | 'overlap' | 'failed'
  from: number
  until: number
  count: number
  error?: string
}

/** The `ctx.spawn` call that made a task. A retry of that call is a further round. */
export interface SpawnSite {
  task_id: string
  step: string
  round: number
}

/** Where a task stands in one run. Replaced as a whole, never changed in place. */
export interface TaskState {
  status: Status
  attempt?: number
  progress?: number
  /** The last progress message. */
  message?: string
  result?: unknown
  error?: string
  error_type?: string
  /** The steps whose errors it failed with. Empty if the executor threw one of its own. */
  blamed?: string[]
  /** Format 1 stored this in place of `blamed`: the step that first threw the error. */
  failed_in?: string
  /** How often a task with steps has been handed to an executor. */
  claims?: number
  skipped?: true
  usage?: Usage
  metrics?: Usage
  started_at?: number
  updated_at?: number
  completed_at?: number
  /** An executor holds it now. Found set at start-up, it means a crash. */
  running?: true
  waiting_for?: WaitingFor
  wake_at?: number
  /** When the attempt times out. */
  deadline?: number
  recoveries?: number
  /** The reason of a cancel that waits for the executor to stop. */
  cancelling?: string
  /** What to add to the reason if it is cancelled. */
  cancel_note?: string
  /** What it has started elsewhere, and is to be removed unless it completes. */
  clean_up?: unknown
}

export interface Failure {
  message: string
  error_type: string
  retryable?: boolean
  retry_after?: number
}

/** What an earlier try at a task leaves to the next: its result, or else its finished steps. */
export type Inheritance = { result: unknown } | { steps: [string, StepRecord][] }

/** Which call a step's record belongs to. Defaults are left out. */
export interface StepCall {
  /** Default: the record's id. */
  name?: string
  /** The name is the engine's, and not the executor's. */
  internal?: true
  /** The step that it was called inside of. */
  parent?: string
  /** Counts the calls of this name, from 1. */
  use?: number
  /** The step whose outcome was the last to be delivered before the call. */
  after?: string
  /** Counts the calls of this name after that same outcome, from 0. For a loose call, it counts the loose ones. */
  nth?: number
  /** It followed something outside steps, so a replay may make it sooner or later. */
  loose?: true
  /** It is loose, and another branch used its name while it was on its way. */
  raced?: true
  /** It was first made while the replay still expected other calls in its place. */
  added?: true
  /** A hash of the source text of a step's work, or of the place from which a spawn was called. */
  source?: string
}

export interface StoredValue {
  value?: unknown
  /** Encrypted: `value`, or for a spawn the masked parts of `params`. */
  sealed?: string
  /** Where the value has errors, and of which built-in class. */
  errors?: [path: string[], className: string][]
}

export interface StepRecord extends StoredValue {
  kind: 'step' | 'sleep' | 'poll' | 'ask' | 'spawn'
  /** `again` is to be run, or run again. A spawn then keeps the results of the children that completed. */
  status: 'open' | 'done' | 'failed' | 'again'
  /** Absent in format 1. */
  call?: StepCall
  /** Its place in the order in which the task's outcomes were delivered. */
  seq?: number
  /** It was added to the code later, and is delivered where the older outcomes wait for it. */
  early?: true
  /** For an early one, the `seq` that the replay had got to when it was delivered. */
  behind?: number
  /** A resume has accepted that the code may no longer reach it. */
  optional?: true
  once?: true
  /** With the status `open`: why the value of a `once` step could not be stored. */
  failure?: Failure
  thrown?: StoredValue
  /** The steps whose errors it passed on. */
  blamed?: string[]
  /** Its own timeout ended it, so its work may still have taken effect. */
  cut_short?: true
  /** The tries of its own retry policy that have failed. */
  tries?: number
  /** The tries that retries and resumes of the task have given it, and that it has not used. */
  owed?: number
  /** It had been caught when the executor threw an error of its own. */
  suspect?: true
  /** The task has been replayed to see whether that error comes again. */
  probed?: true
  /** It was repeated after other steps were built on its failure. This is the last `seq` of that time. */
  redone?: number
  wake_at?: number
  deadline?: number
  polls?: number
  prompt?: string
  schema?: JsonObject
  announced?: true
  answered_at?: number
  /** What a zod schema made of the answer, in V8's serialization as base64. `false` if that cannot hold it. */
  parsed?: string | false
  round?: number
  params?: JsonObject
  /** What the children of a spawn start with, while they are not in the run. */
  inherited?: [string, Inheritance][]
}

export interface RunHeader {
  id: string
  tree_id: string
  name: string
  status: Status
  created_at: number
  user_id?: string
  context_id?: string
  idempotency_key?: string
  resumed_from?: string
  original_task_id?: string
  params?: JsonObject
  /** Encrypted: the values that are masked in `params`. */
  sealed?: string
  /** Encrypted: the model key that came with the request. */
  llm_key?: string
  /** The local process that started it. `sealed` is encrypted: its provider settings. */
  client?: { kind: LocalClient['kind']; sealed?: string }
  trigger?: { type: 'schedule' | 'webhook'; task_id: string; due_at?: number }
  /** For its tasks that have no timeout. */
  task_timeout?: number
  /** Of the run's span, if it is traced. */
  traceparent?: string
  /** In USD. */
  budget?: number
  demo?: true
  reply?: ReplyOptions
  started_at?: number
  completed_at?: number
  error?: string
  error_type?: string
}

export interface StoredMessage {
  message: Message
  /** It started the run. */
  opens?: true
  /** Encrypted: the credentials that are masked in it. */
  sealed?: string
}

/** An event's `seq` is its place in the run's list, from 1. Results are read from the task. */
export interface StoredEvent extends EventDetail {
  type: EventType
  at: number
  /** Index of the task in the run. */
  task?: number
}

/** The present state of a task, wherever it lives. */
export interface StoredTask {
  def: TaskDefinition
  state: TaskState
  run_id?: string
  steps?: [string, StepRecord][]
}
