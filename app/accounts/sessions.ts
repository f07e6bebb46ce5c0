import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import type { Clock } from '../../src/core/clock.js'
import type { Backend } from '../../src/storage/backend.js'
import { Records } from '../../src/storage/records.js'

const LIFETIME_MS = 30 * 86_400_000

/** The family of refresh tokens that goes back to one login. Only its latest is good. */
export interface Session {
  id: string
  user_id: string
  /** Of the secret half of the latest token. */
  sha256: string
  created_at: number
  expires_at: number
  revoked?: true
}

function digest(secret: string): string {
  return createHash('sha256').update(secret).digest('hex')
}

/**
 * A refresh token is its family's id and a secret. The id cannot be guessed either, so a wrong
 * secret with a right id is a token that was used before.
 */
export class Sessions {
  readonly records: Records<Session>

  constructor(
    backend: Backend,
    private readonly clock: Clock,
  ) {
    this.records = new Records(backend, 'sessions', ({ id, user_id, created_at }) => ({
      id,
      user_id,
      created_at,
    }))
  }

  /** Gives the first token. */
  begin(user_id: string): Promise<string> {
    return this.issue({
      id: randomBytes(18).toString('base64url'),
      user_id,
      created_at: this.clock.now(),
    })
  }

  of(token: string): Promise<Session | undefined> {
    return this.records.get(/^[\w-]{24}(?=\.)/.exec(token)?.[0] ?? '')
  }

  /** Gives the next token, or nothing if this one is not good. Hold the lock of the accounts. */
  async rotate(token: string): Promise<string | undefined> {
    const session = await this.of(token)
    if (!session || !this.isLive(session)) return undefined
    const given = digest(token.slice(session.id.length + 1))
    if (timingSafeEqual(Buffer.from(given), Buffer.from(session.sha256))) return this.issue(session)
    await this.revoke(session)
    return undefined
  }

  revoke(session: Session): Promise<void> {
    return this.records.save({ ...session, revoked: true })
  }

  /** Gives how many were removed. */
  async purge(): Promise<number> {
    const dead = (await this.records.find()).filter((session) => !this.isLive(session))
    await this.records.remove(dead)
    return dead.length
  }

  private isLive({ revoked, expires_at }: Session): boolean {
    return !revoked && expires_at > this.clock.now()
  }

  private async issue(family: Pick<Session, 'id' | 'user_id' | 'created_at'>): Promise<string> {
    const secret = randomBytes(32).toString('base64url')
    await this.records.save({
      ...family,
      sha256: digest(secret),
      expires_at: this.clock.now() + LIFETIME_MS,
    })
    return `${family.id}.${secret}`
  }
}
