// Runs a program as an executor, and records what it does and sees for the checks in oracles.mjs.
import { randomUUID } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { isCall, isRace, traitsOf } from './program.mjs'

const errorClasses = { AggregateError, RangeError, TypeError, Error }

/** The error types with which a child tells its parent that the engine has stopped it. */
const STOPPED = ['interrupted', 'replay_mismatch', 'cancelled']

/** Enough tries for the failures of one step. */
const OWN_RETRY = { max_attempts: 3, initial_delay: 0 }

export const never = () => new Promise(() => {})

/** What an executor could find out about an error, as JSON. */
function describeError(error) {
  const { name, message, error_type, status, serial, cause, errors } = error
  return {
    class: Object.keys(errorClasses).find((one) => error instanceof errorClasses[one]),
    name,
    message,
    error_type,
    status,
    serial,
    cause: cause && describeError(cause),
    errors: errors?.map(describeError),
  }
}

/** All errors have the same message, so the engine can learn nothing from it. */
function errorAt({ place, errorClass = 'Error' }, fields, options) {
  const error = new errorClasses[errorClass]('Busy', options)
  return Object.assign(error, { error_type: place, retryable: true, status: 429, ...fields })
}

/** Reports the outcome of `work`, and then returns or throws it. */
async function observe(work, report) {
  let value
  try {
    value = await work()
  } catch (error) {
    await report({ error: describeError(error) })
    throw error
  }
  await report({ value: value ?? null })
  return value
}

/** One call of the executor. A scope is one run of the task's body, or of a step's body. */
class Pass {
  hasEnded = false

  constructor(inputs, ctx, world) {
    Object.assign(this, { inputs, ctx, world })
  }

  /** A process that was killed does nothing more, so this then never resolves. */
  record(type, { place }, fields) {
    if (this.world.isKilled?.()) return never()
    return this.world.record({ type, place, ...fields })
  }

  /** Scopes with the same `attemptId` have no retry between them. */
  newScope(node, outer) {
    const { task, attempt } = this.ctx
    const isTask = outer === undefined
    const retriesItself = !isTask && (outer.retriesItself || node.retries)
    const scope = { id: randomUUID(), isTask, retriesItself }
    const attemptId = retriesItself ? scope.id : `${task.run_id} ${task.id} ${attempt}`
    void this.record('scope', node, { scope: scope.id, isTask, attemptId })
    return { ...scope, attemptId }
  }

  async execute() {
    const { program } = this.inputs
    const aborted = new Promise((_resolve, reject) => (this.abort = reject))
    const scope = this.newScope(program)
    const body = () => Promise.race([this.run(program, scope), aborted])
    const value = await body()
      .catch((error) => {
        void this.record('threw', program, { attemptId: scope.attemptId })
        throw error
      })
      .finally(() => (this.hasEnded = true))
    await this.record('returned', program, { outcome: { value } })
    return { value }
  }

  async run(node, scope) {
    if (node.before) await this.run(node.before, scope)
    const work = () => this[node.kind](node, scope)
    if (!isCall(node) && !isRace(node)) return work()
    if (this.world.isKilled?.()) return never()
    void this.record('called', node, { scope: scope.id, time: this.ctx.now() })
    try {
      return await observe(work, (outcome) => {
        const isLate = this.hasEnded || this.ctx.signal.aborted
        return this.record('saw', node, { scope: scope.id, outcome, isLate, time: this.ctx.now() })
      })
    } catch (error) {
      if (!node.endsAttempt && !STOPPED.includes(error.error_type)) throw error
      this.abort(error)
      return never()
    }
  }

  /** The work of a step or of a poll's check. The first `failures` tries throw. */
  async work(node, scope) {
    const { place, failures, emptyChecks = 0, parts } = node
    const serial = this.world.tries(place) + 1
    await this.record('began', node)
    await this.world.pause()
    if (serial > failures && serial <= failures + emptyChecks) return undefined
    const produce = async () => {
      const inner = parts && (await this.run(parts[0], this.newScope(node, scope)))
      if (serial <= failures) throw errorAt(node, { serial }, { cause: new TypeError(place) })
      return { place, serial, inner }
    }
    return observe(produce, (outcome) => this.record('produced', node, { outcome }))
  }

  step(node, scope) {
    const delay = scope.isTask ? node.failures * this.world.secondsPerUnit : 0
    const retry = node.retries && { ...OWN_RETRY, initial_delay: delay }
    const options = { once: node.once === true, ...(retry && { retry }) }
    return this.ctx.step(node.name, () => this.work(node, scope), options)
  }

  poll(node, scope) {
    const every = this.world.secondsPerUnit
    return this.ctx.poll(node.name, () => this.work(node, scope), { every })
  }

  async sleep({ name, seconds }) {
    return (await this.ctx.sleep(name, seconds * this.world.secondsPerUnit)) ?? null
  }

  /** Whoever answers gives the prompt back. */
  ask({ name, place }) {
    return this.ctx.ask(name, { prompt: place, schema: { type: 'string' } })
  }

  async spawn({ name, parts, retries }) {
    const inputs = { ...this.inputs, program: parts[0] }
    const child = { executor: 'program', inputs, ...(retries && { retry: OWN_RETRY }) }
    const { result } = await this.ctx.spawn(name, [child])
    return result.value
  }

  async outside() {
    // Like a random number, work that only sometimes takes time changes which branch uses a name first.
    if (traitsOf(this.inputs.program).repeatsNames) await nextTurn()
    await this.world.pause()
    return null
  }

  async sequence({ parts }, scope) {
    const values = []
    for (const part of parts) values.push(await this.run(part, scope))
    return values
  }

  /** Tries every part, and then throws the first error. */
  async batch({ parts }, scope) {
    const errors = []
    const values = []
    for (const part of parts)
      values.push(await this.run(part, scope).catch((error) => errors.push(error)))
    if (errors.length > 0) throw errors[0]
    return values
  }

  async parallel({ place, mode, parts }, scope) {
    const branches = parts.map((part) => this.run(part, scope))
    if (mode === 'all') return Promise.all(branches)
    if (mode === 'allSettled') {
      const settled = await Promise.allSettled(branches)
      return settled.map(({ value, reason }) => (reason ? describeError(reason) : value))
    }
    const numbered = branches.map(async (branch, winner) => ({ winner, value: await branch }))
    if (mode === 'race') return Promise.race(numbered)
    return Promise.any(numbered).catch((error) => {
      throw Object.assign(error, { error_type: place, retryable: true })
    })
  }

  catch(node, scope) {
    return this.run(node.parts[0], scope).catch((error) => {
      if (node.handling === 'inspect') return describeError(error)
      if (node.handling === 'wrap') throw errorAt(node, {}, { cause: error })
      if (node.handling === 'replace') throw errorAt(node)
      throw error
    })
  }

  fallback({ parts: [first, other] }, scope) {
    return this.run(first, scope).catch(() => this.run(other, scope))
  }
}

/**
 * `worldOf(inputs)` gives what outlives a crash: `record(event)`, `tries(place)`, which counts the
 * "began" events of a place, `pause()`, which takes a varying time, and `secondsPerUnit`.
 */
export function programExecutor(worldOf) {
  return {
    id: 'program',
    description: 'Runs a generated program',
    execute: (inputs, ctx) => new Pass(inputs, ctx, worldOf(inputs)).execute(),
  }
}
