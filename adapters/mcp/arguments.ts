// From the arguments that a model sent to those that the core gets.
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { someOf } from '../../src/core/nearest.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { mediaTools, savedKind, withOutputPath } from './media-tools.js'
import { orIfUnknownParam } from './older-server.js'
import type { OperationTool } from './operation-tools.js'
import type { Client } from './options.js'
import { acceptedSchema, takesTasks } from './schemas/operation-schemas.js'
import {
  describeMisspelt,
  repairArguments,
  type ExtraKey,
  type RepairOptions,
} from '../transport/repair.js'
import { propertiesOf } from '../transport/variants.js'
import type { ExecutorCall } from './workspace/file-arguments.js'
import { adoptOutputKeys, refuseIgnoredFiles } from './workspace/stray-keys.js'

function joinPath(...steps: string[]): string {
  return steps.filter((step) => step !== '').join('.')
}

/** The `params` of a task or a request that an executor which makes files has no use for. */
function unreadParams(
  { params }: JsonObject,
  { id, schema }: ExecutorCall,
  path: string,
): ExtraKey[] {
  if (!isObject(params) || !savedKind(id, schema)) return []
  return Object.entries(params)
    .filter(([key]) => !Object.hasOwn(propertiesOf(schema), key))
    .map(([key, value]) => ({ path: joinPath(path, 'params', key), key, value }))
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
  private ignored: ExtraKey[] = []

  constructor(private readonly client: Client) {}

  get remark(): string | undefined {
    if (this.ignored.length === 0) return undefined
    const keys = someOf(
      this.ignored.map(({ path }) => JSON.stringify(path.slice(0, 100))),
      10,
    )
    return `Ignored ${keys}, which this tool does not take.`
  }

  async forOperation(tool: OperationTool, given: JsonObject): Promise<JsonObject> {
    const offer = takesTasks(tool, given) ? await this.readOffer([]) : undefined
    return this.repair(given, acceptedSchema(tool, given, offer?.task_fields ?? []))
  }

  /** Repairs the inputs of a request for one executor, in place. */
  async forExecutor(request: JsonObject, path: string): Promise<ExecutorCall[]> {
    const [info] = await this.describe([request.executor])
    if (!info) return []
    const call = this.repairInputs(request, info, { path })
    this.useFileKeys(call, request, '')
    return [call]
  }

  /** Repairs the inputs of each task. Gives copies of the tasks, and the executors' parts in them. */
  async forTasks(given: readonly unknown[]): Promise<{ tasks: unknown[]; calls: ExecutorCall[] }> {
    const tasks = given.map((task) => (isObject(task) ? { ...task } : task))
    const described = await this.describe(tasks.filter(isObject).map(executorOf))
    const byId = new Map<unknown, ExecutorInfo>(described.map((info) => [info.id, info]))
    const calls = tasks.flatMap((task, index) => {
      const info = isObject(task) && task.inputs != null && byId.get(executorOf(task))
      if (!info) return []
      const options = { path: `tasks[${index}].inputs`, hasTemplates: true }
      const call = { ...this.repairInputs(task, info, options), task }
      this.useFileKeys(call, task, `tasks[${index}]`)
      return [call]
    })
    // A key beside the list belongs to no task in particular.
    if (calls.some(({ id }) => mediaTools.has(id)))
      refuseIgnoredFiles(this.ignored.filter(({ path, key }) => path === key))
    return { tasks, calls }
  }

  /** Uses or refuses the stray keys that name files, in the task or request at `path` and in its inputs. */
  private useFileKeys(call: ExecutorCall, holder: JsonObject, path: string): void {
    if (!mediaTools.has(call.id)) return
    const within = this.ignored.filter((extra) => extra.path.startsWith(path))
    const strays = [...within, ...unreadParams(holder, call, path)]
    const adopted = new Set(adoptOutputKeys(call, strays))
    refuseIgnoredFiles(strays.filter((stray) => !adopted.has(stray)))
    this.ignored = this.ignored.filter((extra) => !adopted.has(extra))
  }

  /** Those of the named executors that the caller can run. */
  async describe(named: readonly unknown[]): Promise<ExecutorInfo[]> {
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

  private repairInputs(
    holder: JsonObject,
    info: ExecutorInfo,
    options: RepairOptions,
  ): ExecutorCall {
    const { id, input_schema, accepted_schema: schema = input_schema } = info
    const given = holder.inputs ?? {}
    if (!isObject(given)) return { id, schema, inputs: {} }
    const inputs = { ...this.repair(given, withOutputPath(id, schema), options) }
    holder.inputs = inputs
    return { id, schema, inputs }
  }

  private repair(given: JsonObject, schema: JsonObject, options?: RepairOptions): JsonObject {
    const { value, ignored, misspelt } = repairArguments(given, schema, options)
    if (misspelt.length > 0) throw invalid(describeMisspelt(misspelt))
    for (const extra of ignored) this.ignored.push(extra)
    return value
  }
}
