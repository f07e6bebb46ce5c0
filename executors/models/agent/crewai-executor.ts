import { z } from 'zod'
import { defineExecutor, type Executor } from '../../../src/core/executor.js'
import { amountsSchema, jsonObject, type Usage } from '../../../src/core/model/task.js'
import { chatInputs, retryRefusals, settingsFrom } from '../inputs.js'
import type { Providers } from '../provider/providers.js'
import { upstreamMessages } from '../upstream.js'
import { capInputs, runAgent } from './loop.js'
import { gatherTools } from './toolbox.js'
import { readWorks, type CrewJob } from './works.js'

const input = z.looseObject({
  works: jsonObject
    .optional()
    .describe(
      '{agents: {name: {role, goal, backstory, llm, tools}}, tasks: {name: {description, expected_output, agent}}}',
    ),
  ...capInputs,
  ...chatInputs,
})

const output = z.object({
  status: z.string(),
  result: z.string().describe('The output of the last task.'),
  outputs: z.record(z.string(), z.string()),
  token_usage: amountsSchema,
})

function promptFor({ prompt, context }: CrewJob, outputs: ReadonlyMap<string, string>): string {
  const earlier = context.map((name) => `Output of the task "${name}":\n${outputs.get(name)}`)
  return [...earlier, prompt].join('\n\n')
}

export function crewaiExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: 'crewai_executor',
    name: 'Crew',
    description:
      'Run the tasks of a crew of agents in order. Other inputs fill {placeholders} in its texts. Costs money.',
    extension: 'crewai',
    tags: ['llm', 'agent'],
    hints: { open_world: true },
    input,
    output,
    credentials: ['api_key'],
    retry: { ...retryRefusals, max_attempts: 10 },
    async execute(inputs, ctx) {
      const { works = ctx.params.works, api_key: _key, ...values } = inputs
      const settings = settingsFrom(inputs, ctx)
      // Every key and tool is found before the first is paid for.
      const jobs = await Promise.all(
        readWorks(works, values).map(async (job) => ({
          job,
          client: await providers.connect({ ...settings, model: job.model ?? settings.model }, ctx),
          tools: await gatherTools(job.tools, [], ctx),
        })),
      )
      if (jobs.some(({ job }) => job.mayDelegate))
        ctx.log.warn('allow_delegation has no effect: each agent does its own tasks.')
      const outputs = new Map<string, string>()
      let usage: Usage = {}
      for (const { job, client, tools } of jobs) {
        ctx.log.info(`${job.role}: ${job.name}`)
        const messages = [
          { role: 'system', content: job.system },
          ...upstreamMessages({}, ctx),
          { role: 'user', content: promptFor(job, outputs) },
        ]
        const caps = { max_turns: job.max_turns ?? inputs.max_turns, max_cost: inputs.max_cost }
        const name = `task ${outputs.size + 1} turn`
        const outcome = await runAgent(
          { name, client, settings, messages, tools, usage, ...caps },
          ctx,
        )
        outputs.set(job.name, outcome.content)
        usage = outcome.usage
      }
      const result = [...outputs.values()].at(-1) ?? ''
      ctx.delta(result)
      return { status: 'success', result, outputs: Object.fromEntries(outputs), token_usage: usage }
    },
    demo: { status: 'success', result: 'Demo answer', outputs: {}, token_usage: {} },
  })
}
