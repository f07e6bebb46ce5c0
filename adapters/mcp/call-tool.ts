import {
  isInputRequiredResult,
  ProtocolError,
  ProtocolErrorCode,
  type CallToolResult,
  type InputRequiredResult,
  type ServerContext,
} from '@modelcontextprotocol/server'
import { ApflowError } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import { questionsMeant } from '../../src/core/model/run.js'
import { didYouMean } from '../../src/core/nearest.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import { typedValue } from '../../src/core/typed-text.js'
import { Arguments } from './arguments.js'
import { errorResult, withRemark } from './blocks.js'
import { callOperation } from './call-operation.js'
import { usesEssentials } from './essentials.js'
import { operationTools, type OperationTool } from './operation-tools.js'
import { DEFAULT_WAIT_SECONDS, type Client, type McpOptions } from './options.js'
import { RunCall, type Begin, type Connection } from './run-call.js'
import { execute, readRun, resume, type Begun } from './start-run.js'
import { resolveTaskIds, withTaskId } from './task-ids.js'
import { SAVE_ARTIFACT, toolFilter } from './tool-list.js'

type ToolResult = CallToolResult | InputRequiredResult

/** Given a run and one of its tasks, these tools go by the run. The others go by the task. */
const ACT_ON_RUN = new Set(['wait_task', 'answer_task', 'read_result'])

/** The tool's schema cannot know the type of an answer, so text is read as the question wants it. */
async function answer({ value, ...which }: JsonObject, client: Client): Promise<Begun> {
  const { input_requests } = await readRun({ run_id: which.run_id, task_id: which.task_id }, client)
  const schema = questionsMeant(input_requests, which)[0]?.schema
  const typed = typeof value === 'string' && schema ? typedValue(value, schema) : value
  const { run_id } = await client.core.call(
    'tasks.input',
    { ...which, value: typed },
    client.caller,
  )
  return { run: await readRun({ run_id }, client) }
}

/** The tools that follow a run, and how each gets hold of it. */
function beginning(
  name: string,
  given: JsonObject,
  args: Arguments,
  client: Client,
): Begin | undefined {
  if (name === 'wait_task')
    return async () => ({
      run: await readRun({ run_id: given.run_id, task_id: given.task_id }, client),
    })
  if (name === 'answer_task') return () => answer(given, client)
  if (name === 'resume_task') return () => resume(given, client)
  if (name === 'generate_task_tree')
    return () => execute({ executor: GENERATE_EXECUTOR, inputs: given }, args, client, '')
  if (name !== 'execute_task') return undefined
  const { run_id: _whereTheKeyWasFound, ...request } = given
  return () => execute(request, args, client, 'inputs')
}

/** An unknown tool is an error of the protocol; it is looked for only once a call has failed. */
async function explainRefusal(
  name: string,
  error: unknown,
  { core, caller }: Client,
): Promise<never> {
  const isRefusal = error instanceof ApflowError && error.code === 'invalid_params'
  const ids = isRefusal
    ? (await core.call('system.executors', {}, caller)).executors.map(({ id }) => id)
    : [name]
  throw ids.includes(name) ? error : unknownTool(name, ids)
}

function unknownTool(name: string, ids: readonly string[] = []): ProtocolError {
  const others = [...ids, ...operationTools.keys()].filter((other) => other !== name)
  return new ProtocolError(
    ProtocolErrorCode.InvalidParams,
    `There is no tool "${name}".${didYouMean(name, others)}`,
  )
}

interface ToolCall {
  args: Arguments
  options: McpOptions
  connection: Connection
  context: ServerContext
}

function follow(
  begin: Begin,
  wait: unknown,
  { options, connection, context }: ToolCall,
): Promise<ToolResult> {
  const { waitSeconds = DEFAULT_WAIT_SECONDS } = options
  // No call may outlast the host's patience, whatever the model asks for.
  const seconds = typeof wait === 'number' ? Math.min(Math.max(wait, 0), waitSeconds) : waitSeconds
  return new RunCall(connection, context, seconds).carryOut(begin)
}

function callExecutor(executor: string, inputs: JsonObject, call: ToolCall): Promise<ToolResult> {
  const { args, connection } = call
  return follow(() => execute({ executor, inputs }, args, connection, ''), undefined, call).catch(
    (error: unknown) => explainRefusal(executor, error, connection),
  )
}

async function callOperationTool(
  tool: OperationTool,
  given: JsonObject,
  call: ToolCall,
): Promise<ToolResult> {
  const { args, options, connection } = call
  const { name } = tool
  // It is an executor under another name, and its inputs are repaired as that executor's.
  const repaired = name === 'generate_task_tree' ? given : await args.forOperation(tool, given)
  const named = withTaskId(repaired, tool.operation)
  const { wait, ...params } = await resolveTaskIds(named, connection, ACT_ON_RUN.has(name))
  const begin = beginning(name, params, args, connection)
  if (begin) return follow(begin, wait, call)
  return callOperation(tool, params, args, connection, usesEssentials(options.tools))
}

async function callByName(name: string, given: JsonObject, call: ToolCall): Promise<ToolResult> {
  const tool = operationTools.get(name)
  const isOperators = name === SAVE_ARTIFACT && (await call.args.describe([name])).length > 0
  return tool && !isOperators
    ? callOperationTool(tool, given, call)
    : callExecutor(name, given, call)
}

export async function callTool(
  name: string,
  given: JsonObject,
  options: McpOptions,
  connection: Connection,
  context: ServerContext,
): Promise<ToolResult> {
  if (!toolFilter(options.tools)(name)) throw unknownTool(name)
  const call = { args: new Arguments(connection), options, connection, context }
  const result = await callByName(name, given, call).catch((error: unknown) => {
    if (error instanceof ProtocolError) throw error
    return errorResult(error)
  })
  const { remark } = call.args
  // A question, or a task of the Tasks extension, has no content to add to.
  const hasContent = !isInputRequiredResult(result) && Array.isArray(result.content)
  return remark !== undefined && hasContent ? withRemark(result, 'ignored', remark) : result
}
