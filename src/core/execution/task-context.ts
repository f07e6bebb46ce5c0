import type { GuardedFetch } from '../../outbound/outbound.js'
import { invalid } from '../errors.js'
import { describeIssues, parseOrThrow } from '../issues.js'
import { cloneJson, isObject, type JsonObject } from '../json.js'
import { replyOptionsSchema } from '../model/reply.js'
import type { Task, Usage } from '../model/task.js'
import { didYouMean } from '../nearest.js'
import type { Services } from '../plugin.js'
import { inputJsonSchema } from '../registry.js'
import { ReadBudget } from '../read-budget.js'
import { outputOf } from '../run/outcome.js'
import { storedTask, viewTask } from '../run/views.js'
import { ask } from './ask.js'
import type { Attempt } from './attempt.js'
import type {
  Context,
  Log,
  Metrics,
  Spending,
  StepOptions,
  StepTry,
  TaskArtifacts,
  Tools,
} from './context.js'
import { incomingMessage } from './conversation.js'
import { completedDependencies } from './inputs.js'
import { callSiteHash } from './replay/source-hash.js'
import { spawn } from './spawn.js'
import { step } from './step.js'
import type { Steps } from './steps.js'
import { taskArtifacts } from './task-artifacts.js'
import { taskSpending } from './task-spending.js'
import { poll, sleep } from './waits.js'

/** A stored value has the type of the work that made it, which only the caller knows. */
function typed<T>(value: Promise<unknown>): Promise<T>
function typed(value: Promise<unknown>): Promise<unknown> {
  return value
}

/** Every part is made when it is first used, so that a small task pays for none. */
export class TaskContext implements Context {
  // Private names keep the engine's state out of `console.log(ctx)`.
  #spending: Spending | undefined
  readonly #attempt: Attempt
  #dependencies: JsonObject | undefined

  constructor(
    attempt: Attempt,
    readonly params: JsonObject,
  ) {
    this.#attempt = attempt
  }

  get #steps(): Steps {
    return this.#attempt.steps
  }

  get signal(): AbortSignal {
    return this.#attempt.stepSignal ?? this.#attempt.signal
  }

  get task(): Task {
    return viewTask(storedTask(this.#attempt.run, this.#attempt.task))
  }

  get attempt(): number {
    return this.#attempt.task.state.attempt ?? 1
  }

  get dependencies(): JsonObject {
    const budget = new ReadBudget()
    this.#dependencies ??= Object.fromEntries(
      completedDependencies(this.#attempt.task).map((task) => [
        task.def.key,
        cloneJson(outputOf(task, budget)),
      ]),
    )
    return this.#dependencies
  }

  get message(): Context['message'] {
    return incomingMessage(this.#attempt)
  }

  get services(): Services {
    return this.#attempt.runtime.services
  }

  get artifacts(): TaskArtifacts {
    return taskArtifacts(this.#attempt, this.#steps)
  }

  get fetch(): GuardedFetch {
    return (input, init = {}) => {
      const own = init.signal ?? (input instanceof Request ? input.signal : undefined)
      const signal = own ? AbortSignal.any([own, this.signal]) : this.signal
      const { outbound, tracer } = this.#attempt.runtime
      const fetch = tracer?.traceFetch(outbound.fetch) ?? outbound.fetch
      return this.#steps.hold(() => fetch(input, { ...init, signal }))
    }
  }

  get lookup(): Context['lookup'] {
    return (host) => this.#steps.hold(() => this.#attempt.runtime.outbound.guard.addressesOf(host))
  }

  get log(): Log {
    const { reporter } = this.#attempt
    return {
      debug: (message, data) => reporter.log('debug', message, data),
      info: (message, data) => reporter.log('info', message, data),
      warn: (message, data) => reporter.log('warn', message, data),
      error: (message, data) => reporter.log('error', message, data),
    }
  }

  get metrics(): Metrics {
    const { reporter } = this.#attempt
    return {
      counter: (name, increment = 1) => reporter.metric(name, increment, 'add'),
      gauge: (name, value) => reporter.metric(name, value, 'set'),
      async timer(name, work) {
        const start = performance.now()
        try {
          return await work()
        } finally {
          reporter.metric(name, Math.round(performance.now() - start) / 1000, 'add')
        }
      },
    }
  }

  get tools(): Tools {
    const { tools } = this.#attempt.runtime.registry
    return {
      list: () =>
        Array.from(tools.values(), ({ tool: { id, description }, input }) => {
          return { id, description, input_schema: cloneJson(inputJsonSchema(input)) }
        }),
      call: async (id, given = {}) => {
        const found = tools.get(id)
        if (!found) throw invalid(`Unknown tool "${id}".${didYouMean(id, tools.keys())}`)
        const checked = (await found.input?.check(given)) ?? { value: given }
        if (checked.issues)
          throw invalid(`Input of tool "${id}": ${describeIssues(checked.issues)}`)
        return found.tool.execute(isObject(checked.value) ? checked.value : given, this)
      },
    }
  }

  get now(): Context['now'] {
    return () => this.#attempt.now()
  }

  get progress(): Context['progress'] {
    return (fraction, message) => this.#attempt.reporter.progress(fraction, message)
  }

  get delta(): Context['delta'] {
    return (text, options) => this.#attempt.reporter.delta(text, options?.restart)
  }

  get setReply(): Context['setReply'] {
    const attempt = this.#attempt
    const { run, redactor } = attempt
    return async (given) => {
      const options = parseOrThrow(replyOptionsSchema, redactor.value(given), 'ctx.setReply')
      await attempt.change(() => run.setHeader({ reply: { ...run.header.reply, ...options } }))
    }
  }

  get cancelNote(): Context['cancelNote'] {
    return (note) => this.#attempt.reporter.cancelNote(note)
  }

  get setCleanUp(): Context['setCleanUp'] {
    const attempt = this.#attempt
    return async (value) => {
      const clean_up = attempt.storable(value ?? undefined, 'What to clean up')
      if (attempt.task.def.cleans_up) return
      await attempt.change((now) => attempt.run.update(attempt.task, { clean_up }, now))
    }
  }

  get spending(): Spending {
    return (this.#spending ??= taskSpending(this.#attempt, this.#steps))
  }

  get call(): Context['call'] {
    const { runtime, caller } = this.#attempt
    return (operation, params) =>
      this.#steps.hold(() => runtime.core.call(operation, params, caller))
  }

  get usage(): Context['usage'] {
    return (amounts: Usage) => this.#attempt.reporter.usage(amounts)
  }

  get redact(): Context['redact'] {
    return (secret) => this.#attempt.redactor.add(secret)
  }

  get step(): Context['step'] {
    return <T>(name: string, work: (given: StepTry) => unknown, options?: StepOptions) =>
      typed<T>(step(this.#steps, name, work, options))
  }

  get sleep(): Context['sleep'] {
    return (name, seconds) => sleep(this.#steps, name, seconds)
  }

  get poll(): Context['poll'] {
    return (name, check, options) => typed(poll(this.#steps, name, check, options))
  }

  get ask(): Context['ask'] {
    return (name, options) => typed(ask(this.#steps, name, options))
  }

  get spawn(): Context['spawn'] {
    const call: Context['spawn'] = (name, tasks, options) =>
      typed(spawn(this.#steps, name, tasks, options, callSiteHash(call)))
    return call
  }
}
