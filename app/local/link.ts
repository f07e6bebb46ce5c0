import type { WebSocketAdapter } from '../../adapters/websocket/index.js'
import type { Core } from '../../src/core/core.js'
import type { Runtime } from '../../src/core/runtime.js'
import type { AccountCall } from '../accounts/account-calls.js'
import type { Settings } from '../settings.js'
import type { FinishWork } from './background.js'

/** A way to an engine: this process runs it, or the one that holds the data folder does. */
export interface Link {
  core: Core
  accounts: AccountCall
  /** What the engine has counted since this was first called, for Prometheus. */
  metrics(): Promise<string>
  /** Set when another process holds the folder. */
  holder?: {
    pid: number
    gone: Promise<void>
    update(settings: Settings): Promise<unknown>
    /** Says that this process is about to end. Gives false if that could leave work unfinished. */
    announceLeaving(): Promise<boolean>
  }
  /** Set when this process does. */
  own?: { runtime: Runtime; update(settings: Settings): void; finishWork: FinishWork }
  /** Gives a WebSocket to the holder, where peers meet each other and the engine. It trusts `CALLER_HEADER`. */
  handleUpgrade: WebSocketAdapter['handleUpgrade']
  close(graceSeconds: number): Promise<void>
}
