import { z } from 'zod'
import { defineExecutor } from '../src/core/executor.js'
import type { JsonObject } from '../src/core/json.js'

const output = z.object({
  summary: z.string(),
  timestamp: z.string(),
  results: z.record(z.string(), z.unknown()),
  result_count: z.number(),
})

function aggregate(results: JsonObject): z.infer<typeof output> {
  const result_count = Object.keys(results).length
  const summary = `Aggregated ${result_count} ${result_count === 1 ? 'result' : 'results'}.`
  return { summary, timestamp: new Date().toISOString(), results, result_count }
}

export const aggregateResultsExecutor = defineExecutor({
  id: 'aggregate_results_executor',
  name: 'Aggregate results',
  description:
    'Collect and merge the results of its dependencies, and any inputs of its own, in one object by key.',
  extension: 'core',
  tags: ['data'],
  hints: { read_only: true, open_world: false },
  output,
  execute: aggregate,
  demo: aggregate,
})
