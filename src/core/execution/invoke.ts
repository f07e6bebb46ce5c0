// Calls an executor, with its inputs prepared before and its result checked after.
import { messageOf } from '../errors.js'
import { describeIssues } from '../issues.js'
import { cloneJson, isObject, type JsonObject } from '../json.js'
import type { RegisteredExecutor } from '../registry.js'
import { cleansUpAfter } from '../run/clean-up.js'
import { CANCELLED } from '../run/outcome.js'
import { failureOf, permanent, TaskError } from '../task-error.js'
import { answeredInputs, askForInputs } from './ask-for-inputs.js'
import type { Attempt } from './attempt.js'
import { checkInputs, readValues } from './inputs.js'
import { TaskContext } from './task-context.js'

export async function invoke(attempt: Attempt, registered: RegisteredExecutor): Promise<unknown> {
  if (attempt.run.header.demo) return demonstrate(attempt, registered)
  const left = cleansUpAfter(attempt.run, attempt.task)
  const { inputs, ctx } = await prepare(attempt, registered, left)
  if (attempt.stopReason) throw attempt.stopReason
  attempt.beginTurn()
  if (left) return registered.executor.cleanUp?.(cloneJson(left.state.clean_up), inputs, ctx)
  const result = await registered.executor.execute(inputs, ctx)
  if (attempt.stopReason) return result
  if (isObject(result) && (result.status === 'failed' || result.status === 'cancelled')) {
    throw reportedFailure(result)
  }
  if (!registered.output) return result
  const checked = await registered.output.check(result)
  if (!checked.issues) return checked.value
  const message = `The result of ${registered.executor.id} breaks its output schema: ${describeIssues(checked.issues)}`
  throw new TaskError(message, { error_type: 'invalid_output', retryable: false, result })
}

async function prepare(
  attempt: Attempt,
  registered: RegisteredExecutor,
  task = attempt.task,
): Promise<{ inputs: JsonObject; ctx: TaskContext }> {
  const { hooks } = attempt.runtime
  const { inputs: written, params } = await readValues(attempt, registered, task)
  const ctx = new TaskContext(attempt, params)
  const filled =
    task === attempt.task
      ? await askForInputs(written, registered, ctx)
      : answeredInputs(written, registered, task)
  const isHooked = hooks.changesInputs && !attempt.run.header.demo
  const given = isHooked ? await hooks.beforeTask(ctx.task, filled) : filled
  const checked = await checkInputs(given, task, registered)
  if (!checked.issues) return { inputs: isObject(checked.value) ? checked.value : given, ctx }
  throw permanent(
    'invalid_input',
    `Inputs of ${registered.executor.id}: ${describeIssues(checked.issues)}`,
  )
}

function reportedFailure(result: JsonObject): TaskError {
  const reason =
    result.error ?? result.message ?? `The executor reported "${String(result.status)}".`
  const failure = failureOf(result, messageOf(reason))
  const error_type = result.status === 'cancelled' ? CANCELLED : failure.error_type
  return new TaskError(failure.message, { ...failure, error_type, result })
}

/** Samples need not fit the templates that read them, so inputs that cannot be filled stay raw. */
async function demonstrate(attempt: Attempt, registered: RegisteredExecutor): Promise<JsonObject> {
  const { demo = { result: 'Demo execution result' } } = registered.executor
  let sample: unknown = demo
  if (typeof demo === 'function') {
    const { inputs, ctx } = await prepare(attempt, registered).catch(() => ({
      inputs: cloneJson(attempt.task.def.inputs ?? {}),
      ctx: new TaskContext(attempt, {}),
    }))
    sample = await demo(inputs, ctx)
  }
  return { ...(isObject(sample) ? sample : { result: sample }), demo_mode: true }
}
