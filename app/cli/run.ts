import { existsSync } from 'node:fs'
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { ExecuteRequest } from '../../src/core/operations/execute.js'
import { findSecrets, isCredentialParam, pathMatcher } from '../../src/secrets/masking.js'
import { parseData, readDataFile } from '../load/data-file.js'
import { flowFrom, leftOutOf, readFlowFile, type FlowFile } from '../load/flow-file.js'
import { warn } from './exit.js'
import { budgetOf, objectOf } from './flag-values.js'
import { readParams } from './run-params.js'
import { startAndFollow, type StartFlags } from './start-run.js'

export interface RunFlags extends StartFlags {
  tasks?: string
  tasksFile?: string
  inputs?: string
  inputsFile?: string
  param?: string[]
  params?: string
  userId?: string
  useDemo?: boolean
  budget?: string
  idempotencyKey?: string
}

const NO_NAME = ['flow', 'batch']

async function inputsOf({ inputs, inputsFile, params }: RunFlags): Promise<JsonObject> {
  if ([inputs, inputsFile, params].filter((given) => given !== undefined).length > 1)
    throw invalid('Give one of --params, --inputs and --inputs-file.')
  if (inputsFile === undefined)
    return (await objectOf('--params', params)) ?? (await objectOf('--inputs', inputs)) ?? {}
  const data = await readDataFile(inputsFile)
  if (isObject(data)) return data
  throw invalid(`${inputsFile} must hold an object.`)
}

async function listedFlow({ tasks, tasksFile }: RunFlags): Promise<FlowFile | undefined> {
  if (tasks !== undefined && tasksFile !== undefined)
    throw invalid('Give --tasks or --tasks-file, not both.')
  if (tasks !== undefined) return flowFrom(parseData(tasks, '--tasks'), '--tasks')
  return tasksFile === undefined ? undefined : readFlowFile(tasksFile)
}

/** A file that is run as a tree of tasks is no executor, so its own settings have no effect. */
function checkLeftOut(flow: FlowFile, params: JsonObject): void {
  const leftOut = leftOutOf(flow)
  if (!leftOut) return
  const advice = `${leftOut} Use: apflow run flow NAME --load FILE`
  const isDeclared = pathMatcher(flow.credentials ?? [])
  const [[exposed] = []] = findSecrets(
    params,
    (path) => isDeclared(path) && !isCredentialParam(path),
  )
  if (exposed) throw invalid(`The param ${exposed.join('.')} would be stored in clear. ${advice}`)
  warn(advice)
}

async function requestOf(
  first: string | undefined,
  executor: string | undefined,
  flags: RunFlags,
): Promise<ExecuteRequest> {
  const given = await inputsOf(flags)
  const listed = await listedFlow(flags)
  const isWord = first === undefined || NO_NAME.includes(first)
  if (executor !== undefined) {
    if (!isWord || listed)
      throw invalid(
        `"${executor}" is one argument too many. To run an executor: apflow run flow ${executor}`,
      )
    return { executor, inputs: await readParams(given, flags.param, undefined) }
  }
  if (listed && !isWord && /\.(jsonc?|ya?ml)$/i.test(first))
    throw invalid(`Give ${first} or a list of tasks, not both.`)
  if (!listed && (first === undefined || (isWord && !existsSync(first))))
    throw invalid('Say what to run: a flow file, --tasks, --tasks-file, or "flow" and an executor.')
  const flow = listed ?? (await readFlowFile(first ?? ''))
  const params = await readParams(given, flags.param, flow.input)
  checkLeftOut(flow, params)
  const context_id = listed && !isWord ? first : undefined
  return { tasks: flow.tasks, params, context_id }
}

export async function run(
  first: string | undefined,
  executor: string | undefined,
  given: RunFlags,
): Promise<void> {
  // In apflow, -f names the file of tasks.
  const namesFile = given.format !== undefined && !['json', 'table'].includes(given.format)
  const flags = namesFile ? { ...given, tasksFile: given.format } : given
  const request = {
    ...(await requestOf(first, executor, flags)),
    user_id: flags.userId,
    use_demo: flags.useDemo,
    budget: budgetOf(flags.budget),
    idempotency_key: flags.idempotencyKey,
  }
  await startAndFollow(flags, async (core) => {
    if (request.executor === undefined || !flags.param) return core.handleExecute(request)
    // Only the executor's schema says whether "1234" is a number.
    const { executors } = await core.call('system.executors')
    const schema = executors.find(({ id }) => id === request.executor)?.input_schema
    return core.handleExecute({
      ...request,
      inputs: await readParams(request.inputs ?? {}, flags.param, schema),
    })
  })
}
