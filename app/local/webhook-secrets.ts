import { ApflowError } from '../../src/core/errors.js'
import type { Settings } from '../settings.js'

/** Only a process that serves has a route for triggers. */
export function servedSecret({ admit, config }: Settings): string | undefined {
  return admit && config.get('webhook_secret')
}

/**
 * The holder checks the signatures of triggers, also for a server that is attached to it. That
 * server lends it its secret, or its route would be open whenever the holder has none.
 */
export class WebhookSecrets {
  private readonly lent = new Map<string, string | undefined>()

  constructor(private readonly own: () => Settings) {}

  get current(): string | undefined {
    return this.served ?? this.own().config.get('webhook_secret')
  }

  /** Gives a function that takes it back. */
  lend(guest: string, secret: string | undefined): () => void {
    this.checkInForce(secret)
    this.lent.set(guest, secret)
    return () => void this.lent.delete(guest)
  }

  /** It is noted even if it is refused, since the other server may be about to change too. */
  change(guest: string, secret: string | undefined): void {
    if (this.lent.has(guest)) this.lent.set(guest, secret)
    this.checkInForce(secret)
  }

  private checkInForce(secret: string | undefined): void {
    if (secret === undefined || (this.served ?? secret) === secret) return
    throw new ApflowError(
      'conflict',
      'Another server on this data folder has another APFLOW_WEBHOOK_SECRET. Give both the same.',
    )
  }

  private get served(): string | undefined {
    return servedSecret(this.own()) ?? [...this.lent.values()].find(Boolean)
  }
}
