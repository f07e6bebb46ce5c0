// The tasks of a tree as a model wrote them, before the core has checked them.
import type { JsonObject } from '../../src/core/json.js'
import { taskSpecSchema, type ParsedSpec } from '../../src/core/model/task-spec.js'
import { readTemplates } from '../../src/core/tree/definition.js'

/** The key by which replies and templates name a task. A task that has none is given one. */
export function keyOf(task: JsonObject, tasks: readonly unknown[]): string {
  const written = task.key ?? task.id ?? task.name
  if (typeof written === 'string' || typeof written === 'number') return String(written)
  return (task.key = `${String(task.executor)}_output_${tasks.indexOf(task) + 1}`)
}

function dependencyNames(spec: ParsedSpec): (string | undefined)[] {
  const listed = [...(spec.dependencies ?? []), ...(spec.depends_on ?? [])]
  return [
    ...listed.map((one) => (typeof one === 'string' ? one : (one.id ?? one.name))),
    ...readTemplates(spec, 'A task', false).keys,
  ]
}

/** Which tasks wait for which. What is not valid is passed over here, and the core refuses it. */
export class WrittenOrder {
  private readonly awaited = new Map<JsonObject, JsonObject[]>()

  constructor(tasks: readonly JsonObject[]) {
    const specs = new Map(tasks.map((task) => [task, taskSpecSchema.safeParse(task).data ?? {}]))
    // A later field replaces an earlier one, since the core looks at keys first and names last.
    const byName = new Map<unknown, JsonObject>()
    for (const field of ['executor', 'name', 'id', 'key'] as const)
      for (const [task, spec] of specs) if (spec[field] != null) byName.set(spec[field], task)
    for (const [task, spec] of specs) {
      for (const name of dependencyNames(spec)) {
        const dependency = byName.get(name)
        if (dependency) this.add(task, dependency)
      }
      // A task without an executor is a group, which waits for all tasks below it.
      const ancestors = new Set([byName.get(spec.parent_id)])
      for (const ancestor of ancestors) {
        if (!ancestor) continue
        if (ancestor.executor == null && ancestor.inputs == null) this.add(ancestor, task)
        ancestors.add(byName.get(specs.get(ancestor)?.parent_id))
      }
    }
  }

  /** Notes that `later` waits for `earlier`. Gives false instead if that would make a circle. */
  tryToAdd(later: JsonObject, earlier: JsonObject): boolean {
    const reached = new Set([earlier])
    for (const task of reached) for (const next of this.awaited.get(task) ?? []) reached.add(next)
    if (reached.has(later)) return false
    this.add(later, earlier)
    return true
  }

  private add(later: JsonObject, earlier: JsonObject): void {
    const awaited = this.awaited.get(later) ?? []
    awaited.push(earlier)
    this.awaited.set(later, awaited)
  }
}
