import { z } from 'zod'
import { pathMatcher } from '../secrets/masking.js'
import { mayReach, type Caller } from './caller.js'
import { ApflowError, invalid, messageOf } from './errors.js'
import type { Executor } from './executor.js'
import { newId } from './ids.js'
import { parseOrThrow } from './issues.js'
import { isObject, type JsonObject } from './json.js'
import { retrySchema, seconds } from './model/task.js'
import { didYouMean, someOf } from './nearest.js'
import type { Tool } from './plugin.js'
import { compileSchema, type CompiledSchema, type Schema } from './schema.js'

export interface RegisteredExecutor {
  executor: Executor
  extension: string | undefined
  /** If set, it is seen by this user alone, and given no other's tasks. */
  owner: string | undefined
  /** It is another node's: its tasks are checked and accepted here, and run there. */
  isRemote: boolean
  input: CompiledSchema | undefined
  output: CompiledSchema | undefined
  isCredential: (path: string[]) => boolean
}

export interface RegisteredTool {
  tool: Tool
  input: CompiledSchema | undefined
}

export const quotaSchema = z.object({
  concurrency: z.int().min(1).optional(),
  rate: z.strictObject({ limit: z.int().min(1), per: seconds }).optional(),
})

const callableSchema = z.object({
  id: z.string().regex(/^[\w.-]{1,64}$/, 'Must be 1 to 64 letters, digits, "_", "." or "-"'),
  description: z.string().min(1),
  execute: z.custom((value) => typeof value === 'function', 'Must be a function'),
})

const executorSchema = callableSchema.extend({
  ...quotaSchema.shape,
  timeout: seconds.optional(),
  retry: retrySchema.optional(),
  tags: z.array(z.string()).optional(),
  credentials: z.array(z.string()).optional(),
})

function compile(
  schema: Schema | undefined,
  io: 'input' | 'output',
  label: string,
): CompiledSchema | undefined {
  if (schema === undefined) return undefined
  try {
    const compiled = compileSchema(schema, io)
    const { type = 'object' } = compiled.json
    if (io === 'input' && type !== 'object') throw invalid('Must describe an object.')
    return compiled
  } catch (error) {
    throw invalid(`${label}: ${io}: ${messageOf(error)}`)
  }
}

function labelOf(kind: string, value: unknown): string {
  return isObject(value) && typeof value.id === 'string' ? `${kind} "${value.id}"` : kind
}

function duplicate(label: string): ApflowError {
  const message = `${label} is registered twice. Rename one, or set "override: true" on the later.`
  return new ApflowError('conflict', message)
}

export function inputJsonSchema(input: CompiledSchema | undefined): JsonObject {
  return { type: 'object', ...input?.json }
}

export function isVisible({ owner }: RegisteredExecutor, caller: Caller | undefined): boolean {
  return owner === undefined || mayReach(caller, owner)
}

/** The executors and tools of one engine. */
export class Registry {
  readonly executors = new Map<string, RegisteredExecutor>()
  readonly tools = new Map<string, RegisteredTool>()
  /** Changes whenever an executor comes or goes. */
  revision = newId()
  /** The names in `allowed` that no executor has answered to. */
  readonly unmatched: Set<string>
  private readonly switchedOff = new Set<string>()
  /** Another node, or an executor of the same id, may still offer these. */
  private readonly reasonsOff = new Map<string, string>()
  private readonly watchers = new Set<() => void>()

  /** With `allowed`, only executors whose id or extension it names can be used. */
  constructor(readonly allowed?: readonly string[]) {
    this.unmatched = new Set(allowed)
  }

  addExecutor(
    executor: Executor,
    pluginName?: string,
    owner?: string,
    { isRemote = false } = {},
  ): void {
    const label = labelOf('Executor', executor)
    parseOrThrow(executorSchema, executor, label)
    const { id, extension = pluginName } = executor
    this.unmatched.delete(id)
    this.unmatched.delete(extension ?? id)
    if (executor.off !== undefined) return void this.reasonsOff.set(id, executor.off)
    const present = this.executors.get(id)
    // A node may run what another node runs too, but a peer cannot pose as somebody else's executor.
    const givesWay = present?.isRemote && present.owner === owner && present.extension === extension
    const isKnown = (present !== undefined && !givesWay) || this.switchedOff.has(id)
    if (isKnown && !executor.override) throw duplicate(label)
    if (this.allowed && !this.allowed.some((name) => name === id || name === extension)) {
      this.executors.delete(id)
      this.switchedOff.add(id)
      return
    }
    this.executors.set(id, {
      executor,
      extension,
      owner,
      isRemote,
      input: compile(executor.input, 'input', label),
      output: compile(executor.output, 'output', label),
      isCredential: pathMatcher(executor.credentials ?? []),
    })
    this.changed()
  }

  removeExecutor(id: string): void {
    this.executors.delete(id)
    this.switchedOff.delete(id)
    this.changed()
  }

  /** Resolves at the next change, or after the seconds. It keeps no process alive. */
  nextChange(waitSeconds: number): Promise<void> {
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer)
        this.watchers.delete(finish)
        resolve()
      }
      const timer = setTimeout(finish, waitSeconds * 1000).unref()
      this.watchers.add(finish)
    })
  }

  private changed(): void {
    this.revision = newId()
    for (const finish of this.watchers) finish()
  }

  addTool(tool: Tool): void {
    const label = labelOf('Tool', tool)
    parseOrThrow(callableSchema, tool, label)
    if (this.tools.has(tool.id) && !tool.override) throw duplicate(label)
    this.tools.set(tool.id, { tool, input: compile(tool.input, 'input', label) })
  }

  serves(id: string, userId: string | undefined): boolean {
    const found = this.executors.get(id)
    return found?.isRemote === false && (found.owner === undefined || found.owner === userId)
  }

  isSwitchedOff(id: string): boolean {
    return this.switchedOff.has(id) && !this.executors.has(id)
  }

  /** Whether it is offered, or would be if the operator wanted. */
  knows(id: string): boolean {
    return this.executors.has(id) || this.switchedOff.has(id) || this.reasonsOff.has(id)
  }

  /** `label` names the task that asks, for the message. */
  require(id: string, label: string, caller?: Caller): RegisteredExecutor {
    const found = this.executors.get(id)
    if (found && isVisible(found, caller)) return found
    if (this.isSwitchedOff(id)) {
      const message = `${label}: executor "${id}" is switched off on this server (APFLOW_EXTENSIONS).`
      throw new ApflowError('forbidden', message)
    }
    const reason = this.reasonsOff.get(id)
    if (reason !== undefined)
      throw new ApflowError('forbidden', `${label}: executor "${id}" is off, since ${reason}.`)
    throw invalid(`${label}: unknown executor "${id}".${this.advice(id)}`)
  }

  advice(typed: string): string {
    const shared = [...this.executors].filter(([, { owner }]) => owner === undefined)
    const ids = shared.map(([id]) => id)
    return didYouMean(typed, ids) || ` Available: ${someOf(ids) || 'none'}.`
  }
}
