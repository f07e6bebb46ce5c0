import type { z } from 'zod'
import { isAdmin } from '../caller.js'
import { ApflowError } from '../errors.js'
import { parseOrThrow } from '../issues.js'
import { isObject, toJson } from '../json.js'
import { didYouMean } from '../nearest.js'
import { artifactOperations } from './artifacts.js'
import { calendarOperations } from './calendars.js'
import { cancelOperations } from './cancel.js'
import { executeOperations } from './execute.js'
import { generateOperations } from './generate.js'
import { llmKeyOperations } from './llm-keys.js'
import { nodeOperations } from './nodes.js'
import { readOnlyError, type Call, type Operation, type OperationInfo } from './operation.js'
import { resumeOperations } from './resume.js'
import { runLists } from './run-lists.js'
import { runningOperations } from './running.js'
import { runOperations } from './runs.js'
import { schedulerOperations } from './scheduler.js'
import { scheduleOperations } from './schedules.js'
import { systemOperations } from './system.js'
import { taskClones } from './task-clones.js'
import { taskEdits } from './task-edits.js'
import { taskQueries } from './task-queries.js'
import { triggerOperations } from './triggers.js'
import { usageOperations } from './usage.js'
import { webhookOperations } from './webhooks.js'

const table = {
  ...executeOperations,
  ...resumeOperations,
  ...generateOperations,
  ...runOperations,
  ...runLists,
  ...cancelOperations,
  ...taskEdits,
  ...taskClones,
  ...taskQueries,
  ...runningOperations,
  ...scheduleOperations,
  ...schedulerOperations,
  ...calendarOperations,
  ...triggerOperations,
  ...artifactOperations,
  ...webhookOperations,
  ...usageOperations,
  ...llmKeyOperations,
  ...nodeOperations,
  ...systemOperations,
}

export type OperationName = keyof typeof table
export type ParamsOf<Name extends OperationName> = z.input<(typeof table)[Name]['params']>
export type ResultOf<Name extends OperationName> = z.output<(typeof table)[Name]['result']>

export type { OperationInfo }

const byName: ReadonlyMap<string, Operation> = new Map(Object.entries(table))

/** Every operation, by name. */
export const operations: ReadonlyMap<string, OperationInfo> = byName

/** These take an `idempotency_key`, and the other params of a new run. */
export const STARTS_RUN: ReadonlySet<string> = new Set<OperationName>([
  'tasks.execute',
  'runs.resume',
  'tasks.generate',
])

export function unknownOperation(name: string): string {
  return `There is no operation "${name}".${didYouMean(name, byName.keys())}`
}

/** The one way in: limits, rights and validation apply here, whatever the protocol. */
export function callOperation(name: string, given: unknown, call: Call): Promise<unknown> {
  const found = byName.get(name)
  if (!found) throw new ApflowError('not_found', unknownOperation(name))
  if (found.access === 'admin' && !isAdmin(call.caller))
    throw new ApflowError('forbidden', `${name} is for admins.`)
  if (found.effect === 'defines' && call.runtime.readOnly) throw readOnlyError()
  const params = toJson(given ?? {}, 'The request', 'request_bytes', call.runtime.limits)
  if (isObject(params)) {
    for (const key of Object.keys(params))
      if (params[key] === null && !found.keepsNull?.(key)) delete params[key]
  }
  return found.handler(parseOrThrow(found.params, params, name), call)
}
