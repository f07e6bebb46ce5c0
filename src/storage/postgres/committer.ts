import { setTimeout as delay } from 'node:timers/promises'
import type pg from 'pg'
import type { Clock } from '../../core/clock.js'
import { ApflowError, asApflowError } from '../../core/errors.js'
import type { Logger } from '../../core/logger.js'
import { DatabaseFault, sqlOver, type Database, type Sql } from './database.js'
import type { JobQueue } from './job-queue.js'
import type { Replica } from './replica.js'
import type { Replicas } from './replicas.js'
import type { Session } from './session.js'
import type { SharedValues } from './shared-values.js'
import { Tickets } from './tickets.js'
import { Transaction } from './transaction.js'
import { RunWriter, type Written } from './write-runs.js'

export const RUNS_TOPIC = 'runs'
export const WORK_TOPIC = 'work'

const RETRY_MS = 250
const CHANGES_PER_COMMIT = 2000
/** A notification holds 8,000 bytes. */
const IDS_PER_MESSAGE = 200

/** Its statements are planned once, perhaps while the tables are empty, and must go by index for ever after. */
const PLANNER = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  enable_bitmapscan: 'off',
  enable_hashjoin: 'off',
  enable_mergejoin: 'off',
}

/** Something to do in a transaction. After a rollback it is done again, on the run as it is then. */
export interface Change {
  /** The run to lock for it. */
  runId?: string
  apply(transaction: Transaction): void | Promise<void>
  /** It may not be tried again, or was refused for what it holds. */
  fail(error: ApflowError): void
  /** A caller waits for it, and is told of a failure rather than kept waiting. */
  isCallers?: true
  /** It is tried in a transaction of its own, to find out whose data was refused. */
  isAlone?: true
}

export interface CommitHooks {
  /** The runs are locked and up to date, and no change has been applied yet. */
  locked(transaction: Transaction): void
  handOn(transaction: Transaction): void
  /** The chance to take jobs, so that "A ended" and "B started" share a commit. */
  fill(transaction: Transaction): Promise<void>
  committed(replica: Replica, written: Written): void
  timerSet(time: number): void
}

export interface CommitterParts {
  database: Database
  session: Session
  queue: JobQueue
  replicas: Replicas
  values: SharedValues
  clock: Clock
  logger: Logger
}

/** Group commit: one transaction at a time, holding every change that was asked for during the last. */
export class Committer {
  failure: ApflowError | undefined
  private waiting: Change[] = []
  private connection: { client: pg.Client; sql: Sql } | undefined
  private working: Promise<void> | undefined
  private isWanted = false
  private isAbandoned = false
  private seq = 0

  constructor(
    private readonly parts: CommitterParts,
    private readonly hooks: CommitHooks,
  ) {}

  get isIdle(): boolean {
    return this.working === undefined
  }

  add(change: Change): void {
    if (change.isCallers && this.failure && this.parts.session.error)
      return change.fail(this.failure)
    this.waiting.push(change)
    this.request()
  }

  /** Asks for a transaction, if only to take jobs. */
  request(): void {
    if (this.isAbandoned) return
    this.isWanted = true
    this.working ??= this.work()
  }

  /** Resolves when all is written, or when writing fails. */
  async settled(): Promise<void> {
    while (this.working && !this.failure)
      await Promise.race([this.working, delay(RETRY_MS, undefined, { ref: false })])
  }

  async close(): Promise<void> {
    await this.settled()
    this.isAbandoned = true
    for (const change of this.waiting.splice(0))
      change.fail(new ApflowError('unavailable', 'The engine is closed.'))
    if (this.failure) this.disconnect()
    await this.connection?.client.end().catch(() => undefined)
  }

  private async work(): Promise<void> {
    while (this.isWanted && !this.isAbandoned) {
      // A turn lets those who were just answered put their next changes in the same commit.
      await new Promise((resolve) => setImmediate(resolve))
      this.isWanted = false
      await this.commit(this.waiting.splice(0, this.waiting[0]?.isAlone ? 1 : CHANGES_PER_COMMIT))
      this.isWanted ||= this.waiting.length > 0
    }
    this.working = undefined
  }

  private async connect(): Promise<Sql> {
    if (this.connection) return this.connection.sql
    const client = await this.parts.database.connect(PLANNER, { pipeline: true })
    const connection = { client, sql: sqlOver(client, new Map()) }
    client.once('error', () => this.connection === connection && this.disconnect())
    this.connection = connection
    return connection.sql
  }

  /** Closing rolls back. */
  disconnect(): void {
    this.connection?.client.connection.stream.destroy()
    this.connection = undefined
  }

