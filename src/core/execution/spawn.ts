// Children that a task makes while it runs.
import { z } from 'zod'
import { mask } from '../../secrets/masking.js'
import { invalid } from '../errors.js'
import { cloneJson, isObject, toJson } from '../json.js'
import { limitExceeded } from '../limits.js'
import type { SpawnSite, StepRecord, StoredTask } from '../model/stored.js'
import { addAmounts, amountsSchema, jsonObject, type Usage } from '../model/task.js'
import {
  CANCELLED,
  resultOf,
  resultsByKey,
  subtreeOf,
  verdictOf,
  type Scope,
} from '../run/outcome.js'
import { inherit } from '../run/retry.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'
import { admit } from '../run/transitions.js'
import { permanent, TaskError } from '../task-error.js'
import { planTree } from '../tree/plan.js'
import type { Attempt } from './attempt.js'
import type { Spawned, SpawnOptions } from './context.js'
import { never, type Steps } from './steps.js'

/** Stops a flow that calls itself without end. */
const DEEPEST_SPAWN = 32

const settledSchema = z.object({
  result: z.unknown(),
  results: jsonObject,
  usage: amountsSchema,
  error: z.string().optional(),
})

function outcomeOf(scope: Scope): Spawned {
  const roots = scope.tasks.filter(({ def }) => def.parent_id === scope.site?.task_id)
  let usage: Usage = {}
  for (const { state } of roots.flatMap(subtreeOf))
    if (state.usage) usage = addAmounts(usage, state.usage)
  return { result: resultOf(scope), results: resultsByKey(scope.tasks), usage }
}

export async function spawn(
  attempt: Attempt,
  steps: Steps,
  name: string,
  tasks: readonly unknown[],
  options: SpawnOptions = {},
): Promise<Spawned> {
  const { run, task } = attempt
  const { id, record: found } = await steps.enter(name, 'spawn')
  if (found?.value !== undefined) return cloneJson(settledSchema.parse(found.value))
  // The children of a spawn that failed may be in the run before this one.
  if (found?.failure)
    throw attempt.thrownBy(id, new TaskError(found.failure.message, found.failure))
  const isNew = !found || found.status === 'again'
  const round = (found?.round ?? 0) + (isNew ? 1 : 0)
  const site: SpawnSite = { task_id: task.def.id, step: id, round }
  const record = isNew
    ? await steps.hold(() => addChildren(attempt, site, tasks, options, found))
    : found
  if (attempt.isOver) return never()

  const scope = run.spawnScope(site)
  if (scope.open > 0) return steps.wait(id)
  const { status, error = '', error_type } = verdictOf(scope)
  if (options.settle) {
    const value = { ...outcomeOf(scope), ...(status !== 'completed' && { error }) }
    void steps.write(id, { kind: 'spawn', status: 'done', round, value })
    return cloneJson(value)
  }
  if (status === 'completed') {
    if (record.status === 'open') void steps.write(id, { kind: 'spawn', status: 'done', round })
    return cloneJson(outcomeOf(scope))
  }
  const failure = {
    message: error,
    error_type: status === 'failed' ? (error_type ?? '') : CANCELLED,
  }
  if (record.status === 'open')
    void steps.writeFailure(id, { kind: 'spawn', status: 'failed', round }, failure)
  throw attempt.thrownBy(id, new TaskError(failure.message, failure))
}

function spawnDepth(run: RunState, task: TaskNode): number {
  let depth = 0
  for (let site = task.def.spawned_by; site; site = run.byId.get(site.task_id)?.def.spawned_by)
    depth++
  return depth
}

function lackOfRoom({ run, runtime }: Attempt, count: number): Error | undefined {
  const { tasks_per_run } = runtime.limits
  if (run.tasks.length + count <= tasks_per_run) return undefined
  return limitExceeded(
    `${count} more tasks are too many for this run`,
    'tasks_per_run',
    tasks_per_run,
  )
}

function checkRoom(attempt: Attempt, count: number): void {
  const { run, task, runtime } = attempt
  const refusal = lackOfRoom(attempt, count)
  if (refusal) throw refusal
  runtime.backend.checkRoom(count)
  if (spawnDepth(run, task) < DEEPEST_SPAWN) return
  throw permanent(
    'limit_exceeded',
    `Spawns and flows are nested ${DEEPEST_SPAWN} deep. Does a flow call itself?`,
  )
}

async function addChildren(
  attempt: Attempt,
  site: SpawnSite,
  given: readonly unknown[],
  options: SpawnOptions,
  earlier: StepRecord | undefined,
): Promise<StepRecord> {
  const { run, task, runtime, redactor } = attempt
  const copy = toJson(
    { tasks: given, params: options.params },
    `Spawn "${site.step}"`,
    'request_bytes',
    runtime.limits,
  )
  if (!isObject(copy) || !Array.isArray(copy.tasks))
    throw invalid(`ctx.spawn("${site.step}") takes a list of tasks.`)
  const { tasks, params } = copy
  checkRoom(attempt, tasks.length)

  const now = attempt.now()
  const plan =
    tasks.length > 0
      ? planTree(tasks, runtime, { spawned: true, literal: !params, caller: attempt.caller })
      : undefined
  const place = { site, tree_id: task.def.tree_id, position: run.tasks.length, redactor }
  const definitions =
    plan?.definitions({ now, user_id: task.def.user_id, keepIds: false, spawn: place }) ?? []
  const inherited = new Map(earlier?.inherited)
  const children = definitions.map((def) =>
    inherit({ ...def, fields: task.def.fields }, inherited.get(def.key), now),
  )
  const hidden = isObject(params)
    ? mask(params, (_path, text) => redactor.finds(text), runtime.vault)
    : undefined
  const record: StepRecord = {
    kind: 'spawn',
    status: 'open',
    round: site.round,
    params: hidden?.masked,
    sealed: hidden?.sealed,
  }

  // One change, so that a crash leaves either the record with its children or neither.
  let refusal: Error | undefined
  await attempt.change(() => {
    const isCancelled = task.state.cancelling !== undefined
    refusal = isCancelled
      ? new DOMException('The task was cancelled.', 'AbortError')
      : lackOfRoom(attempt, children.length)
    if (refusal) return
    run.setStep(task, site.step, record)
    if (children.length > 0) run.define(task, { ...task.def, has_children: true })
    admit(run, run.append(movedBy(run.tasks.length - place.position, children)), now)
  })
  if (refusal) throw refusal
  return record
}

/** Other spawns may have added tasks since these were planned. */
function movedBy(places: number, tasks: readonly StoredTask[]): readonly StoredTask[] {
  if (places === 0) return tasks
  return tasks.map((task) => ({
    ...task,
    def: { ...task.def, position: task.def.position + places },
  }))
}
