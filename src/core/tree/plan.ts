// Validates a list of tasks as a whole, before anything is stored or run.
import { reviseSchedule } from '../../scheduler/schedule.js'
import type { Redactor } from '../../secrets/redactor.js'
import type { Vault } from '../../secrets/vault.js'
import type { Caller } from '../caller.js'
import type { Clock } from '../clock.js'
import { invalid } from '../errors.js'
import { newId } from '../ids.js'
import { describeIssues } from '../issues.js'
import { limitExceeded, type Limits } from '../limits.js'
import type { Schedule, SpawnSite, TaskDefinition } from '../model/stored.js'
import { parseSpec, specLabel, type ParsedSpec } from '../model/task-spec.js'
import type { RegisteredExecutor, Registry } from '../registry.js'
import type { CompiledSchema } from '../schema.js'
import { askedInputs } from './asked-inputs.js'
import {
  checkGroup,
  contentOf,
  executorIdOf,
  readTemplates,
  resolveDependencies,
} from './definition.js'
import { TaskNames } from './names.js'
import { checkOrder, type Ordered } from './order.js'

export interface Planner {
  registry: Registry
  limits: Limits
  vault: Vault
  clock: Clock
  taskFields: CompiledSchema | undefined
}

export interface PlanOptions {
  /** Inputs are data: nothing in them is a template. */
  literal?: boolean
  /** Refuse inputs that are already known to be wrong. */
  checkInputs?: boolean
  /** Spawned tasks hang below their spawner: they need no root, nor the custom fields. */
  spawned?: boolean
  /** The tasks are to be stored, and so may have schedules. */
  stored?: boolean
  /** Decides which executors exist. */
  caller?: Caller
}

interface Draft extends Ordered {
  id?: string | null
  name?: string | null
  spec: ParsedSpec
  label: string
  registered?: RegisteredExecutor
  parent?: Draft
  dependencies?: Map<Draft, boolean>
  hasChildren: boolean
  templated: boolean
  storedId: string
  schedule?: Schedule
}

export interface Placement {
  now: number
  user_id: string | undefined
  /** Use the ids that the caller wrote. */
  keepIds: boolean
  spawn?: { site: SpawnSite; tree_id: string; position: number; redactor: Redactor }
}

export interface Plan {
  writtenIds: string[]
  /** The user that the tasks name, if any does. */
  user_id: string | undefined
  /** The root comes first. */
  definitions(placement: Placement): TaskDefinition[]
}

export function planTree(
  tasks: readonly unknown[],
  planner: Planner,
  options: PlanOptions = {},
): Plan {
  const { tasks_per_run } = planner.limits
  if (tasks.length === 0) throw invalid('There are no tasks. Give at least one.')
  if (tasks.length > tasks_per_run) {
    throw limitExceeded(
      `${tasks.length} tasks are too many for one run`,
      'tasks_per_run',
      tasks_per_run,
    )
  }
  const names = new TaskNames<Draft>()
  const drafts = readDrafts(tasks, names, planner, options)
  for (const draft of drafts) linkDraft(draft, names, options)
  for (const draft of drafts) checkDraft(draft, planner.registry, options)
  if (drafts.length > 1 || drafts[0]?.parent || drafts[0]?.dependencies?.size) checkOrder(drafts)
  const ordered = options.spawned ? drafts : withRootFirst(drafts, names)
  return {
    writtenIds: drafts.map((draft) => draft.id).filter((id) => id != null),
    user_id: commonUser(drafts),
    definitions: (placement) => define(ordered, placement, planner.vault, options),
  }
}

function freeKey(wanted: string, names: TaskNames<Draft>, position: number): string {
  let key = wanted
  for (let number = position + 1; names.has(key); number++) key = `${wanted}_${number}`
  return key
}

function newDraft(spec: ParsedSpec, label: string, registered?: RegisteredExecutor): Draft {
  const { id, name } = spec
  const key = spec.key ?? id ?? name ?? ''
  const links = { after: [], parent: undefined, dependencies: undefined, hasChildren: false }
  return {
    key,
    id,
    name,
    spec,
    label,
    registered,
    isGroup: !registered,
    templated: false,
    storedId: '',
    ...links,
  }
}

