// What the servers of a campaign run. They write down all that they do, where no kill can undo it.
import { randomUUID } from 'node:crypto'
import { appendFileSync } from 'node:fs'
import { setTimeout as delay } from 'node:timers/promises'
import { programExecutor } from '../fuzz/replay/interpreter.mjs'
import { worldOnDisk } from './program-events.mjs'

const trace = (...words) => appendFileSync(process.env.CHAOS_TRACE, `${words.join(' ')}\n`)

async function step(ctx, name, ms) {
  const value = await ctx.step(name, async () => {
    trace('begin', `${ctx.task.id}/${name}`)
    await delay(ms)
    return randomUUID()
  })
  trace('done', `${ctx.task.id}/${name}`)
  return value
}

const traced = (id, execute) => ({
  id,
  description: `The campaign's ${id}`,
  execute(inputs, ctx) {
    trace('begin', ctx.task.id)
    return execute(inputs, ctx)
  },
})

export default [
  traced('mark', async ({ mark, ms = 0 }) => (await delay(ms), { mark })),
  traced('stepper', async ({ mark, steps, ms }, ctx) => {
    for (let index = 0; index < steps; index++) {
      await step(ctx, `step${index}`, ms)
      ctx.progress(index / steps)
      ctx.delta(`${index} `)
      ctx.log.info(`Step ${index}`)
      if (index % 2 === 1) await ctx.sleep('pause', ms / 200)
    }
    return { mark }
  }),
  traced('flaky', async ({ mark }, ctx) => {
    await step(ctx, 'before', 5)
    if (ctx.attempt < 3) throw new Error('Not yet')
    return { mark }
  }),
  traced('asker', async (_inputs, ctx) => {
    await step(ctx, 'before', 5)
    return { mark: await ctx.ask('mark', { prompt: 'Which mark?' }) }
  }),
  traced('spawner', async ({ mark, width }, ctx) => {
    await step(ctx, 'before', 5)
    const children = Array.from({ length: width }, (_, index) => ({
      executor: 'mark',
      inputs: { mark, ms: index * 10 },
    }))
    const { results } = await ctx.spawn('children', children)
    return Object.values(results).at(-1)
  }),
  traced('saver', async ({ mark }, ctx) => {
    const save = () => ctx.artifacts.save({ name: 'mark.txt', content: mark })
    const { id } = await ctx.step('save', save)
    await step(ctx, 'after', 20)
    return { mark, artifact_id: id }
  }),
  traced('sleeper', (_inputs, ctx) => ctx.sleep('long', 86_400)),
  programExecutor(({ mark }) => worldOnDisk(process.env.CHAOS_TRACE, mark)),
]
