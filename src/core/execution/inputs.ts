// From a task's stored inputs to what its executor receives.
import { unmask } from '../../secrets/masking.js'
import { MASK } from '../../secrets/redactor.js'
import type { TemplateValues } from '../../templates/reference.js'
import { fillTemplates, findReferences } from '../../templates/template.js'
import { messageOf } from '../errors.js'
import { cloneJson, isObject, setKey, type JsonObject } from '../json.js'
import { ReadBudget } from '../read-budget.js'
import type { RegisteredExecutor } from '../registry.js'
import { outputOf } from '../run/outcome.js'
import type { TaskNode } from '../run/task-node.js'
import { paramsFor, templateValues } from '../run/template-values.js'
import type { Checked } from '../schema.js'
import { permanent } from '../task-error.js'
import type { Attempt } from './attempt.js'

type Values = { inputs: JsonObject; params: JsonObject }

/** Fresh copies of the task's inputs and params, with credentials put back and templates filled. */
export async function readValues(
  attempt: Attempt,
  { executor }: RegisteredExecutor,
  task: TaskNode,
): Promise<Values> {
  const { def } = task
  const stored = { inputs: def.inputs ?? {}, params: def.params ?? {} }
  const written = unmask(stored, def.sealed, attempt.runtime.vault, attempt.redactor)
  if (!def.templated) return cloneJson(written)
  const values = await gatherValues(attempt, task, written)
  const fill = (fields: JsonObject, joins: typeof executor.fill = {}): JsonObject => {
    const filled = Object.entries(fields).map(([name, value]) => {
      const join = Object.hasOwn(joins, name) ? joins[name] : undefined
      return [name, fillTemplates(value, values, join)] as const
    })
    return Object.fromEntries(filled)
  }
  try {
    return { inputs: fill(written.inputs, executor.fill), params: fill(written.params) }
  } catch (error) {
    throw permanent('template_error', messageOf(error))
  }
}

async function gatherValues(
  attempt: Attempt,
  task: TaskNode,
  written: Values,
): Promise<TemplateValues> {
  const { run, runtime, redactor } = attempt
  const secrets = new Map<string, string>()
  for (const { root, path } of findReferences(written) ?? []) {
    const [name = ''] = path
    if (root !== 'secrets' || secrets.has(name)) continue
    const asker = { user_id: run.header.user_id ?? null }
    const secret = run.header.demo ? MASK : await runtime.secrets(name, asker)
    if (secret === undefined) continue
    secrets.set(name, secret)
    redactor.add(secret)
  }
  const { params = {}, sealed } = paramsFor(run, task)
  // The task's start stands for now, so that its inputs are the same after every wait.
  const values = templateValues(run, task, task.state.started_at ?? attempt.now())
  return { ...values, params: unmask(params, sealed, runtime.vault, redactor), secrets }
}

export function completedDependencies(task: TaskNode): TaskNode[] {
  return task.dependencies
    .map((edge) => edge.task)
    .filter(({ state }) => state.status === 'completed')
}

function admitsKey(schema: JsonObject | undefined, key: string): boolean {
  if (!schema || (isObject(schema.properties) && Object.hasOwn(schema.properties, key))) return true
  const rest = schema.additionalProperties ?? true
  return rest === true || (isObject(rest) && Object.keys(rest).length === 0)
}

/** Validates the inputs, with the results of dependencies added where the schema takes them. */
export async function checkInputs(
  given: JsonObject,
  task: TaskNode,
  { input }: RegisteredExecutor,
): Promise<Checked> {
  const inputs = { ...given }
  const budget = new ReadBudget()
  for (const upstream of completedDependencies(task)) {
    const { key } = upstream.def
    if (Object.hasOwn(given, key) || !admitsKey(input?.json, key)) continue
    setKey(inputs, key, cloneJson(outputOf(upstream, budget)))
  }
  if (!input) return { value: inputs }
  const checked = await input.check(inputs)
  const misfits = (checked.issues ?? [])
    .map(({ path }) => String(path[0]))
    .filter((key) => Object.hasOwn(inputs, key) && !Object.hasOwn(given, key))
  if (misfits.length === 0) return checked
  // A dependency may share its key with an optional input by chance.
  for (const key of misfits) delete inputs[key]
  const without = await input.check(inputs)
  return without.issues ? checked : without
}
