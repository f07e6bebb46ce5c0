import { collectDefaultMetrics, Counter, Histogram, Registry } from 'prom-client'
import type { Collector } from '../../src/observation/collector.js'

const buckets = [0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300, 1800, 7200]

/** Peers name their executors themselves, and each name is a new series for Prometheus to keep. */
const MOST_EXECUTORS = 200

/**
 * Counts runs, tasks and spending, beside the metrics of the process.
 *
 * @example
 * const prometheus = prometheusCollector()
 * const core = await openEngine({ dataDir, collectors: [prometheus] })
 * await startServer({ core, metrics: prometheus.metrics })
 */
export function prometheusCollector(): Collector & { metrics: () => Promise<string> } {
  const register = new Registry()
  collectDefaultMetrics({ register })
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name: `apflow_${name}_total`, help, labelNames, registers: [register] })
  const histogram = (name: string, help: string, labelNames: string[] = []): Histogram =>
    new Histogram({
      name: `apflow_${name}_seconds`,
      help,
      labelNames,
      buckets,
      registers: [register],
    })

  const runsStarted = counter('runs_started', 'Runs that were accepted.')
  const runsEnded = counter('runs_ended', 'Runs that ended.', ['status'])
  const runSeconds = histogram('run_duration', 'From accepting a run to its end.')
  const attempts = counter('task_attempts', 'Attempts that were started.', ['executor'])
  const retries = counter('task_retries', 'Attempts that failed and will be repeated.', [
    'executor',
  ])
  const tasksEnded = counter('tasks_ended', 'Tasks that ended.', ['executor', 'status'])
  const taskSeconds = histogram('task_duration', 'From starting a task to its end.', ['executor'])
  const tokens = counter('tokens', 'Model tokens of tasks that ended.', ['executor'])
  const cost = counter('cost_usd', 'Cost of tasks that ended.', ['executor'])

  const known = new Set<string>()
  function labelled(id: string): { executor: string } {
    if (known.size < MOST_EXECUTORS) known.add(id)
    return { executor: known.has(id) ? id : 'other' }
  }

  return {
    metrics: () => register.metrics(),
    runStarted: () => runsStarted.inc(),
    runEnded({ status, created_at, updated_at }) {
      runsEnded.inc({ status })
      runSeconds.observe((Date.parse(updated_at) - Date.parse(created_at)) / 1000)
    },
    taskStarted: ({ executor }) => attempts.inc(labelled(executor)),
    taskRetried: ({ executor }) => retries.inc(labelled(executor)),
    taskEnded({ executor, status, seconds, usage }) {
      const labels = labelled(executor)
      const { total_tokens = 0, cost: dollars = 0 } = usage ?? {}
      tasksEnded.inc({ executor: labels.executor, status })
      if (seconds !== null) taskSeconds.observe(labels, seconds)
      if (total_tokens > 0) tokens.inc(labels, total_tokens)
      if (dollars > 0) cost.inc(labels, dollars)
    },
  }
}
