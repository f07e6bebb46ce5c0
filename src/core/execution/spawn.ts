// Children that a task makes while it runs.
import { mask } from '../../secrets/masking.js'
import { invalid } from '../errors.js'
import { cloneJson, isObject, toJson } from '../json.js'
import { limitExceeded } from '../limits.js'
import type { SpawnSite, StoredTask } from '../model/stored.js'
import { addAmounts, type Usage } from '../model/task.js'
import {
  CANCELLED,
  resultOf,
  resultsByKey,
  subtreeOf,
  verdictOf,
  type Scope,
  type Verdict,
} from '../run/outcome.js'
import { inherit } from '../run/inheritance.js'
import type { RunState } from '../run/run-state.js'
import type { TaskNode } from '../run/task-node.js'
import { admit } from '../run/transitions.js'
import { permanent, TaskError } from '../task-error.js'
import { planTree } from '../tree/plan.js'
import type { Attempt } from './attempt.js'
import type { Spawned, SpawnOptions } from './context.js'
import type { Call } from './replay/call.js'
import { never, type Steps } from './steps.js'

/** Stops a flow that calls itself without end. */
const DEEPEST_SPAWN = 32

function outcomeOf(scope: Scope): Spawned {
  const roots = scope.tasks.filter(({ def }) => def.parent_id === scope.site?.task_id)
  let usage: Usage = {}
  for (const { state } of roots.flatMap(subtreeOf))
    if (state.usage) usage = addAmounts(usage, state.usage)
  return { result: resultOf(scope), results: resultsByKey(scope.tasks), usage }
}

/** When the last of the children ended, once all have. */
function endOf({ open, tasks }: Scope): number | undefined {
  return open > 0
    ? undefined
    : tasks.reduce((last, { state }) => Math.max(last, state.completed_at ?? 0), 0)
}

/** Gives how the children ended, once that is durable. */
async function childrenEnded(
  steps: Steps,
  call: Call,
  site: SpawnSite,
): Promise<[Verdict, Spawned]> {
  const { attempt } = steps
  for (;;) {
    await call.wait(() => endOf(attempt.run.spawnScope(site)))
    let ending: [Verdict, Spawned] | undefined
    await steps.hold(() =>
      attempt.change(() => {
        const scope = attempt.run.spawnScope(site)
        ending = scope.open > 0 ? undefined : [verdictOf(scope), outcomeOf(scope)]
      }),
    )
    if (attempt.isOver) return never()
    if (ending) return ending
  }
}

export async function spawn(
  steps: Steps,
  name: string,
  tasks: readonly unknown[],
  options: SpawnOptions = {},
  source?: string,
): Promise<unknown> {
  const { attempt } = steps
  const call = await steps.enter(name, 'spawn', { source })
  const { outcome, record } = call
  const isNew = !record || record.status === 'again'
  const round = (record?.round ?? 0) + (isNew ? 1 : 0)
  const site: SpawnSite = { task_id: attempt.task.def.id, step: call.id, round }
  // The children keep their own results, so only a settled spawn has a value.
  if (outcome?.value !== undefined) return call.replay(outcome)
  if (outcome) return call.replay(outcome, () => cloneJson(outcomeOf(attempt.run.spawnScope(site))))
  if (isNew) {
    await call.start()
    try {
      await addChildren(steps, call, site, tasks, options)
    } catch (error) {
      if (!attempt.isStopping)
        return call.fail(error, { round, inherited: record?.inherited ?? [] })
      call.scope.stopped(call)
      throw error
    }
  }

  const [{ status, error = '', error_type = '' }, spawned] = await childrenEnded(steps, call, site)
  if (status !== 'completed' && !options.settle)
    return call.fail(
      new TaskError(error, { error_type: status === 'failed' ? error_type : CANCELLED }),
      { round },
    )
  const value = { ...spawned, ...(status !== 'completed' && { error }) }
  await call.finish({ round, value: options.settle ? value : undefined })
  return cloneJson(value)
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
  steps: Steps,
  call: Call,
  site: SpawnSite,
  given: readonly unknown[],
  options: SpawnOptions,
): Promise<void> {
  const { attempt } = steps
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
  const inherited = new Map(call.record?.inherited)
  const children = definitions.map((def) =>
    inherit({ ...def, fields: task.def.fields }, inherited.get(def.key), now),
  )
  const hidden = isObject(params)
    ? mask(params, (_path, text) => redactor.finds(text), runtime.vault)
    : undefined
  const record = call.recordWith({
    status: 'open',
    round: site.round,
    params: hidden?.masked,
    sealed: hidden?.sealed,
  })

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
  call.record = record
  steps.records.set(call.id, record)
}

/** Other spawns may have added tasks since these were planned. */
function movedBy(places: number, tasks: readonly StoredTask[]): readonly StoredTask[] {
  if (places === 0) return tasks
  return tasks.map((task) => ({
    ...task,
    def: { ...task.def, position: task.def.position + places },
  }))
}
