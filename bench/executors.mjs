import { setTimeout as delay } from 'node:timers/promises'

export default [
  { id: 'noop', description: 'Does nothing', execute: () => ({}) },
  {
    id: 'busy',
    description: 'Takes a step, reports, sleeps and asks',
    async execute(_inputs, ctx) {
      await ctx.step(
        'work',
        () => (ctx.log.info('At work'), ctx.delta('Some text'), ctx.progress(0.5)),
      )
      await ctx.sleep('pause', 0.05)
      return ctx.ask('go', { prompt: 'Go on?' })
    },
  },
  {
    id: 'copy',
    description: 'Copies an artifact',
    execute: async ({ id }, { artifacts }) =>
      artifacts.save({ content: (await artifacts.open(id)).body }),
  },
  { id: 'wait', description: 'Waits 50 ms', execute: () => delay(50) },
  {
    id: 'stay',
    description: 'Says where it runs, and stays',
    execute: (_inputs, ctx) => (ctx.log.info(String(process.pid)), delay(600_000, null, ctx)),
  },
]
