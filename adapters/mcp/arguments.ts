// From the arguments that a model sent to those that the core gets.
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { someOf } from '../../src/core/nearest.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { withOutputPath } from './media-tools.js'
import { orIfUnknownParam } from './older-server.js'
import type { OperationTool } from './operation-tools.js'
import type { Client } from './options.js'
import { acceptedSchema, takesTasks } from './schemas/operation-schemas.js'
import { repairArguments, type RepairOptions } from '../transport/repair.js'
import type { ExecutorCall } from './workspace/file-arguments.js'

/** An executor's part in a request, and the task that it belongs to, if that was written out. */
export interface TaskCall extends ExecutorCall {
  task?: JsonObject
}

function executorOf({ executor, params, schemas, name }: JsonObject): unknown {
  return (
    executor ??
    (isObject(params) ? params.executor_id : undefined) ??
    (isObject(schemas) ? schemas.method : undefined) ??
    name
  )
}

/** Repairs the arguments of one tool call, and keeps what the model should be told of that. */
export class Arguments {
  private readonly ignored: string[] = []

  constructor(private readonly client: Client) {}

  get remark(): string | undefined {
    if (this.ignored.length === 0) return undefined
    const keys = someOf(
      this.ignored.map((path) => JSON.stringify(path.slice(0, 100))),
      10,
    )
    return `Ignored ${keys}, which this tool does not take.`
  }

  async forOperation(tool: OperationTool, given: JsonObject): Promise<JsonObject> {
    const offer = takesTasks(tool, given) ? await this.readOffer([]) : undefined
    return this.repair(given, acceptedSchema(tool, given, offer?.task_fields ?? []))
  }

  /** Repairs the inputs of a request for one executor, in place. */
  async forExecutor(request: JsonObject, path: string): Promise<TaskCall[]> {
    const [info] = await this.describe([request.executor])
    return info ? [this.repairInputs(request, info, { path })] : []
  }

  /** Repairs the inputs of each task. Gives copies of the tasks, and the executors' parts in them. */
  async forTasks(given: readonly unknown[]): Promise<{ tasks: unknown[]; calls: TaskCall[] }> {
    const tasks = given.map((task) => (isObject(task) ? { ...task } : task))
    const described = await this.describe(tasks.filter(isObject).map(executorOf))
    const byId = new Map<unknown, ExecutorInfo>(described.map((info) => [info.id, info]))
    const calls = tasks.flatMap((task, index) => {
      const info = isObject(task) && task.inputs != null && byId.get(executorOf(task))
      if (!info) return []
      const options = { path: `tasks[${index}].inputs`, hasTemplates: true }
      return [{ ...this.repairInputs(task, info, options), task }]
    })
    return { tasks, calls }
  }

  private async describe(named: readonly unknown[]): Promise<ExecutorInfo[]> {
    const ids = [...new Set(named)].filter((id) => typeof id === 'string')
    const { executors } = await this.readOffer(ids)
    return executors.filter(({ id, available }) => available && ids.includes(id))
  }

  private readOffer(ids: string[]): Promise<ResultOf<'system.executors'>> {
    const { core, caller } = this.client
    return orIfUnknownParam(core.call('system.executors', { ids }, caller), () =>
      core.call('system.executors', {}, caller),
    )
  }

  private repairInputs(holder: JsonObject, info: ExecutorInfo, options: RepairOptions): TaskCall {
    const { id, input_schema, accepted_schema: schema = input_schema } = info
    const given = holder.inputs ?? {}
    if (!isObject(given)) return { id, schema, inputs: {} }
    const inputs = { ...this.repair(given, withOutputPath(id, schema), options) }
    holder.inputs = inputs
    return { id, schema, inputs }
  }

  private repair(given: JsonObject, schema: JsonObject, options?: RepairOptions): JsonObject {
    const { value, ignored, misspelt } = repairArguments(given, schema, options)
    this.ignored.push(...ignored.slice(0, 1000))
    if (misspelt.length === 0) return value
    const errors = misspelt
      .slice(0, 5)
      .map(({ path, meant }) => `Unknown field "${path}". Did you mean "${meant}"?`)
    throw invalid(errors.join(' '))
  }
}
