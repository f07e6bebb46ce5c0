import { constants } from 'node:os'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { TaskError } from '../../src/core/task-error.js'
import { onAbort, timedOut } from '../outside/exchange.js'
import { Output } from './output.js'
import { startGroup, type Program } from './process-group.js'

export const printedSchema = z.object({
  success: z.boolean(),
  return_code: z.number(),
  stdout: z.string(),
  stderr: z.string(),
  truncated: z.boolean().describe('Whether the middle of an output is left out.'),
})
export type Printed = z.infer<typeof printedSchema>

export interface RunOptions {
  timeout: number
  max_output: number
  stdin?: string | undefined
}

/** Takes a program's two streams, here or on another machine. */
export class Printout {
  readonly stdout: Output
  readonly stderr: Output

  constructor(ctx: Context, { max_output }: Pick<RunOptions, 'max_output'>) {
    const logging =
      (stream: string) =>
      (line: string): void =>
        ctx.log.info(line, { stream })
    this.stdout = new Output(max_output, logging('stdout'))
    this.stderr = new Output(max_output, logging('stderr'))
  }

  end(return_code: number): Printed {
    const { stdout, stderr } = this
    const texts = { stdout: stdout.end(), stderr: stderr.end() }
    return {
      success: return_code === 0,
      return_code,
      ...texts,
      truncated: stdout.isCut || stderr.isCut,
    }
  }
}

/** As a shell reports it. */
export function codeOfSignal(name: string | null | undefined): number {
  const numbers: Record<string, number | undefined> = constants.signals
  return 128 + (numbers[name ?? ''] ?? 0)
}

/** It ran to its end and said that it failed, so a `retry` may run it again. */
export function exitFailure(
  label: string,
  code: number,
  lastWords: string,
  result: unknown,
): TaskError {
  const said = lastWords.trim().slice(-1500)
  return new TaskError(`${label} exited with code ${code}${said ? `: ${said}` : '.'}`, {
    error_type: 'exit_code',
    retryable: true,
    result,
  })
}

export function requireSuccess<Result extends Printed>(label: string, result: Result): Result {
  if (result.success) return result
  throw exitFailure(label, result.return_code, result.stderr.trim() || result.stdout, result)
}

/** Gives what it printed, whatever its exit code. A cancel or the timeout kills it with all that it started. */
export async function runProgram(
  program: Program,
  options: RunOptions,
  ctx: Context,
): Promise<Printed> {
  ctx.signal.throwIfAborted()
  const group = await startGroup(program)
  const { child } = group
  const printout = new Printout(ctx, options)
  child.stdout.on('data', printout.stdout.add)
  child.stderr.on('data', printout.stderr.add)
  child.stdin.end(options.stdin)
  let isLate = false
  const timer = setTimeout(() => {
    isLate = true
    group.stop()
  }, options.timeout * 1000)
  onAbort(ctx.signal, () => group.stop())
  await group.closed
  clearTimeout(timer)
  const result = printout.end(child.exitCode ?? codeOfSignal(child.signalCode))
  if (ctx.signal.aborted)
    throw new TaskError('The program was stopped.', { error_type: 'cancelled', result })
  if (isLate) throw timedOut('The program', options.timeout, result)
  return result
}
