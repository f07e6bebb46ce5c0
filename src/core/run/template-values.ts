import type { TemplateValues } from '../../templates/reference.js'
import type { JsonObject } from '../json.js'
import { ReadBudget } from '../read-budget.js'
import { outputOf } from './outcome.js'
import type { RunState } from './run-state.js'
import type { TaskNode } from './task-node.js'

export interface ScopeParams {
  params?: JsonObject
  sealed?: string
}

/** What `${params.x}` means to a task: the params of its spawn, or else of the run. */
export function paramsFor(run: RunState, task: TaskNode): ScopeParams {
  const site = task.def.spawned_by
  if (!site) return run.header
  return run.byId.get(site.task_id)?.steps?.get(site.step) ?? {}
}

/** The values that a task's templates and condition can name, secrets aside. */
export function templateValues(run: RunState, task: TaskNode, now: number): TemplateValues {
  let upstream: Map<string, TaskNode> | undefined
  const budget = new ReadBudget()
  const outputs = new Map<TaskNode, unknown>()
  return {
    now,
    params: paramsFor(run, task).params ?? {},
    task(key) {
      upstream ??= new Map(task.dependencies.map((edge) => [edge.task.def.key, edge.task]))
      const found = upstream.get(key)
      if (!found) return undefined
      if (!outputs.has(found)) outputs.set(found, outputOf(found, budget))
      const output = outputs.get(found)
      const { status, error = null, error_type = null } = found.state
      return { output, result: output, status, error, error_type, id: found.def.id }
    },
  }
}
