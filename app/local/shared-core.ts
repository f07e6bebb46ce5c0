// One data folder, many processes: the first holds it, the others attach, and one takes over.
import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
import { setTimeout as delay } from 'node:timers/promises'
import type { Caller } from '../../src/core/caller.js'
import { coreFrom, type Core, type SubscribeOptions } from '../../src/core/core.js'
import { ApflowError, DataInUseError } from '../../src/core/errors.js'
import type { Logger } from '../../src/core/logger.js'
import type { RunEvent } from '../../src/core/model/run.js'
import { typedCall, type AccountCall } from '../accounts/account-calls.js'
import { mayRepeat, withKey, withWaitLeft } from '../gateway/repeatable.js'
import { load, type Loaded } from '../load/load.js'
import type { Settings } from '../settings.js'
import { CALLER_HEADER, callerHeader } from './address.js'
import { attach } from './attach.js'
import type { Link } from './link.js'

/** Longer than a holder takes to start, or to close with its grace. */
const PATIENCE_MS = 20_000
const PAUSE_MS = 50
/** A holder that refuses because it is closing has gone within this time. */
const CLOSING_MS = 3000

export class SharedCore {
  readonly core: Core
  /** Set while this process holds the folder. */
  own: Link['own']
  private link: Promise<Link>
  private loaded: Promise<Loaded[]> | undefined
  private closed = false

  static async open(settings: Settings, logger: Logger): Promise<SharedCore> {
    const shared = new SharedCore(settings, logger)
    await shared.link
    return shared
  }

  private constructor(
    private settings: Settings,
    private readonly logger: Logger,
  ) {
    this.link = this.acquire()
    this.core = coreFrom({
      call: (operation, params, caller) => this.call(operation, params, caller),
      subscribe: (runId, options, caller) => this.subscribe(runId, options, caller),
      saveArtifact: async (artifact, caller) =>
        (await this.current()).core.saveArtifact(artifact, caller),
      openArtifact: async (id, options, caller) =>
        (await this.current()).core.openArtifact(id, options, caller),
    })
  }

  async handleUpgrade(
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    caller: Caller | undefined,
  ): Promise<void> {
    // Whatever the client wrote there must not count.
    delete request.headers[CALLER_HEADER]
    if (caller) request.headers[CALLER_HEADER] = callerHeader(caller)
    const link = await this.current()
    link.handleUpgrade(request, socket, head)
  }

  readonly accounts: AccountCall = typedCall(async (method, params) =>
    (await this.current()).accounts(method, params),
  )

  async metrics(): Promise<string> {
    return (await this.current()).metrics()
  }

  /** They apply now if this process holds the folder, and otherwise once it does. */
  update(settings: Settings): void {
    this.own?.update(settings)
    this.settings = settings
    // A holder that has gone needs to hear nothing, and its successor is told at attaching.
    void this.link
      .then(({ holder }) => holder?.update(settings))
      .catch((error: unknown) => {
        if (error instanceof ApflowError && error.code === 'conflict')
          this.logger.warn({}, error.message)
      })
  }

  /** The process that holds the folder, if it is another. */
  async holderPid(): Promise<number | undefined> {
    return (await this.link).holder?.pid
  }

  /**
   * For a process that is about to end. It leaves the unfinished work to a holder that stays, and
   * otherwise finishes it, taking the folder over if need be.
   */
  async finishWork(onStay: () => void): Promise<void> {
    this.settings = { ...this.settings, isLeaving: true }
    for (;;) {
      const { own, holder } = await this.current()
      if (!holder) return own?.finishWork(onStay)
      if (await holder.announceLeaving()) return
      await holder.gone
    }
  }

  async close(graceSeconds: number): Promise<void> {
    this.closed = true
    const link = await this.link.catch(() => undefined)
    await link?.close(graceSeconds)
  }

  /** After a takeover that failed, each call tries again. */
  private async current(): Promise<Link> {
    const { link } = this
    return link.catch(() => {
      if (this.link === link && !this.closed) this.link = this.acquire()
      return this.link
    })
  }

  private async acquire(): Promise<Link> {
    let deadline: number | undefined
    for (;;) {
      try {
        const link = await this.reachEngine()
        void link.holder?.gone.then(() => this.takeOver())
        this.own = link.own
        // A new holder starts to count only when it is asked.
        if (this.settings.logsRuns) await link.metrics().catch(() => undefined)
        return link
      } catch (error) {
        // Another process has the file, and is not listening yet or any more.
        const isBusy = error instanceof DataInUseError
        deadline ??= Date.now() + PATIENCE_MS
        if (!isBusy || this.closed || Date.now() > deadline) throw error
        await delay(PAUSE_MS)
      }
    }
  }

  private async reachEngine(): Promise<Link> {
    const { cluster } = this.settings.engine
    const loadOnce = (): Promise<Loaded[]> => (this.loaded ??= load(this.settings.load))
    const attached = cluster ? undefined : await attach(this.settings, loadOnce)
    if (attached) return attached
    const starter = cluster
      ? import('./cluster-node.js').then(({ join }) => join)
      : import('./holder.js').then(({ hold }) => hold)
    const [start, loaded] = await Promise.all([starter, loadOnce()])
    return start(this.settings, loaded, this.logger)
  }

  private takeOver(): void {
    if (this.closed) return
    this.link = this.acquire()
    this.link.catch((error: unknown) =>
      this.logger.error({ err: error }, 'The data folder could not be taken over'),
    )
  }

  /** Whether the error came from the holder going away, so that its successor is worth asking. */
  private async holderLeft({ holder }: Link, error: unknown): Promise<boolean> {
    if (!holder || this.closed || !(error instanceof ApflowError) || error.code !== 'unavailable')
      return false
    return Promise.race([
      holder.gone.then(() => !this.closed),
      delay(CLOSING_MS, false, { ref: false }),
    ])
  }

  private async call(operation: string, given: unknown, caller?: Caller): Promise<unknown> {
    let link = await this.current()
    let params = link.holder ? withKey(operation, given) : given
    for (;;) {
      const sent = Date.now()
      try {
        return await link.core.call(operation, params, caller)
      } catch (error) {
        if (!mayRepeat(operation, error) || !(await this.holderLeft(link, error))) throw error
      }
      link = await this.current()
      params = withWaitLeft(params, sent)
    }
  }

  private async *subscribe(
    runId: string,
    options: SubscribeOptions = {},
    caller?: Caller,
  ): AsyncGenerator<RunEvent> {
    let { after } = options
    for (;;) {
      const link = await this.current()
      try {
        for await (const event of link.core.subscribe(runId, { ...options, after }, caller)) {
          after = event.seq
          yield event
        }
        return
      } catch (error) {
        if (!(await this.holderLeft(link, error))) throw error
      }
    }
  }
}
