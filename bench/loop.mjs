// The CPU time of one task that loops over a step and a short sleep, for 2,000 rounds and for 20,000.
import { execFileSync } from 'node:child_process'
import { defineExecutor, openEngine } from '../dist/src/index.js'
import { inTempFolder, printTable, verdict } from './figures.mjs'
import { path } from './processes.mjs'

const SLEEP_SECONDS = 0.003

const loop = defineExecutor({
  id: 'loop',
  description: 'Takes a step and sleeps, many times',
  async execute({ rounds }, ctx) {
    let sum = 0
    for (let round = 0; round < rounds; round++) {
      sum += await ctx.step('count', () => 1)
      await ctx.sleep('pause', SLEEP_SECONDS)
    }
    return sum
  },
})

async function cpuSeconds(rounds, dataDir) {
  const engine = await openEngine({ dataDir, executors: [loop] })
  const before = process.cpuUsage()
  const { run_id } = await engine.handleExecute({ executor: 'loop', inputs: { rounds } })
  let run
  do run = await engine.handleStatus({ run_id, wait: 60 })
  while (['pending', 'in_progress'].includes(run.status))
  const { user, system } = process.cpuUsage(before)
  await engine.close()
  if (run.result !== rounds) throw new Error(`The run is ${run.status}: ${run.error}`)
  return (user + system) / 1e6
}

const [rounds] = process.argv.slice(2)
if (rounds) console.log(await inTempFolder((folder) => cpuSeconds(Number(rounds), folder)))
else {
  const [few, many] = ['2000', '20000'].map((count) =>
    Number(execFileSync(process.execPath, [path('loop.mjs'), count])),
  )
  printTable(
    ['Rounds', '2,000', '20,000', 'Times', 'Target'],
    [['Seconds of CPU', few, many, many / few, verdict('12×', many <= 12 * few)]],
  )
}
