import { cloneJson } from '../core/json.js'
import type { Logger } from '../core/logger.js'
import type { RunState } from '../core/run/run-state.js'
import type { TaskNode } from '../core/run/task-node.js'
import { endsTask, totalsOf, viewSummary } from '../core/run/views.js'
import type { Collector, TaskEnd, TaskRef } from './collector.js'

export function refOf(run: RunState, { def, state }: TaskNode, attempt = state.attempt): TaskRef {
  return {
    run_id: run.header.id,
    task_id: def.id,
    key: def.key,
    executor: def.executor ?? '',
    user_id: def.user_id ?? null,
    attempt: attempt ?? 0,
  }
}

function endOf(run: RunState, task: TaskNode): TaskEnd {
  const { status, started_at, completed_at = 0, error, error_type, usage } = task.state
  return Object.assign(refOf(run, task), {
    status,
    seconds: started_at === undefined ? null : (completed_at - started_at) / 1000,
    error: error ?? null,
    error_type: error_type ?? null,
    usage: cloneJson(usage) ?? null,
  })
}

/** Tells every collector of an engine what has become durable. */
export class Collectors {
  private readonly unannounced = new Set<RunState>()

  constructor(
    private readonly all: Collector[],
    private readonly logger: Logger,
  ) {}

  add(collector: Collector): void {
    this.all.push(collector)
  }

  /** Call it before the run is stored, since its first tasks may start in the same commit. */
  expect(run: RunState): void {
    if (this.all.length > 0) this.unannounced.add(run)
  }

  /** For a run that could not be stored. */
  forget(run: RunState): void {
    this.unannounced.delete(run)
  }

  runStarted(run: RunState): void {
    if (!this.unannounced.delete(run)) return
    this.tell((collector) => collector.runStarted?.(viewSummary(run.header, totalsOf(run))))
  }

  committed(run: RunState, after: number, upTo: number): void {
    if (this.all.length === 0) return
    this.runStarted(run)
    for (const event of run.events.slice(after, upTo)) {
      const { type, attempt, error, error_type, until, level, message, data } = event
      if (type === 'final')
        this.tell((collector) => collector.runEnded?.(viewSummary(run.header, totalsOf(run))))
      const task = event.task === undefined ? undefined : run.tasks[event.task]
      if (!task || task.members) continue
      const ref = (): TaskRef => refOf(run, task, attempt)
      if (type === 'task_start') this.tell((collector) => collector.taskStarted?.(ref()))
      if (type === 'task_retry')
        this.tell((collector) => collector.taskRetried?.({ ...ref(), error, error_type, until }))
      if (type === 'log')
        this.tell((collector) =>
          collector.taskLogged?.({ ...ref(), level, message, data: cloneJson(data) }),
        )
      if (endsTask(type)) this.tell((collector) => collector.taskEnded?.(endOf(run, task)))
    }
  }

  private tell(call: (collector: Collector) => unknown): void {
    for (const collector of this.all) {
      try {
        const outcome = call(collector)
        if (outcome instanceof Promise) outcome.catch(this.report)
      } catch (error) {
        this.report(error)
      }
    }
  }

  private readonly report = (error: unknown): void =>
    this.logger.error({ err: error }, 'A collector failed')
}
