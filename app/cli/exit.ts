import { ApflowError } from '../../src/core/errors.js'

export const exitCodes = {
  completed: 0,
  failed: 1,
  badInput: 2,
  waiting: 3,
  unavailable: 4,
  refused: 5,
  cancelled: 130,
}

/** Exits even if loaded code has left a timer running, but not before the output is written. */
export async function exitWith(code: number): Promise<never> {
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))),
  )
  process.exit(code)
}

export function warn(message: string): void {
  console.error(`apflow: warning: ${message}`)
}

export function fail(error: unknown): Promise<never> {
  const isExpected = error instanceof ApflowError && error.code !== 'internal'
  console.error('apflow:', isExpected ? error.message : error)
  if (!isExpected) return exitWith(exitCodes.failed)
  if (/unknown executor .* Available: /.test(error.message))
    console.error('apflow: --load names the files of your own executors.')
  if (error.code === 'unauthorized' || error.code === 'forbidden')
    return exitWith(exitCodes.refused)
  return exitWith(error.code === 'unavailable' ? exitCodes.unavailable : exitCodes.badInput)
}

/** Resolves at the first SIGINT or SIGTERM. A second one ends the process at once. */
export function stopRequested(): Promise<NodeJS.Signals> {
  let firstAt: number | undefined
  return new Promise((resolve) => {
    const onSignal = (signal: NodeJS.Signals): void => {
      // Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
      if (firstAt !== undefined && Date.now() - firstAt > 500) process.exit(exitCodes.cancelled)
      firstAt ??= Date.now()
      resolve(signal)
    }
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
  })
}
