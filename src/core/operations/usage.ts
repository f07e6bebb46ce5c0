import { z } from 'zod'
import { dollars, generationSchema, rounded, type Generation } from '../../spending/generation.js'
import { actingUser } from '../caller.js'
import { DAY_MS } from '../clock.js'
import { identifier } from '../model/task.js'
import { operation, pageParams, type Call } from './operation.js'

const dimensions = ['user', 'model', 'day'] as const
type Dimension = (typeof dimensions)[number]

const moment = z.union([z.iso.date(), z.iso.datetime({ offset: true })], {
  error: 'Must be a date such as 2026-01-31, or a time such as 2026-01-31T09:00:00Z',
})

const totalsSchema = z.object({
  calls: z.number(),
  unpriced_calls: z.number().describe('Calls whose cost is not known, and so not in cost.'),
  prompt_tokens: z.number(),
  completion_tokens: z.number(),
  total_tokens: z.number(),
  cost: z.number().describe('In USD.'),
})
type Totals = z.output<typeof totalsSchema>

const rowSchema = totalsSchema.extend({
  user_id: z.string().nullable().optional(),
  model: z.string().optional(),
  day: z.string().optional().describe('In UTC.'),
})
type Row = z.output<typeof rowSchema>

const budgetSchema = z.object({
  user_id: z.string().nullable(),
  budget: z.number().nullable(),
  spent: z.number(),
})

function noTotals(): Totals {
  return {
    calls: 0,
    unpriced_calls: 0,
    prompt_tokens: 0,
    completion_tokens: 0,
    total_tokens: 0,
    cost: 0,
  }
}

function add(totals: Totals, { usage, status }: Generation): void {
  totals.calls++
  if (usage.cost === undefined && status !== 'failed') totals.unpriced_calls++
  for (const name of ['prompt_tokens', 'completion_tokens', 'total_tokens', 'cost'] as const)
    totals[name] = rounded(totals[name] + (usage[name] ?? 0))
}

function groupOf(entry: Generation, by: readonly Dimension[]): Partial<Row> {
  return {
    ...(by.includes('day') && { day: entry.created_at.slice(0, 10) }),
    ...(by.includes('user') && { user_id: entry.user_id }),
    ...(by.includes('model') && { model: entry.model }),
  }
}

async function budgetOf(
  user_id: string | null,
  { runtime }: Call,
): Promise<z.output<typeof budgetSchema>> {
  const budget = (await runtime.budgets.ofUser(user_id)) ?? null
  return { user_id, budget, spent: await runtime.ledger.spentBy(user_id) }
}

export const usageOperations = {
  'usage.summary': operation({
    description: 'Add up the tokens and cost of paid calls, by user, model and day.',
    params: z.strictObject({
      user_id: identifier.optional(),
      model: identifier.optional(),
      since: moment.optional(),
      until: moment.optional().describe('A date includes that whole day.'),
      group_by: z.array(z.enum(dimensions)).default([...dimensions]),
    }),
    result: z.object({ total: totalsSchema, rows: z.array(rowSchema) }),
    access: 'user',
    effect: 'reads',
    async handler({ user_id, model, since, until, group_by }, { runtime, caller }) {
      const first = since ? Date.parse(since) : -Infinity
      const last = until ? Date.parse(until) + (until.includes('T') ? 0 : DAY_MS - 1) : Infinity
      const total = noTotals()
      const rows = new Map<string, Row>()
      for await (const entry of runtime.ledger.each({ user_id: actingUser(caller, user_id) })) {
        const at = Date.parse(entry.created_at)
        if (at < first) break
        if (at > last || (model !== undefined && entry.model !== model)) continue
        const group = groupOf(entry, group_by)
        const key = JSON.stringify(group)
        const row = rows.get(key) ?? { ...group, ...noTotals() }
        rows.set(key, row)
        add(row, entry)
        add(total, entry)
      }
      return {
        total,
        rows: [...rows].toSorted(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row),
      }
    },
  }),

  'usage.history': operation({
    description: 'List paid calls, newest first, with their prompts, costs and artifacts.',
    params: z.strictObject({
      user_id: identifier.optional(),
      run_id: identifier.optional(),
      task_id: identifier.optional(),
      ...pageParams,
    }),
    result: z.object({ items: z.array(generationSchema), total: z.number() }),
    access: 'user',
    effect: 'reads',
    async handler({ user_id, run_id, task_id, ...page }, { runtime: { ledger }, caller }) {
      const query = {
        user_id: actingUser(caller, user_id),
        run_ids: run_id ? [run_id] : undefined,
        task_id,
      }
      return { items: await ledger.find({ ...query, ...page }), total: await ledger.count(query) }
    },
  }),

  'usage.budget.get': operation({
    description: "Give a user's budget and what they have spent, in USD.",
    params: z.strictObject({ user_id: identifier.optional() }),
    result: budgetSchema,
    access: 'user',
    effect: 'reads',
    handler: ({ user_id }, call) =>
      budgetOf(actingUser(call.caller, user_id) ?? call.caller?.user_id ?? null, call),
  }),

  'usage.budget.set': operation({
    description: 'Set what a user may spend in all, in USD. Without a budget, the default applies.',
    params: z.strictObject({ user_id: identifier, budget: dollars.optional() }),
    result: budgetSchema,
    access: 'admin',
    effect: 'acts',
    async handler({ user_id, budget }, call) {
      await call.runtime.budgets.setForUser(user_id, budget, call.runtime.clock.now())
      return budgetOf(user_id, call)
    },
  }),
}
