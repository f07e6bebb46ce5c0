import type { z } from 'zod'
import type { Core } from '../core/core.js'
import { invalid } from '../core/errors.js'
import type { Executor } from '../core/executor.js'
import { isObject, type JsonObject } from '../core/json.js'
import type { Run } from '../core/model/run.js'
import type { TaskSpec } from '../core/model/task-spec.js'
import type { RetryPolicy } from '../core/model/task.js'
import type { ExecuteRequest } from '../core/operations/execute.js'
import type { Schema } from '../core/schema.js'
import { escapeTemplates } from '../templates/template.js'

/** What a builder knows of any other. */
interface Draft {
  executor: string
  spec: TaskSpec
  inputs: JsonObject
  after: { draft: Draft; required: boolean }[]
  parent?: Draft
}

/** A value that is only known when the task runs. */
export class Later<T> {
  declare readonly type?: T

  constructor(
    /** Text with templates; or, with `source`, the path within that task's result. */
    readonly text: string,
    readonly source?: Draft,
  ) {}
}

/** The value itself, or one of its type that arrives later, at any depth. */
type OrLater<T> = T | Later<T> | (T extends object ? { [Key in keyof T]: OrLater<T[Key]> } : never)

type InputsFor<Input> = Input extends z.core.$ZodType<unknown, infer Written> ? Written : JsonObject
type RequiredKeys<T> = keyof {
  [Key in keyof T as string extends Key ? never : object extends Pick<T, Key> ? never : Key]: true
}

/** No arguments while every required input is given; otherwise one that names those missing. */
type IfComplete<Input, Given, Arguments extends unknown[]> = [
  Exclude<RequiredKeys<InputsFor<Input>>, Given>,
] extends [never]
  ? Arguments
  : [first_give_these_inputs: { missing: Exclude<RequiredKeys<InputsFor<Input>>, Given> }]

type RunOptions = Pick<
  ExecuteRequest,
  'params' | 'wait' | 'idempotency_key' | 'use_demo' | 'context_id'
>

/** Rewrites each `Later` in a value. Plain text is escaped, so that it stays text. */
function render(value: unknown, renderLater: (later: Later<unknown>) => string): unknown {
  if (value instanceof Later) return renderLater(value)
  if (Array.isArray(value)) return value.map((item) => render(item, renderLater))
  if (!isObject(value) || 'toJSON' in value)
    return typeof value === 'string' ? escapeTemplates(value) : value
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, render(item, renderLater)]),
  )
}

function writtenKey({ key, id, name }: Partial<TaskSpec>): string | undefined {
  return (key ?? id ?? name)?.toString()
}

function flatten(last: Draft): TaskSpec[] {
  const keys = new Map<Draft, string>()
  const keyOf = (draft: Draft): string => {
    const key = keys.get(draft) ?? writtenKey(draft.spec) ?? `${draft.executor}_${keys.size + 1}`
    keys.set(draft, key)
    return key
  }
  const renderLater = ({ text, source }: Later<unknown>): string =>
    source ? `\${tasks["${keyOf(source)}"].output${text}}` : text
  keyOf(last)
  const specs: TaskSpec[] = []
  // The map grows as drafts name others.
  for (const [draft, key] of keys) {
    const inputs = render(draft.inputs, renderLater)
    const dependencies = draft.after.map(({ draft: upstream, required }) => ({
      id: keyOf(upstream),
      required,
    }))
    const links = { dependencies, parent_id: draft.parent && keyOf(draft.parent) }
    specs.push({
      ...draft.spec,
      name: draft.spec.name ?? key,
      executor: draft.executor,
      inputs: isObject(inputs) ? inputs : {},
      ...links,
    })
  }
  return specs.toReversed()
}

/**
 * Builds a task, and the tree that leads to it, with the executor's types. Every method gives a new
 * builder. An input that is unknown, of the wrong type or missing fails to compile.
 *
 * @example
 * const user = TaskBuilder.of(fetchUser).withInput('id', 7)
 * const run = await TaskBuilder.of(greet).withInput('name', user.output('name')).execute(engine)
 */
export class TaskBuilder<Input extends Schema = Schema, Result = unknown, Given = never> {
  private constructor(private readonly draft: Draft) {}

