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
  /** The step that first threw the error that it failed with. */
  failed_in?: string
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

export interface StepRecord {
  kind: 'step' | 'sleep' | 'poll' | 'ask' | 'spawn'
  /** `again` is a spawn that is to be repeated for the children that did not complete. */
  status: 'open' | 'done' | 'failed' | 'again'
  once?: true
  value?: unknown
  /** Encrypted: `value`, or the masked parts of `params`. */
  sealed?: string
  failure?: Failure
  wake_at?: number
  deadline?: number
  polls?: number
  prompt?: string
  schema?: JsonObject
  announced?: true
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
