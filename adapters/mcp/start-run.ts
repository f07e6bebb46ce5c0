// The tool calls that start a run.
import { ApflowError, invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { Run } from '../../src/core/model/run.js'
import type { ExecuteReply } from '../../src/core/operations/run-reply.js'
import type { Arguments } from './arguments.js'
import type { Client } from './options.js'
import { resolveFiles, usesFiles, type ExecutorCall } from './workspace/file-arguments.js'
import type { PendingSave } from './workspace/pending-saves.js'
import { keyOf } from './written-tree.js'

/** A run as a tool call got hold of it. */
export interface Begun {
  run: Run
  /** This call made the run, so that only this call can tell its id. */
  isNew?: boolean
  task_ids?: Record<string, string> | undefined
  /** Says that the run is not the new one that was asked for. */
  remark?: string | undefined
}

const AT_ONCE = { wait: 0, include_tasks: false }
/** A larger tree's ids would crowd out its result. Its tasks are reached by key and run_id. */
const MOST_IDS_SHOWN = 50

/** In Node 20, a literal that starts with a spread and then adds fields is many times slower. */
function atOnce(given: JsonObject): JsonObject {
  return Object.assign({}, given, AT_ONCE)
}

export function readRun(given: JsonObject, { core, caller }: Client): Promise<Run> {
  return core.handleStatus(atOnce(given), caller)
}

function remarkOn({ status, run_id, reused }: ExecuteReply, given: JsonObject): string | undefined {
  if (status === 'already_running')
    return `Nothing was started: this tree is running already, as run ${run_id}.`
  // A key that the model did not write belongs to a request that was sent again on its way.
  if (!reused || given.idempotency_key === undefined) return undefined
  return `Nothing was started: this idempotency_key was used before, and run ${run_id} is that earlier run. Leave the key out for new work.`
}

async function begun(reply: ExecuteReply, given: JsonObject, client: Client): Promise<Begun> {
  const run = reply.run ?? (await readRun({ run_id: reply.run_id }, client))
  const remark = remarkOn(reply, given)
  return { run, isNew: remark === undefined, remark }
}

/** The core looks up a key before it reads the tasks, so a request with no tasks finds a run and starts none. */
async function findEarlierRun(
  { idempotency_key }: JsonObject,
  { core, caller }: Client,
): Promise<ExecuteReply | undefined> {
  if (idempotency_key === undefined) return undefined
  return core
    .handleExecute(atOnce({ idempotency_key, tasks: [] }), caller)
    .catch((error: unknown) => {
      if (error instanceof ApflowError && error.code !== 'unavailable') return undefined
      throw error
    })
}

/** Checks the files of a request, starts its run, and notes what is to be saved. */
async function startWithFiles(
  request: JsonObject,
  calls: readonly ExecutorCall[],
  client: Client,
): Promise<ExecuteReply> {
  const tasks = Array.isArray(request.tasks) ? request.tasks : []
  const destinations = await resolveFiles(calls, tasks, client)
  const wanted = Array.from(destinations, ([{ task }, destination]) => ({
    destination,
    key: task && keyOf(task, tasks),
  }))
  const reply = await client.core.handleExecute(request, client.caller)
  if (wanted.length > 0 && remarkOn(reply, request) === undefined) {
    const saves = wanted.map(({ destination, key }): PendingSave => {
      const task_id = key === undefined ? reply.root_task_id : (reply.task_ids[key] ?? '')
      return { ...destination, task_id }
    })
    await client.saves?.add(reply.run_id, saves)
  }
  return reply
}

function start(
  request: JsonObject,
  calls: readonly ExecutorCall[],
  client: Client,
): Promise<ExecuteReply> {
  const startNew = (): Promise<ExecuteReply> => startWithFiles(request, calls, client)
  if (!client.saves || !calls.some(usesFiles)) return startNew()
  // The paths of a repeated call are not checked again, since its own run has taken them.
  return client.saves.exclusively(async () => (await findEarlierRun(request, client)) ?? startNew())
}

/** `inputsPath` is what messages call the inputs of a single executor. */
export async function execute(
  given: JsonObject,
  args: Arguments,
  client: Client,
  inputsPath: string,
): Promise<Begun> {
  const request = atOnce(given)
  const hasNoInputs = isObject(request.inputs) && Object.keys(request.inputs).length === 0
  if (hasNoInputs && request.executor === undefined) delete request.inputs
  const tree = Array.isArray(request.tasks) ? await args.forTasks(request.tasks) : undefined
  if (tree) request.tasks = tree.tasks
  const calls =
    tree?.calls ??
    (request.executor === undefined ? [] : await args.forExecutor(request, inputsPath))
  const reply = await start(request, calls, client)
  const started = await begun(reply, given, client)
  if (tree && tree.tasks.length <= MOST_IDS_SHOWN) started.task_ids = reply.task_ids
  return started
}

/** The new run saves the files that the old one did not get to. */
export async function resume(given: JsonObject, client: Client): Promise<Begun> {
  const { core, caller, saves } = client
  const { run_id } = given
  if (typeof run_id !== 'string') throw invalid('run_id is required.')
  const reply = await core.call('runs.resume', { ...atOnce(given), run_id }, caller)
  const started = await begun(reply, given, client)
  if (!saves || !started.isNew) return started
  const { unused = [] } = (await saves.finish(await readRun({ run_id }, client))) ?? {}
  if (unused.length > 0) await saves.add(reply.run_id, unused)
  return started
}