  /** With only an id, as for an executor of a remote server, inputs are not checked. */
  static of<Input extends Schema = JsonObject, Result = unknown>(
    executor: Executor<Input, Result> | string,
  ): TaskBuilder<Input, Result> {
    return new TaskBuilder({
      executor: typeof executor === 'string' ? executor : executor.id,
      spec: {},
      inputs: {},
      after: [],
    })
  }

  /** Text whose templates are filled, such as `Bearer ${secrets.TOKEN}`. Other strings stay as they are. */
  static template<T = string>(text: string): Later<T> {
    return new Later(text)
  }

  withInput<Key extends keyof InputsFor<Input> & string>(
    key: Key,
    value: OrLater<InputsFor<Input>[Key]>,
  ): TaskBuilder<Input, Result, Given | Key> {
    return new TaskBuilder({ ...this.draft, inputs: { ...this.draft.inputs, [key]: value } })
  }

  withInputs(inputs: {
    [Key in keyof InputsFor<Input>]: OrLater<InputsFor<Input>[Key]>
  }): TaskBuilder<Input, Result, keyof InputsFor<Input>> {
    return new TaskBuilder({ ...this.draft, inputs: { ...this.draft.inputs, ...inputs } })
  }

  /** Also its key, under which dependents find its result. */
  withName(name: string): TaskBuilder<Input, Result, Given> {
    if (/["${}]/.test(name))
      throw invalid(`The name ${name} cannot hold ", $ or braces, since templates use it.`)
    return this.with({ name })
  }

  withUser(user_id: string): TaskBuilder<Input, Result, Given> {
    return this.with({ user_id })
  }

  withPriority(priority: number): TaskBuilder<Input, Result, Given> {
    return this.with({ priority })
  }

  withParams(params: JsonObject): TaskBuilder<Input, Result, Given> {
    return this.with({ params })
  }

  withTimeout(timeout: number): TaskBuilder<Input, Result, Given> {
    return this.with({ timeout })
  }

  withRetry(retry: RetryPolicy): TaskBuilder<Input, Result, Given> {
    return this.with({ retry })
  }

  /** Any other fields of a task: `condition`, `labels`, `metadata`, custom ones. */
  with(fields: TaskSpec): TaskBuilder<Input, Result, Given> {
    return new TaskBuilder({ ...this.draft, spec: { ...this.draft.spec, ...fields } })
  }

  withParent<I extends Schema, R, G>(
    parent: TaskBuilder<I, R, G>,
  ): TaskBuilder<Input, Result, Given> {
    return new TaskBuilder({ ...this.draft, parent: parent.draft })
  }

  dependsOn<I extends Schema, R, G>(
    upstream: TaskBuilder<I, R, G>,
    { required = true } = {},
  ): TaskBuilder<Input, Result, Given> {
    return new TaskBuilder({
      ...this.draft,
      after: [...this.draft.after, { draft: upstream.draft, required }],
    })
  }

  /** This task's result, or a field of it, as an input of another. That one then depends on this. */
  output(): Later<Awaited<Result>>
  output<Key extends keyof Awaited<Result> & string>(field: Key): Later<Awaited<Result>[Key]>
  output(field?: string): Later<unknown> {
    return new Later(field === undefined ? '' : `["${field}"]`, this.draft)
  }

  /** This task and all that it depends on, for `tasks.execute`, `tasks.create` or a flow. */
  build(..._complete: IfComplete<Input, Given, []>): TaskSpec[] {
    return flatten(this.draft)
  }

  /** Runs the tree, and by default waits an hour for it. `result` is this task's, once it has completed. */
  execute(
    ...call: IfComplete<Input, Given, [core: Core, options?: RunOptions]>
  ): Promise<Omit<Run, 'result'> & { result: Awaited<Result> | null }>
  async execute(
    core: Core | { missing: unknown },
    options?: RunOptions,
  ): Promise<Omit<Run, 'result'> & { result: unknown }> {
    if (!('handleExecute' in core)) throw invalid('execute takes an engine or a connection.')
    const tasks = flatten(this.draft)
    const { run_id, run: waited } = await core.handleExecute({ wait: 3600, ...options, tasks })
    const run = waited ?? (await core.handleStatus({ run_id }))
    const own = run.tasks.find(({ key }) => key === writtenKey(tasks.at(-1) ?? {}))
    return { ...run, result: own?.status === 'completed' ? own.result : null }
  }
}