  private async commit(changes: Change[]): Promise<void> {
    const { queue, clock, replicas, session } = this.parts
    const writer = new RunWriter(this.parts.values)
    let transaction: Transaction | undefined
    let isInDoubt = false
    try {
      const sql = await this.connect()
      transaction = new Transaction(sql, new Tickets(queue, () => clock.now()), replicas)
      await transaction.send('BEGIN')
      await this.prepare(transaction, changes, writer)
      const fault = await transaction.fault()
      if (fault) throw fault
      if (changes.some(({ isCallers }) => isCallers)) session.checkLocks()
      isInDoubt = writer.written.size > 0
      await sql('COMMIT')
    } catch (thrown) {
      const error = (await transaction?.fault()) ?? asApflowError(thrown)
      this.disconnect()
      if (!isInDoubt || !(await this.wasCommitted(changes, error))) {
        transaction?.end(false)
        return this.recover(changes, error)
      }
    }
    if (transaction) this.succeed(transaction, writer)
  }

  private async prepare(
    transaction: Transaction,
    changes: readonly Change[],
    writer: RunWriter,
  ): Promise<void> {
    const { send, tickets, held } = transaction
    const { session } = this.parts
    await transaction.lock(
      changes.flatMap(({ runId }) => runId ?? []),
      'wait',
    )
    this.hooks.locked(transaction)
    for (const change of changes) {
      const applying = change.apply(transaction)
      if (applying) await applying
    }
    this.hooks.handOn(transaction)
    for (const replica of held.values()) tickets.review(replica)
    await tickets.addJobs(send)
    if (!changes[0]?.isAlone) await this.hooks.fill(transaction)
    for (const replica of held.values()) tickets.review(replica)
    await tickets.addJobs(send)
    await tickets.removeJobs(send)

    for (const replica of held.values()) writer.add(replica)
    const changed = [...writer.written.keys()]
      .filter(({ version }) => version > 0)
      .map(({ id }) => id)
    const messages = tickets.offered.size > 0 ? [session.envelope(WORK_TOPIC, '')] : []
    for (let start = 0; start < changed.length; start += IDS_PER_MESSAGE)
      messages.push(
        session.envelope(RUNS_TOPIC, changed.slice(start, start + IDS_PER_MESSAGE).join(' ')),
      )
    if (writer.written.size > 0 || messages.length > 0)
      await writer.write(transaction, {
        writer: session.id,
        seq: ++this.seq,
        channel: session.channel,
        messages,
      })
  }

  private succeed(transaction: Transaction, { written }: RunWriter): void {
    if (this.failure) this.parts.logger.warn({}, 'PostgreSQL takes writes again')
    this.failure = undefined
    for (const [replica, what] of written) {
      replica.noteSaved(replica.version + 1)
      this.hooks.committed(replica, what)
    }
    transaction.end(true)
    for (const replica of transaction.held.values()) replica.notify()
    this.hooks.timerSet(transaction.tickets.wakeAt)
  }

  /** The answer to COMMIT was lost. Taking our own mark waits for that transaction, and then tells. */
  private async wasCommitted(changes: Change[], error: ApflowError): Promise<boolean> {
    const { database, session } = this.parts
    const mark =
      'INSERT INTO last_commits VALUES ($1, 0, now()) ON CONFLICT (writer) DO UPDATE SET at = now() RETURNING seq'
    while (!this.isAbandoned) {
      try {
        const [row] = await database.sql<{ seq: string }>(mark, [session.id])
        return Number(row?.seq) === this.seq
      } catch {
        const unknown = new ApflowError(
          'unavailable',
          `${error.message}. The request may have taken effect.`,
        )
        changes.splice(0, changes.length, ...this.withoutCallers(changes, unknown))
        await this.backOff(error)
      }
    }
    return false
  }

  private async recover(changes: Change[], error: ApflowError): Promise<void> {
    const fault = error instanceof DatabaseFault ? error : undefined
    const isAboutData = fault?.isAboutData || error.code === 'internal'
    const [only] = changes
    this.isWanted = true
    if (isAboutData && only?.isAlone) return only.fail(error)
    if (isAboutData) for (const change of changes) change.isAlone = true
    const isPassing = fault?.isDeadlock || (isAboutData && only !== undefined)
    this.waiting = [...(isPassing ? changes : this.withoutCallers(changes, error)), ...this.waiting]
    if (!isPassing) await this.backOff(error)
  }

  private async backOff(error: ApflowError): Promise<void> {
    if (!this.failure)
      this.parts.logger.error({ err: error }, 'A write to PostgreSQL failed; trying again')
    this.failure = error
    this.waiting = this.withoutCallers(this.waiting, error)
    await delay(RETRY_MS)
  }

  private withoutCallers(changes: readonly Change[], error: ApflowError): Change[] {
    for (const change of changes) if (change.isCallers) change.fail(error)
    return changes.filter(({ isCallers }) => !isCallers)
  }
}
