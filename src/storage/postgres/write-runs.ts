// What a transaction has changed in its runs, as one statement.
import type { StepRecord } from '../../core/model/stored.js'
import { Changes, type RunState } from '../../core/run/run-state.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { totalsOf } from '../../core/run/views.js'
import { columnsOf } from '../rows.js'
import type { Part } from '../values/large-values.js'
import { digest, storable } from './database.js'
import type { Replica } from './replica.js'
import type { SharedValues } from './shared-values.js'
import { attributeDigests, insertTasksSql, taskColumns } from './task-rows.js'
import type { Transaction } from './transaction.js'

const WRITE = `
  WITH new_runs AS (INSERT INTO runs SELECT * FROM json_populate_recordset(null::runs, $1)),
  old_runs AS (
    UPDATE runs r SET (status, is_live, asking, updated_at, error_type, open_tasks, version, totals, header, header_version) =
      (n.status, n.is_live, n.asking, n.updated_at, n.error_type, n.open_tasks, n.version, n.totals,
       coalesce(n.header, r.header), coalesce(n.header_version, r.header_version))
    FROM json_populate_recordset(null::runs, $2) n WHERE r.id = n.id),
  new_tasks AS (${insertTasksSql('$3')}),
  old_tasks AS (
    UPDATE tasks t SET (status, version, state, ticket, wake_at, is_orphan, def, def_version, executor, attributes) =
      (n.status, n.version, n.state, n.ticket, n.wake_at, coalesce(n.is_orphan, false), coalesce(n.def, t.def),
       coalesce(n.def_version, t.def_version), coalesce(n.executor, t.executor),
       CASE WHEN n.def IS NULL THEN t.attributes ELSE n.attributes END)
    FROM json_populate_recordset(null::tasks, $4) n WHERE t.run_id = n.run_id AND t.slot = n.slot),
  new_steps AS (
    INSERT INTO steps SELECT * FROM json_populate_recordset(null::steps, $5)
    ON CONFLICT (run_id, slot, name_digest) DO UPDATE SET (version, place, body) = (excluded.version, excluded.place, excluded.body)),
  old_steps AS (
    DELETE FROM steps s USING json_populate_recordset(null::steps, $6) n WHERE s.run_id = n.run_id AND s.slot = n.slot),
  new_history AS (INSERT INTO history SELECT * FROM json_populate_recordset(null::history, $7)),
  mark AS (
    INSERT INTO last_commits VALUES ($8, $9, now()) ON CONFLICT (writer) DO UPDATE SET (seq, at) = (excluded.seq, excluded.at))
  SELECT count(pg_notify($10, payload)) FROM unnest($11::text[]) AS payload`

/** Says which commit of which process it is, and what the other nodes are told with it. */
export interface Stamp {
  writer: string
  seq: number
  channel: string
  messages: string[]
}

export interface Written {
  eventsBefore: number
  /** How many more unfinished tasks the run has than before. */
  opened: number
  tasks: ReadonlySet<TaskNode>
}

export class RunWriter {
  /** Those that get a new version. */
  readonly written = new Map<Replica, Written>()
  private readonly newRuns: object[] = []
  private readonly oldRuns: object[] = []
  private readonly newTasks: object[] = []
  private readonly oldTasks: object[] = []
  private readonly steps: object[] = []
  private readonly doneWithSteps: object[] = []
  private readonly history: object[] = []

  /** Without `values`, each value is written as it is: in its row, or as a reference. */
  constructor(private readonly values?: SharedValues) {}

  /** `isCurrent` says of each new row whether it is the present state of its task. */
  add(replica: Replica, isCurrent: (task: TaskNode) => boolean = () => true): void {
    const { run, saved, reticketed } = replica
    const changes = run.takeChanges()
    if (!changes && replica.version > 0 && reticketed.size === 0) return
    const version = replica.version + 1
    const { header, definitions, states, steps } = changes ?? new Changes()
    this.written.set(replica, {
      eventsBefore: saved.events,
      opened: run.open - saved.open,
      tasks: states,
    })
    this.addRun(replica, version, header)
    const fresh = run.tasks.slice(saved.tasks)
    for (const task of fresh)
      this.newTasks.push(
        Object.assign(
          taskColumns(task, version, (part) => this.encode(run, part, [part])),
          this.placeOf(replica, task),
          {
            is_current: isCurrent(task),
          },
        ),
      )
    for (const task of new Set([...definitions, ...states, ...reticketed]))
      if (task.index < saved.tasks) this.addOldTask(replica, task, version, definitions.has(task))
    reticketed.clear()
    const whole =
      replica.version === 0 &&
      fresh.flatMap((task) => Array.from(task.steps ?? [], (step) => [task, ...step] as const))
    this.addSteps(replica, version, whole || steps)
    const messages = run.messages.slice(saved.messages)
    const body = [run.events.slice(saved.events), messages]
    if (body.some(({ length }) => length > 0))
      this.history.push({ run_id: replica.id, version, body: this.encode(run, body, messages) })
  }

