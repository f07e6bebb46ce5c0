// The journal's format: lines of JSON, each a small change to the run that was last named.
import { ApflowError } from '../../core/errors.js'
import { parseOwn } from '../../core/json.js'
import type {
  RunHeader,
  StepRecord,
  StoredEvent,
  StoredMessage,
  TaskDefinition,
  TaskState,
} from '../../core/model/stored.js'
import { RunState } from '../../core/run/run-state.js'
import type { TaskNode } from '../../core/run/task-node.js'
import { JournalGaps, type WriteStart } from '../journal-gaps.js'
import type { JournalRow } from '../store.js'
import type { LargeValues, Part } from '../values/large-values.js'
import type { LiveRun } from './live-run.js'

type Line =
  | WriteStart
  /** Starts the run anew: whatever earlier lines said about it is void. */
  | ['whole', RunHeader]
  | ['run', string]
  | ['header', RunHeader]
  | ['def', number, TaskDefinition]
  | ['state', number, TaskState]
  | ['step', number, string, StepRecord | null]
  | ['events', StoredEvent[]]
  | ['message', StoredMessage]
  /** These runs are in the archive, or were never acknowledged. */
  | ['gone', string[]]

/** The stored object in a line, if it has one. */
function partsOf(line: Line): Part[] {
  if (line[0] === 'whole' || line[0] === 'header' || line[0] === 'message') return [line[1]]
  if (line[0] === 'def' || line[0] === 'state') return [line[2]]
  return line[0] === 'step' && line[3] ? [line[3]] : []
}

/** Rows stay far below the longest string that V8 allows. */
const ROW_BYTES = 8 * 1024 * 1024
const EVENTS_PER_LINE = 1000

/** Collects the lines of one commit into rows. */
export class JournalWriter {
  bytes = 0
  private readonly rows: JournalRow[] = []
  private text = ''
  /** The run whose lines are being added. */
  private run: RunState | undefined

  constructor(
    private readonly nextSeq: () => number,
    private readonly start: WriteStart,
    private readonly values: LargeValues,
  ) {}

  /** Writes the first line. Without this call, a write that has no other line has no row. */
  begin(): void {
    if (this.bytes === 0) this.append(JSON.stringify(this.start))
  }

  /** Writes what has changed in the run since it was last written. */
  addRun(live: LiveRun): void {
    const { run } = live
    const changes = run.takeChanges()
    this.run = run
    if (live.writeWhole) {
      run.writtenBytes = 0
      const before = this.bytes
      this.add(['whole', run.header])
      for (const task of run.tasks) this.addTask(task)
      this.addHistory(run, 0, 0)
      live.wholeBytes = this.bytes - before
      live.writeWhole = false
    } else if (changes) {
      this.add(changes.header ? ['header', run.header] : ['run', run.header.id])
      for (const task of changes.definitions) this.add(['def', task.index, task.def])
      for (const task of changes.states) this.add(['state', task.index, task.state])
      for (const [task, name, record] of changes.steps)
        this.add(['step', task.index, name, record ?? null])
      this.addHistory(run, live.journaledEvents, live.journaledMessages)
    }
    this.run = undefined
    live.journaledEvents = run.events.length
    live.journaledMessages = run.messages.length
  }

  addGone(runIds: string[]): void {
    if (runIds.length > 0) this.add(['gone', runIds])
  }

  finish(): JournalRow[] {
    if (this.text) this.rows.push({ seq: this.nextSeq(), text: this.text })
    this.text = ''
    return this.rows
  }

  private addTask({ index, def, state, steps }: TaskNode): void {
    this.add(['def', index, def])
    this.add(['state', index, state])
    for (const [name, record] of steps ?? []) this.add(['step', index, name, record])
  }

  private addHistory({ events, messages }: RunState, fromEvent: number, fromMessage: number): void {
    for (const message of messages.slice(fromMessage)) this.add(['message', message])
    for (let start = fromEvent; start < events.length; start += EVENTS_PER_LINE) {
      this.add(['events', events.slice(start, start + EVENTS_PER_LINE)])
    }
  }

  private add(line: Line): void {
    this.begin()
    this.append(this.values.encode(line, partsOf(line), this.run))
  }

  private append(text: string): void {
    this.bytes += text.length + 1
    this.text += `${text}\n`
    if (this.text.length > ROW_BYTES) this.finish()
  }
}

interface TaskDraft {
  def: TaskDefinition
  state: TaskState
  steps?: Map<string, StepRecord>
}

interface RunDraft {
  header: RunHeader
  tasks: TaskDraft[]
  events: StoredEvent[]
  messages: StoredMessage[]
  bytes: number
  writtenBytes: number
}

function applyToRun(run: RunDraft, line: Line): void {
  if (line[0] === 'header') run.header = line[1]
  if (line[0] === 'message') run.messages.push(line[1])
  if (line[0] === 'events') run.events.push(...line[1])
  if (line[0] === 'def')
    run.tasks[line[1]] = { state: { status: 'pending' }, ...run.tasks[line[1]], def: line[2] }
  const task = line[0] === 'state' || line[0] === 'step' ? run.tasks[line[1]] : undefined
  if (task && line[0] === 'state') task.state = line[2]
  if (task && line[0] === 'step') {
    const [, , name, record] = line
    task.steps ??= new Map()
    task.steps.delete(name)
    if (record) task.steps.set(name, record)
  }
}

export interface Replayed {
  runs: { run: RunState; bytes: number }[]
  lastSeq: number
  bytes: number
}

/** Rebuilds the runs that are not yet archived. Lines about a run without a start are left over. */
export async function replayJournal(
  rows: AsyncIterable<JournalRow>,
  values: LargeValues,
): Promise<Replayed> {
  const drafts = new Map<string, RunDraft>()
  const gaps = new JournalGaps()
  let current: RunDraft | undefined
  let lastSeq = 0
  let bytes = 0
  for await (const row of rows) {
    gaps.add(row)
    lastSeq = row.seq
    bytes += row.text.length
    for (const text of row.text.split('\n')) {
      if (text === '') continue
      const line = parseOwn<Line>(text)
      if (line[0] === 'gone') for (const id of line[1]) drafts.delete(id)
      if (line[0] === 'whole')
        drafts.set(line[1].id, {
          header: line[1],
          tasks: [],
          events: [],
          messages: [],
          bytes: 0,
          writtenBytes: 0,
        })
      if (line[0] === 'whole' || line[0] === 'header') current = drafts.get(line[1].id)
      if (line[0] === 'run') current = drafts.get(line[1])
      if (!current) continue
      const parts = partsOf(line)
      values.attach(parts)
      // Rows of format 1 hold their large values, which together may not fit in memory.
      const hasMoved = values.moveOut(parts, text.length, current.writtenBytes)
      const { length } = hasMoved ? JSON.stringify(line) : text
      current.writtenBytes += length
      if (line[0] === 'def') current.bytes += length
      applyToRun(current, line)
    }
  }
  const loss = gaps.findLoss()
  if (loss) throw new ApflowError('unavailable', `${loss} Restore a backup of the store.`)
  const runs = Array.from(drafts.values(), (draft) => {
    const tasks = draft.tasks.map(({ def, state, steps }) => {
      return { def, state, steps: steps && state.status !== 'completed' ? [...steps] : undefined }
    })
    const run = new RunState(draft.header, tasks, draft.events, draft.messages)
    run.writtenBytes = draft.writtenBytes
    return { run, bytes: draft.bytes }
  })
  return { runs, lastSeq, bytes }
}
