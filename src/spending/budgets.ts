import type { RunState } from '../core/run/run-state.js'
import type { TaskNode } from '../core/run/task-node.js'
import { parseOwn } from '../core/json.js'
import { permanent } from '../core/task-error.js'
import type { Backend } from '../storage/backend.js'
import { localClaims, storedClaims, type Claim, type Claims } from './claims.js'
import { rounded } from './generation.js'
import type { Ledger } from './ledger.js'

const BUDGETS = 'budgets'
const MOST_MODELS = 1000

interface Allowance {
  holder: string
  budget: number
  spent: number
  covers: (claim: Claim) => boolean
}

/**
 * Stops paid calls once a budget is spent. A cost is known only afterwards, so calls under way
 * count as dear as the dearest seen of their model; until one is seen, one call goes alone.
 */
export class Budgets {
  private readonly claims: Claims
  private readonly dearest = new Map<string, number>()
  private ownBudgets: Promise<Map<string, number>> | undefined

  constructor(
    private readonly backend: Backend,
    private readonly ledger: Ledger,
    private readonly forEachUser: number | undefined,
  ) {
    this.claims = backend.isShared ? storedClaims(backend) : localClaims()
    backend.onAnnouncement(BUDGETS, () => (this.ownBudgets = undefined))
  }

  async ofUser(user_id: string | null): Promise<number | undefined> {
    return (await this.own()).get(user_id ?? '') ?? this.forEachUser
  }

  /** Without a budget, the user has the default one again. */
  async setForUser(id: string, budget: number | undefined, created_at: number): Promise<void> {
    const links = {
      collection: BUDGETS,
      id,
      user_id: id,
      parent_id: null,
      run_id: null,
      task_id: null,
    }
    await this.backend.write(
      budget === undefined
        ? { remove_records: [{ collection: BUDGETS, id }] }
        : { records: [{ ...links, created_at, body: JSON.stringify({ budget }) }] },
    )
    this.backend.announce(BUDGETS, '')
  }

  async applyTo({ header }: RunState): Promise<boolean> {
    return header.budget !== undefined || (await this.ofUser(header.user_id ?? null)) !== undefined
  }

  /** Whether the call may be made now. Throws if it never may. */
  tryClaim(run: RunState, task: TaskNode, model: string): Promise<boolean> {
    return this.claims.alone(run, async () => {
      // The claims first: one is removed only after its cost is stored.
      const others = await this.claims.others(run, task)
      const allowances = await this.allowancesOf(run)
      const claims = others()
      const spentUp = allowances.find(({ spent, budget }) => spent >= budget)
      if (spentUp) {
        const { holder, budget, spent } = spentUp
        const message = `The budget of ${holder} is ${budget} USD, and ${spent} is spent. No call was made.`
        throw permanent('budget_exceeded', message)
      }
      if (!allowances.every((allowance) => this.hasRoom(allowance, claims, model))) return false
      await this.claim(run, task, model)
      return true
    })
  }

  /** For a call that was made before this process started, and may still be under way. A stored claim has lasted. */
  async reclaim(run: RunState, task: TaskNode, model: string): Promise<void> {
    if (this.backend.isShared || this.claims.has?.(task)) return
    // A resumed run has steps that were paid for in earlier ones.
    const run_ids = run.header.resumed_from === undefined ? [run.header.id] : undefined
    const calls = await this.ledger.find({ task_id: task.def.id, run_ids })
    const areSettled = calls.length > 0 && calls.every(({ status }) => status !== 'submitted')
    if (!areSettled) await this.claim(run, task, model)
  }

  notePrice(model: string, cost: number): void {
    if (this.dearest.size >= MOST_MODELS) this.dearest.clear()
    this.dearest.set(model, Math.max(this.dearest.get(model) ?? 0, cost))
  }

  async release(run: RunState, task: TaskNode): Promise<void> {
    await this.claims.remove(run, task)
  }

  private claim({ header }: RunState, task: TaskNode, model: string): void | Promise<void> {
    const { id: run_id, user_id } = header
    const price = this.dearest.get(model)
    return this.claims.add(task, { run_id, index: task.index, user_id, model, price })
  }

  private hasRoom({ budget, spent, covers }: Allowance, claims: Claim[], model: string): boolean {
    let expected = spent
    for (const claim of claims.filter(covers)) {
      const price = this.dearest.get(claim.model) ?? claim.price
      if (price === undefined && claim.model === model) return false
      expected += price ?? 0
    }
    return rounded(expected) < budget
  }

  private async allowancesOf(run: RunState): Promise<Allowance[]> {
    const { id, user_id, budget } = run.header
    const allowances: Allowance[] = []
    const userBudget = await this.ofUser(user_id ?? null)
    if (userBudget !== undefined) {
      allowances.push({
        holder: user_id === undefined ? 'runs without a user' : `user "${user_id}"`,
        budget: userBudget,
        spent: await this.ledger.spentBy(user_id ?? null),
        covers: () => true,
      })
    }
    if (budget !== undefined) {
      const usage = this.backend.isShared
        ? await this.backend.readRun(id, (stored) => stored.usage)
        : run.usage
      allowances.push({
        holder: 'this run',
        budget,
        spent: usage?.cost ?? 0,
        covers: (claim) => claim.run_id === id,
      })
    }
    return allowances
  }

  private own(): Promise<Map<string, number>> {
    this.ownBudgets ??= this.backend.findRecords({ collection: BUDGETS }).then(
      (rows) =>
        new Map(rows.map(({ id, body }) => [id, parseOwn<{ budget: number }>(body).budget])),
      (error: unknown) => {
        this.ownBudgets = undefined
        throw error
      },
    )
    return this.ownBudgets
  }
}
