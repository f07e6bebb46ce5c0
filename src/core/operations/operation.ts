import { z } from 'zod'
import type { LocalClient } from '../../secrets/local-client.js'
import { mayReach, type Caller } from '../caller.js'
import { ApflowError } from '../errors.js'
import type { StoredTask } from '../model/stored.js'
import { identifier } from '../model/task.js'
import type { RunState } from '../run/run-state.js'
import type { Runtime } from '../runtime.js'

export interface Call {
  runtime: Runtime
  caller: Caller | undefined
  /** Set when the call comes from another part of the `apflow` command, and not over a network. */
  client?: LocalClient | undefined
}

/** What an adapter needs in order to offer an operation. */
export interface OperationInfo<
  Params extends z.ZodType = z.ZodType,
  Result extends z.ZodType = z.ZodType,
> {
  description: string
  params: Params
  result: Result
  /** A `user` reaches their own things, an admin everyone's. */
  access: 'user' | 'admin'
  /** What it does to stored state. Read-only mode refuses `defines`. */
  effect: 'reads' | 'acts' | 'defines'
}

/** Declared once; every protocol is a projection of these. */
export interface Operation<
  Params extends z.ZodType = z.ZodType,
  Result extends z.ZodType = z.ZodType,
> extends OperationInfo<Params, Result> {
  /** Any other param that is null counts as left out, which is how Python clients write that. */
  keepsNull?: (param: string) => boolean
  handler(params: z.output<Params>, call: Call): Promise<z.output<Result>>
}

export function operation<Params extends z.ZodType, Result extends z.ZodType>(
  declared: Operation<Params, Result>,
): Operation<Params, Result> {
  return declared
}

export const waitParam = z
  .number()
  .min(0)
  .max(86_400)
  .optional()
  .describe('Seconds to wait for the run to end or to ask for input.')

export const pageParams = {
  limit: z.int().min(1).max(10_000).default(100),
  offset: z.int().min(0).default(0),
}

export const idsParam = z.array(identifier).max(10_000).optional()

/** Joins a filter by one id and one by several. */
export function idsOf(
  one: string | undefined,
  several: string[] | undefined,
): string[] | undefined {
  return one === undefined ? several : (several?.filter((id) => id === one) ?? [one])
}

export const taskIdParams = z.strictObject({ task_id: identifier })

export function readOnlyError(): ApflowError {
  const message =
    'This server is read-only: it runs its flows and stored tasks, and accepts no new ones.'
  return new ApflowError('forbidden', message)
}

export function noSuchTask(id: string): ApflowError {
  return new ApflowError('not_found', `There is no task "${id}".`)
}

function noSuchRun(id: string): ApflowError {
  return new ApflowError('not_found', `There is no run "${id}".`)
}

/** Another user's task looks like none at all. */
export async function findTask(
  id: string,
  { runtime, caller }: Call,
): Promise<StoredTask | undefined> {
  const task = await runtime.backend.getTask(id)
  return task && mayReach(caller, task.def.user_id) ? task : undefined
}

export async function requireTask(id: string, call: Call): Promise<StoredTask> {
  const task = await findTask(id, call)
  if (!task) throw noSuchTask(id)
  return task
}

/** Reads or changes a run that the caller may reach. */
export async function withRun<T>(
  how: 'readRun' | 'changeRun',
  id: string,
  { runtime, caller }: Call,
  use: (run: RunState) => T,
): Promise<T> {
  const used = await runtime.backend[how](id, (run) => {
    return mayReach(caller, run.header.user_id) ? { value: use(run) } : undefined
  })
  if (!used) throw noSuchRun(id)
  return used.value
}

export interface LockedTree {
  task: StoredTask
  tasks: StoredTask[]
  liveRunId: string | undefined
}

/** Runs `work` while nobody else can edit or start the tree that holds the task. */
export async function withTree<T>(
  id: string,
  call: Call,
  work: (tree: LockedTree) => Promise<T>,
): Promise<T> {
  const { backend } = call.runtime
  const { tree_id } = (await requireTask(id, call)).def
  return backend.lock(`tree ${tree_id}`, async () => {
    const tree = await backend.readTree(tree_id)
    const task = tree.tasks.find(({ def }) => def.id === id)
    if (!task || !mayReach(call.caller, task.def.user_id)) throw noSuchTask(id)
    return work({ ...tree, task })
  })
}

export function refuseArchived({ def }: StoredTask): void {
  if (def.origin_type !== 'archive') return
  throw new ApflowError(
    'conflict',
    `Task "${def.key}" is archived and cannot change. Clone it to get a copy.`,
  )
}
