import type { Logger } from 'pino'
import { exportVariables } from '../config/layers.js'
import { SharedCore } from '../local/shared-core.js'
import { createLogger } from '../observe/logger.js'
import type { Settings } from '../settings.js'
import { handleUncaughtErrors } from '../uncaught/handlers.js'
import { limitHeapSlack } from './heap.js'

export interface OpenCore {
  shared: SharedCore
  logger: Logger
  close: (graceSeconds: number) => Promise<void>
}

/** The engine of the data folder, whichever process runs it. */
export async function openCore(settings: Settings): Promise<OpenCore> {
  const { config } = settings
  const logger = createLogger(config.get('log_level'))
  handleUncaughtErrors(logger)
  limitHeapSlack()
  exportVariables(config.foreignVariables)
  const endpoint = settings.idle ? undefined : config.get('otlp_endpoint')
  const flushTraces =
    endpoint === undefined
      ? undefined
      : await (
          await import('../observe/trace-export.js')
        ).exportTraces(endpoint, config.get('service_name'), logger)
  const shared = await SharedCore.open(settings, logger)
  return { shared, logger, close: (grace) => shared.close(grace).finally(flushTraces) }
}
