import { ApflowError, invalid } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import type { Task } from '../../src/core/model/task.js'
import { typedValue } from '../../src/core/typed-text.js'
import { listOf, number, oneOf, text, whole } from '../config/kinds.js'
import { readDataFile } from '../load/data-file.js'
import { flowFrom, leftOutOf } from '../load/flow-file.js'
import { exitCodes, warn } from './exit.js'
import { budgetOf, objectOf, optional, pairOf, statusOf, withoutUnset } from './flag-values.js'
import { fields, render, table, type OutputFlags } from './output.js'
import { printAnswer, withCore } from './reach.js'
import { readParams } from './run-params.js'
import type { RunFlags } from './run.js'
import { scheduleFieldsOf, type ScheduleFlags } from './schedule-flags.js'
import { startAndFollow } from './start-run.js'
import { taskTable } from './task-queries.js'

export interface FieldFlags extends OutputFlags, ScheduleFlags {
  name?: string
  executor?: string
  method?: string
  inputs?: string
  params?: string
  schemas?: string
  priority?: string
  timeout?: string
  label?: string[]
  enabled?: boolean
}

export interface CreateFlags extends FieldFlags {
  file?: string
  stdin?: boolean
  id?: string
  userId?: string
}

export interface UpdateFlags extends FieldFlags {
  status?: string
  progress?: string
  result?: string
  error?: string
}

export interface CloneFlags extends OutputFlags {
  originType?: string
  recursive?: boolean
  linkTaskIds?: string
  resetFields?: string
  dryRun?: boolean
}

export interface CancelFlags extends OutputFlags {
  force?: boolean
  errorMessage?: string
}

async function fieldsOf(flags: FieldFlags): Promise<JsonObject> {
  return withoutUnset({
    name: flags.name,
    executor: flags.executor ?? flags.method,
    inputs: await objectOf('--inputs', flags.inputs),
    params: await objectOf('--params', flags.params),
    schemas: await objectOf('--schemas', flags.schemas),
    priority: optional(whole(0), '--priority', flags.priority),
    timeout: optional(number(0.001), '--timeout', flags.timeout),
    labels: flags.label && Object.fromEntries(flags.label.map((pair) => pairOf('--label', pair))),
    enabled: flags.enabled,
    ...scheduleFieldsOf(flags),
  })
}

/** A schedule that was just written and is off is most likely a forgotten flag. */
function noteIfOff<Made extends Task | Task[]>(made: Made, flags: FieldFlags): Made {
  const isOff = [made].flat().some((task) => task.schedule_type !== null && !task.schedule_enabled)
  if (isOff && flags.scheduleExpression && !flags.scheduleDisabled)
    warn('The schedule is off. --schedule-enabled switches it on.')
  return made
}

async function tasksOf(flags: CreateFlags): Promise<JsonObject[]> {
  const file = flags.stdin ? '-' : flags.file
  const own = { ...(await fieldsOf(flags)), ...withoutUnset({ id: flags.id }) }
  const hasOwn = Object.keys(own).length > 0
  if ((file === undefined) !== hasOwn)
    throw invalid('Give either --file, or --executor and the other fields of one task.')
  if (file === undefined) return [own]
  const data = await readDataFile(file)
  const isLone =
    typeof data === 'object' && data !== null && !Array.isArray(data) && !('tasks' in data)
  const flow = flowFrom(isLone ? [data] : data, file)
  const leftOut = leftOutOf(flow)
  if (leftOut) warn(leftOut)
  return flow.tasks
}

export async function create(flags: CreateFlags): Promise<void> {
  const tasks = (await tasksOf(flags)).map((task) =>
    flags.userId === undefined ? task : { ...task, user_id: flags.userId },
  )
  await printAnswer(
    flags,
    async ({ core }) => noteIfOff(await core.call('tasks.create', tasks), flags),
    (made) => taskTable([made].flat()),
  )
}

export async function update(task_id: string, flags: UpdateFlags): Promise<void> {
  const changes = withoutUnset({
    ...(await fieldsOf(flags)),
    status: statusOf(flags.status),
    progress: optional(number(0, 1), '--progress', flags.progress),
    result: flags.result === undefined ? undefined : typedValue(flags.result, undefined),
    error: flags.error,
  })
  if (Object.keys(changes).length === 0)
    throw invalid('Name a field to change, such as --name. --help lists them.')
  await printAnswer(
    flags,
    async ({ core }) => noteIfOff(await core.call('tasks.update', { ...changes, task_id }), flags),
    fields,
  )
}

/** The operation's `force` is `--ended` here. Scripts pass `--force` only so as not to be asked. */
function nameTheFlag(error: unknown): never {
  if (!(error instanceof ApflowError) || error.code !== 'conflict') throw error
  throw new ApflowError('conflict', error.message.replace(/force is set\.$/, 'you give --ended.'))
}

export function remove(task_id: string, flags: OutputFlags & { ended?: boolean }): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const deleted = await core
      .call('tasks.delete', { task_id, force: flags.ended })
      .catch(nameTheFlag)
    await out(render(flags, deleted, ({ deleted_count }) => `Tasks deleted: ${deleted_count}.\n`))
  })
}

async function resetFieldsOf(given: string | undefined): Promise<JsonObject | undefined> {
  if (given === undefined || given.trimStart().startsWith('{'))
    return objectOf('--reset-fields', given)
  const pairs = given.split(/,\s*(?=\w+=)/).map((pair) => pairOf('--reset-fields', pair))
  const isText = (name: string): boolean => ['name', 'user_id', 'error'].includes(name)
  return Object.fromEntries(
    pairs.map(([name, value]) => [name, isText(name) ? value : typedValue(value, undefined)]),
  )
}

export async function clone(task_id: string, flags: CloneFlags): Promise<void> {
  const params = {
    task_id,
    origin_type: optional(
      oneOf(['copy', 'link', 'archive', 'mixed']),
      '--origin-type',
      flags.originType,
    ),
    recursive: flags.recursive,
    link_task_ids: optional(listOf(text), '--link-task-ids', flags.linkTaskIds),
    reset_fields: await resetFieldsOf(flags.resetFields),
    save: !flags.dryRun,
  }
  await printAnswer(
    flags,
    ({ core }) => core.call('tasks.clone', params),
    (made) => taskTable([made].flat()),
  )
}

/** A task that is cancelled already counts as done, so that a script can be run twice. */
export function cancel(task_ids: string[], flags: CancelFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const outcomes = await core.call('tasks.cancel', {
      task_ids,
      force: flags.force,
      error_message: flags.errorMessage,
    })
    const states = await core.call('tasks.running.status', { task_ids })
    const rows = outcomes.map((outcome, index) =>
      states[index]?.status === 'cancelled' ? { ...outcome, status: 'cancelled' } : outcome,
    )
    type Row = (typeof rows)[number]
    const columns = {
      ID: (row: Row) => row.task_id,
      OUTCOME: (row: Row) => row.status,
      MESSAGE: (row: Row) => row.message,
    }
    await out(render(flags, rows, () => table(rows, columns, '')))
    return rows.every(({ status }) => status === 'cancelled') ? 0 : exitCodes.failed
  })
}

export async function execute(task_id: string, flags: RunFlags): Promise<void> {
  const request = {
    task_id,
    params: await readParams(
      (await objectOf('--params', flags.params)) ?? {},
      flags.param,
      undefined,
    ),
    use_demo: flags.useDemo,
    budget: budgetOf(flags.budget),
    idempotency_key: flags.idempotencyKey,
  }
  await startAndFollow(flags, (core) => core.handleExecute(request))
}
