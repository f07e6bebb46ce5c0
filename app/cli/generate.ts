import { number, whole } from '../config/kinds.js'
import type { Flags } from '../settings.js'
import { budgetOf, optional } from './flag-values.js'
import { checkWritable, writeOutput } from './output-file.js'
import { asJson } from './output.js'
import { withCore } from './reach.js'

export interface GenerateFlags extends Flags {
  save?: boolean
  output?: string
  userId?: string
  provider?: string
  model?: string
  temperature?: string
  maxTokens?: string
  budget?: string
}

export async function generate(requirement: string, flags: GenerateFlags): Promise<void> {
  const { output, temperature, maxTokens, budget } = flags
  const params = {
    requirement,
    save: flags.save,
    user_id: flags.userId,
    llm_provider: flags.provider,
    model: flags.model,
    temperature: optional(number(0, 2), '--temperature', temperature),
    max_tokens: optional(whole(1), '--max-tokens', maxTokens),
    budget: budgetOf(budget),
  }
  await checkWritable(output)
  await withCore(
    flags,
    async ({ core, out }) => {
      const { tasks, count, root_task_id, run_id } = await core.call('tasks.generate', params)
      if (root_task_id !== undefined) console.error(`Stored as ${root_task_id}.`)
      if (output === undefined) return out(asJson(tasks))
      await writeOutput(output, asJson(tasks), `The tasks are the result of run ${run_id}.`)
      console.error(
        `Wrote ${count} ${count === 1 ? 'task' : 'tasks'}. Read the file, then: apflow run ${output}`,
      )
    },
    { works: true },
  )
}