  /** `send` is for the statement whose answer need not be waited for. */
  async write(
    { sql, send }: Pick<Transaction, 'sql' | 'send'>,
    { writer, seq, channel, messages }: Stamp,
  ): Promise<void> {
    const lists = [
      this.newRuns,
      this.oldRuns,
      this.newTasks,
      this.oldTasks,
      this.steps,
      this.doneWithSteps,
      this.history,
    ]
    const texts = lists.map((rows) => JSON.stringify(rows))
    await this.values?.upload(sql, texts)
    await send(WRITE, [...texts, writer, seq, channel, messages])
  }

  private encode(run: RunState, content: unknown, parts: readonly Part[]): string {
    return this.values?.local.encode(content, parts, run) ?? JSON.stringify(content)
  }

  private addRun({ run }: Replica, version: number, headerChanged: boolean): void {
    const { header } = run
    const row = {
      id: header.id,
      status: header.status,
      is_live: !run.ended,
      asking: run.asking,
      updated_at: run.updatedAt,
      error_type: header.error_type && storable(header.error_type.slice(0, 512)),
      open_tasks: run.open,
      version,
      totals: JSON.stringify(totalsOf(run)),
      ...((headerChanged || version === 1) && {
        header: this.encode(run, header, [header]),
        header_version: version,
      }),
    }
    if (version > 1) return void this.oldRuns.push(row)
    const { tree_id, user_id, context_id, created_at, idempotency_key: key } = header
    this.newRuns.push(
      Object.assign(row, {
        tree_id,
        user_id,
        context_id,
        created_at,
        key_digest: key && digest(key),
      }),
    )
  }

  private placeOf(replica: Replica, task: TaskNode): object {
    const ticket = replica.tickets.get(task)
    const place = { run_id: replica.id, slot: task.index }
    if (!ticket) return place
    const wake_at = 'wake_at' in ticket ? ticket.wake_at : undefined
    return Object.assign(place, {
      ticket: JSON.stringify(ticket),
      wake_at,
      is_orphan: 'orphan' in ticket,
    })
  }

  private addOldTask(
    replica: Replica,
    task: TaskNode,
    version: number,
    isRedefined: boolean,
  ): void {
    const { def, state } = task
    const row = Object.assign(this.placeOf(replica, task), {
      status: state.status,
      version,
      state: this.encode(replica.run, state, [state]),
    })
    if (isRedefined)
      Object.assign(row, {
        def: this.encode(replica.run, def, [def]),
        def_version: version,
        executor: def.executor,
        attributes: attributeDigests(columnsOf(def)),
      })
    this.oldTasks.push(row)
    if (state.status === 'completed' && replica.withSteps.delete(task))
      this.doneWithSteps.push({ run_id: replica.id, slot: task.index })
  }

  /** A step that was forgotten keeps its row, so that other nodes learn of that. */
  private addSteps(
    replica: Replica,
    version: number,
    steps: readonly (readonly [TaskNode, string, StepRecord | undefined])[],
  ): void {
    const latest = new Map<string, object>()
    for (const [place, [task, name, record]] of steps.entries()) {
      if (task.state.status === 'completed') continue
      const row = {
        run_id: replica.id,
        slot: task.index,
        name_digest: digest(JSON.stringify(name)),
        version,
        place,
      }
      const body = this.encode(replica.run, [name, record], record ? [record] : [])
      latest.set(`${row.slot} ${row.name_digest}`, { ...row, body })
      replica.noteSteps(task)
    }
    for (const row of latest.values()) this.steps.push(row)
  }
}
