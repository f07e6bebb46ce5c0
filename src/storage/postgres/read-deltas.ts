import { parseOwn } from '../../core/json.js'
import type {
  RunHeader,
  StepRecord,
  StoredEvent,
  StoredMessage,
  TaskDefinition,
  TaskState,
} from '../../core/model/stored.js'
import type { Part } from '../values/large-values.js'
import type { Sql } from './database.js'
import type { Delta, Ticket } from './replica.js'

interface Row {
  kind: 'a run' | 'task' | 'step' | 'history'
  run_id: string
  version: number
  slot: number
  place: number
  first: string | null
  second: string
  ticket: string | null
}

// One statement, so that it sees whole commits. The first task is not in the index of versions.
const SINCE = `
  WITH run AS MATERIALIZED (
    SELECT id, base, version, CASE WHEN header_version > base THEN header END AS header
    FROM unnest($1::text[], $2::int[]) AS wanted(id, base) JOIN runs USING (id))
  SELECT 'a run' AS kind, id AS run_id, version, 0 AS slot, 0 AS place, header AS first, '' AS second, NULL AS ticket FROM run
  UNION ALL SELECT 'task', t.run_id, t.version, slot, 0, CASE WHEN def_version > base THEN def END, state, ticket
    FROM run CROSS JOIN LATERAL (
      SELECT * FROM tasks WHERE run_id = run.id AND slot = 0 AND version > base
      UNION ALL SELECT * FROM tasks WHERE run_id = run.id AND slot > 0 AND version > base) t WHERE run.version > base
  UNION ALL SELECT 'step', run_id, s.version, slot, place, NULL, body, NULL
    FROM run JOIN steps s ON run_id = id AND s.version > base WHERE run.version > base
  UNION ALL SELECT 'history', run_id, h.version, 0, 0, NULL, body, NULL
    FROM run JOIN history h ON run_id = id AND h.version > base WHERE run.version > base`

function inOrder(a: Row, b: Row): number {
  if (a.kind !== b.kind) return a.kind < b.kind ? -1 : 1
  return a.kind === 'task' ? a.slot - b.slot : a.version - b.version || a.place - b.place
}

function add(delta: Delta, { kind, version, slot: index, first, second, ticket }: Row): void {
  delta.bytes += (first?.length ?? 0) + second.length
  if (kind === 'task') {
    const def = first === null ? undefined : parseOwn<TaskDefinition>(first)
    delta.tasks.push({
      index,
      version,
      def,
      state: parseOwn<TaskState>(second),
      ticket: ticket === null ? undefined : parseOwn<Ticket>(ticket),
    })
  } else if (kind === 'step') {
    const [name, record] = parseOwn<[string, StepRecord | null]>(second)
    delta.steps.push({ index, version, name, record: record ?? undefined })
  } else {
    const [events, messages] = parseOwn<[StoredEvent[], StoredMessage[]]>(second)
    delta.history.push({ version, events, messages })
  }
}

export function partsOfDelta({ header, tasks, steps, history }: Delta): Part[] {
  const parts = [
    header,
    ...tasks.flatMap(({ def, state }) => [def, state]),
    ...steps.map(({ record }) => record),
    ...history.flatMap(({ messages }) => messages),
  ]
  return parts.filter((part) => part !== undefined)
}

/** What each run has beyond the given version. A run that does not exist is left out. */
export async function readDeltas(
  sql: Sql,
  bases: ReadonlyMap<string, number>,
): Promise<Map<string, Delta>> {
  const deltas = new Map<string, Delta>()
  for (const row of (await sql<Row>(SINCE, [[...bases.keys()], [...bases.values()]])).toSorted(
    inOrder,
  )) {
    const delta = deltas.get(row.run_id)
    if (delta) add(delta, row)
    else {
      const header = row.first === null ? undefined : parseOwn<RunHeader>(row.first)
      deltas.set(row.run_id, {
        base: bases.get(row.run_id) ?? 0,
        version: row.version,
        bytes: row.first?.length ?? 0,
        header,
        tasks: [],
        steps: [],
        history: [],
      })
    }
  }
  return deltas
}
