import { ApflowError } from '../../src/core/errors.js'

/**
 * The core may be another process, and of an earlier release, which refuses a param that it does not
 * know. Then this gives what `otherwise` does.
 */
export function orIfUnknownParam<T>(call: Promise<T>, otherwise: () => T | Promise<T>): Promise<T> {
  return call.catch((error: unknown) => {
    if (error instanceof ApflowError && error.code === 'invalid_params') return otherwise()
    throw error
  })
}