function readDrafts(
  tasks: readonly unknown[],
  names: TaskNames<Draft>,
  planner: Planner,
  options: PlanOptions,
): Draft[] {
  const drafts = tasks.map((raw, index) => {
    const label = specLabel(raw, index)
    const spec = parseSpec(raw, label, options.spawned ? undefined : planner.taskFields)
    const executorId = executorIdOf(spec, label, planner.registry)
    const registered =
      executorId === undefined
        ? undefined
        : planner.registry.require(executorId, label, options.caller)
    const draft = newDraft(spec, label, registered)
    if (spec.scheduling)
      draft.schedule = reviseSchedule(undefined, spec.scheduling, label, planner.clock.now())
    // Otherwise each run of the same file would leave one more schedule behind.
    if (draft.schedule?.next_run_at !== undefined && !options.stored)
      throw invalid(
        `${label} has a schedule, which only a stored task can. Store the tree with tasks.create.`,
      )
    return draft
  })
  const unnamed: [Draft, number][] = []
  for (const [index, draft] of drafts.entries()) {
    if (draft.key === '') unnamed.push([draft, index])
    else names.add(draft)
  }
  for (const [draft, index] of unnamed) {
    draft.key = freeKey(draft.registered?.executor.id ?? 'task', names, index)
    names.add(draft)
  }
  return drafts
}

function linkDraft(draft: Draft, names: TaskNames<Draft>, options: PlanOptions): void {
  const { spec, label } = draft
  if (spec.parent_id != null) {
    draft.parent = names.find(spec.parent_id, `${label}: parent_id`)
    draft.parent.hasChildren = true
  }
  const { keys, templated } = readTemplates(spec, label, options.literal === true)
  draft.templated = templated
  if (keys.length === 0 && !spec.dependencies?.length && !spec.depends_on?.length) return
  draft.dependencies = resolveDependencies(spec, keys, names, label)
  draft.after = [...draft.dependencies.keys()]
}

function checkDraft(draft: Draft, registry: Registry, options: PlanOptions): void {
  const { spec, label, registered } = draft
  if (!registered) {
    if (draft.hasChildren) return checkGroup(spec, label)
    throw invalid(
      `${label} has no executor and no children. Set "executor".${registry.advice(spec.name ?? draft.key)}`,
    )
  }
  const mayNotRun = spec.enabled === false || spec.condition != null
  if (!options.checkInputs || draft.templated || mayNotRun) return
  const asked = askedInputs(spec.inputs ?? {}, registered)
  const checked = registered.input?.check(asked?.given ?? spec.inputs ?? {})
  // An async schema has its turn when the task starts.
  if (checked instanceof Promise) return void checked.catch(() => undefined)
  // Answers, and results of dependencies under their keys, can still supply what is missing.
  const supplied = new Set<PropertyKey | undefined>(asked?.names)
  for (const upstream of draft.after) supplied.add(upstream.key)
  const issues = checked?.issues?.filter(({ path }) =>
    path.length > 0 ? !supplied.has(path[0]) : draft.after.length === 0,
  )
  if (issues?.length)
    throw invalid(`${label}: inputs of ${registered.executor.id}: ${describeIssues(issues)}`)
}

function commonUser(drafts: readonly Draft[]): string | undefined {
  let user: string | undefined
  for (const { spec, label } of drafts) {
    user ??= spec.user_id ?? undefined
    if (spec.user_id == null || spec.user_id === user) continue
    throw invalid(
      `${label}: user_id is "${spec.user_id}", but another task has "${user}". A tree has one user.`,
    )
  }
  return user
}

/** Several roots get a group above them. */
function withRootFirst(drafts: Draft[], names: TaskNames<Draft>): Draft[] {
  const roots = drafts.filter((draft) => !draft.parent)
  if (roots.length === 1) return [...roots, ...drafts.filter((draft) => draft.parent)]
  const group = newDraft({ key: freeKey('root', names, 0) }, 'The root')
  group.hasChildren = true
  for (const root of roots) root.parent = group
  return [group, ...drafts]
}

function define(
  drafts: readonly Draft[],
  placement: Placement,
  vault: Vault,
  options: PlanOptions,
): TaskDefinition[] {
  const { now, user_id, keepIds, spawn } = placement
  for (const draft of drafts) draft.storedId = (keepIds && draft.id) || newId()
  const tree_id = spawn?.tree_id ?? drafts[0]?.storedId ?? ''
  return drafts.map((draft, index) => {
    const { registered, templated, dependencies } = draft
    const isCallers = !spawn && !options.literal
    const written = isCallers ? (draft.id ?? draft.spec.key ?? draft.name) : undefined
    const identity = {
      id: draft.storedId,
      key: draft.key,
      written_id: written === draft.storedId ? undefined : (written ?? undefined),
      name: draft.name === draft.key ? undefined : (draft.name ?? undefined),
      tree_id,
      position: (spawn?.position ?? 0) + index,
      created_at: now,
      user_id,
      parent_id: draft.parent?.storedId ?? spawn?.site.task_id,
      has_children: draft.hasChildren || undefined,
      dependencies:
        dependencies &&
        Array.from(dependencies, ([task, required]) => ({ id: task.storedId, required })),
      literal: options.literal || undefined,
      spawned_by: spawn?.site,
      schedule: spawn ? undefined : draft.schedule,
    }
    return Object.assign(
      identity,
      contentOf(draft.spec, { registered, templated, vault, redactor: spawn?.redactor }),
    )
  })
}
