// Applies a caller's changes to a task that exists, under the rules that held when it was written.
import { z } from 'zod'
import { reviseSchedule } from '../../scheduler/schedule.js'
import { unmask } from '../../secrets/masking.js'
import { Redactor } from '../../secrets/redactor.js'
import { invalid } from '../errors.js'
import { parseOrThrow } from '../issues.js'
import { isObject, type JsonObject } from '../json.js'
import type { StoredTask, TaskDefinition, TaskState } from '../model/stored.js'
import { parseSpec } from '../model/task-spec.js'
import { hasEnded, statusSchema } from '../model/task.js'
import {
  checkGroup,
  contentOf,
  executorIdOf,
  readTemplates,
  resolveDependencies,
} from './definition.js'
import { TaskNames } from './names.js'
import { checkOrder, type Ordered } from './order.js'
import type { Planner } from './plan.js'

const stateChanges = z.object({
  status: statusSchema.optional(),
  result: z.unknown().optional(),
  error: z.string().nullish(),
  progress: z.number().min(0).max(1).nullish(),
})

export function changesState(changes: JsonObject): boolean {
  return Object.keys(stateChanges.shape).some((name) => name in changes)
}

export function reviseState(
  { def, state }: StoredTask,
  changes: JsonObject,
  now: number,
): TaskState {
  const { status = state.status, ...given } = parseOrThrow(
    stateChanges,
    changes,
    `Task "${def.key}"`,
  )
  const revised: TaskState = status === 'pending' ? { status } : { ...state, status }
  if (status !== state.status) {
    revised.completed_at = hasEnded(status) ? now : undefined
    revised.error = revised.error_type = revised.skipped = undefined
  }
  if ('result' in changes) revised.result = given.result
  if ('error' in changes) revised.error = given.error ?? undefined
  if ('progress' in changes) revised.progress = given.progress ?? undefined
  return { ...revised, updated_at: now }
}

function specOf(def: TaskDefinition): JsonObject {
  const { name, executor, priority, dependencies, inputs, params, schemas, timeout, retry } = def
  const { condition, labels, metadata, placement, disabled, fields } = def
  const work = { name, executor, priority, dependencies, inputs, params, schemas, timeout, retry }
  return { ...work, condition, labels, metadata, placement, enabled: !disabled, ...fields }
}

export function namesExecutor({ params, schemas }: JsonObject): boolean {
  return (isObject(params) && 'executor_id' in params) || (isObject(schemas) && 'method' in schemas)
}

/** The tasks that `def` can name: those that were written with it. */
export function peersOf(
  def: TaskDefinition,
  all: readonly TaskDefinition[],
): TaskNames<TaskDefinition> {
  const scope = JSON.stringify(def.spawned_by)
  const names = new TaskNames<TaskDefinition>()
  for (const other of all) if (JSON.stringify(other.spawned_by) === scope) names.add(other)
  return names
}

export function reviseDefinition(
  def: TaskDefinition,
  changes: JsonObject,
  peers: TaskNames<TaskDefinition>,
  planner: Planner,
): TaskDefinition {
  const label = `Task "${def.key}"`
  for (const field of ['id', 'key', 'parent_id', 'user_id'] as const) {
    if (field in changes && (changes[field] ?? undefined) !== def[field]) {
      throw invalid(`${label}: ${field} cannot be changed. Clone the task, or create a new one.`)
    }
  }
  const merged = { ...specOf(def), ...changes }
  if ('depends_on' in changes && !('dependencies' in changes)) merged.dependencies = undefined
  if (namesExecutor(changes) && !('executor' in changes)) merged.executor = undefined
  const written = parseSpec(
    merged,
    label,
    def.spawned_by && !def.fields ? undefined : planner.taskFields,
  )
  // A mask that comes back unchanged still stands for the stored credential.
  const redactor = new Redactor()
  const spec = unmask(written, def.sealed, planner.vault, redactor)

  const executor =
    def.executor === undefined && !spec.executor
      ? undefined
      : executorIdOf(spec, label, planner.registry)
  if ((executor === undefined) !== (def.executor === undefined)) {
    throw invalid(`${label}: a group cannot get an executor, and a task cannot lose its own.`)
  }
  if (executor === undefined) checkGroup(spec, label)
  // An orphaned task can be edited without its executor.
  const registered =
    executor === undefined || executor === def.executor
      ? planner.registry.executors.get(executor ?? '')
      : planner.registry.require(executor, label)
  const { keys, templated } = readTemplates(spec, label, def.literal === true)
  const found = resolveDependencies(spec, keys, peers, label)
  const schedule = reviseSchedule(def.schedule, changes, label, planner.clock.now())
  if (schedule && (def.spawned_by || def.origin_type === 'link'))
    throw invalid(`${label} does not run by itself, so it cannot have a schedule.`)
  return {
    ...def,
    schedule,
    ...contentOf(spec, { registered, templated, vault: planner.vault, redactor }),
    executor,
    name: spec.name ?? undefined,
    dependencies:
      found.size > 0
        ? Array.from(found, ([task, required]) => ({ id: task.id, required }))
        : undefined,
  }
}

export function checkDefinitions(definitions: readonly TaskDefinition[]): void {
  const nodes = new Map<string | undefined, Ordered>()
  for (const { id, key, executor } of definitions)
    nodes.set(id, { key, isGroup: executor === undefined, after: [] })
  for (const { id, parent_id, dependencies = [] } of definitions) {
    const after = dependencies.flatMap((dependency) => nodes.get(dependency.id) ?? [])
    Object.assign(nodes.get(id) ?? {}, { parent: nodes.get(parent_id), after })
  }
  checkOrder([...nodes.values()])
}
