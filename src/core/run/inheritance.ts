// What a task that starts anew keeps of an earlier try: in a resumed run, or as the child of a repeated spawn.
import { copyWith, withFieldOf } from '../model/large-fields.js'
import type { Inheritance, StepRecord, StoredTask, TaskDefinition } from '../model/stored.js'
import { StepRepeater, withoutOutcome, type RepeatRules } from './repeated-failures.js'
import type { RunState } from './run-state.js'
import { hasUnknownOutcome, isLegacy, mayRepeat, type StepRecords } from './step-records.js'
import type { TaskNode } from './task-node.js'

/** What a resume does that it usually would not. */
export interface ResumeOptions {
  retry_interrupted: boolean
  retry_caught: boolean
  accept_changes: boolean
}

/** How a task is started anew. */
interface Restart {
  /** Whether a step that did not finish is done again. `task` is absent for one that is in no run. */
  repeats(record: StepRecord, task: TaskNode | undefined): boolean
  /** What its steps had started has been cleaned up, so even the finished ones are done again. */
  isAfresh?: boolean
  repeatsCaught?: boolean
  acceptsChanges?: boolean
}

/** A spawn with what its children leave. They are in the run, unless the record has that already. */
function withInherited(
  run: RunState,
  task: TaskNode | undefined,
  step: string,
  spawn: StepRecord,
  restart: Restart,
): StepRecord {
  const { round = 1, inherited } = spawn
  if (inherited || !task) {
    const handedOn = (inherited ?? []).map(([key, left]): [string, Inheritance] => [
      key,
      handOn(run, left, restart),
    ])
    return { ...spawn, round, inherited: handedOn }
  }
  const children = run
    .spawnScope({ task_id: task.def.id, step, round })
    .tasks.filter((child) => !child.members)
  return {
    ...spawn,
    round,
    inherited: children.map((child) => [child.def.key, inheritanceOf(run, child, restart)]),
  }
}

/** An inheritance that was never taken up is ready as it is, unless this restart asks for more. */
function handOn(run: RunState, left: Inheritance, restart: Restart): Inheritance {
  if ('result' in left) return restart.isAfresh ? { steps: [] } : left
  return { steps: stepsToKeep(run, undefined, new Map(left.steps), undefined, restart) }
}

/** The steps whose errors ended the task. Format 1 stored only the first, and nothing for the task's own error. */
function blameOf({ state, steps }: TaskNode): readonly string[] | undefined {
  const { blamed, failed_in, status, error_type } = state
  if (blamed || ![...(steps?.values() ?? [])].every(isLegacy)) return blamed
  if (failed_in === undefined)
    return status === 'failed' && error_type !== 'timeout' && error_type !== 'crashed'
      ? []
      : undefined
  return [...(steps?.keys() ?? [])].filter(
    (id) => id === failed_in || failed_in.startsWith(`${id}/`),
  )
}

function stepsToKeep(
  run: RunState,
  task: TaskNode | undefined,
  stored: StepRecords,
  blamed: readonly string[] | undefined,
  restart: Restart,
): [string, StepRecord][] {
  const { isAfresh, repeatsCaught, acceptsChanges } = restart
  const records = new Map<string, StepRecord>()
  for (const [id, record] of stored) {
    const { kind, status } = record
    // A settled spawn has its outcome as its value, like a step. Any other needs its children again.
    if (kind === 'spawn' && (isAfresh || record.value === undefined)) {
      const spawn = withInherited(run, task, id, record, restart)
      records.set(id, status === 'failed' && !isAfresh ? spawn : withoutOutcome(spawn))
    } else if (isAfresh) {
      if (status !== 'done' && !restart.repeats(record, task)) records.set(id, record)
    } else {
      // Waits start again, since their time and their questions belonged to the earlier run.
      const isWait = status === 'open' && (kind !== 'step' || record.wake_at !== undefined)
      records.set(id, isWait ? withoutOutcome(record) : copyWith(record, { owed: undefined }))
    }
  }
  const rules: RepeatRules = {
    mayRepeat: (record) => restart.repeats(record, task),
    withInherited: (_id, spawn) => spawn,
  }
  const repeater = new StepRepeater(records, rules)
  repeater.restart({ blamed, repeatsCaught })
  return Array.from(records, ([id, before]): [string, StepRecord] => {
    const record = repeater.changes.get(id) ?? before
    const hasNoPlace = isAfresh && record.status === 'again'
    const placed = hasNoPlace ? copyWith(record, { seq: undefined, early: undefined }) : record
    return [id, isAfresh || acceptsChanges ? copyWith(placed, { optional: true }) : placed]
  })
}

/** What a fresh start of the task need not do again. Recurses on spawn depth, which is limited. */
function inheritanceOf(run: RunState, task: TaskNode, restart: Restart): Inheritance {
  const { status, clean_up } = task.state
  if (status === 'completed')
    return restart.isAfresh ? { steps: [] } : withFieldOf({}, task.state, 'result')
  const isAfresh = restart.isAfresh === true || clean_up !== undefined
  return {
    steps: stepsToKeep(run, task, task.steps ?? new Map(), blameOf(task), { ...restart, isAfresh }),
  }
}

export function inheritanceForResume(
  run: RunState,
  task: TaskNode,
  { retry_interrupted, retry_caught, accept_changes }: ResumeOptions,
): Inheritance {
  const repeats = (record: StepRecord): boolean => retry_interrupted || !hasUnknownOutcome(record)
  return inheritanceOf(run, task, {
    repeats,
    repeatsCaught: retry_caught,
    acceptsChanges: accept_changes,
  })
}

/** The rules by which a task repeats its own steps, and those of its children, within its run. */
export function rulesOfRetry(run: RunState, task: TaskNode): RepeatRules {
  const { retry } = task.def
  const repeats = (record: StepRecord, child: TaskNode | undefined): boolean =>
    !hasUnknownOutcome(record) && (mayRepeat(record, retry) || mayRepeat(record, child?.def.retry))
  const known = new Map<string, StepRecord['inherited']>()
  return {
    mayRepeat: (record) => mayRepeat(record, retry),
    withInherited(id, spawn) {
      // What a resume has handed on was judged by that resume.
      const inherited =
        spawn.inherited ??
        known.get(id) ??
        withInherited(run, task, id, spawn, { repeats }).inherited
      known.set(id, inherited)
      return { ...spawn, inherited }
    },
  }
}

/** A task as it starts out, given what an earlier try left to it. */
export function inherit(
  def: TaskDefinition,
  left: Inheritance | undefined,
  now: number,
): StoredTask {
  if (left && 'result' in left) {
    const completed = { status: 'completed', updated_at: now, completed_at: now } as const
    return { def, state: withFieldOf(completed, left, 'result') }
  }
  return { def, state: { status: 'pending' }, steps: left?.steps.length ? left.steps : undefined }
}
