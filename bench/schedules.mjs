// What many schedules cost while none is due, and how fast a burst of them is fired.
import { execFileSync } from 'node:child_process'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { openEngine } from '../dist/src/index.js'
import { inTempFolder } from './figures.mjs'

const IDLE = 100_000
const BURST = 2000
const IDLE_SECONDS = 10
const executors = [{ id: 'noop', description: 'Does nothing', execute() {} }]

const task = (schedule_type, schedule_expression) => ({
  executor: 'noop',
  schedule_type,
  schedule_expression,
  schedule_enabled: true,
})

async function fill(dataDir) {
  const engine = await openEngine({ dataDir, executors, scheduler: false })
  for (let made = 0; made < IDLE; made += 1000)
    await engine.call(
      'tasks.create',
      Array.from({ length: 1000 }, (_, n) => task('interval', 86_400 + made + n)),
    )
  await engine.close()
}

async function measure(dataDir) {
  const opening = performance.now()
  const engine = await openEngine({ dataDir, executors })
  const { schedules } = await engine.call('scheduler.status')
  console.log(
    `${schedules} schedules known ${((performance.now() - opening) / 1000).toFixed(1)} s after the start`,
  )
  globalThis.gc()
  await delay(2000)
  const before = process.cpuUsage()
  await delay(IDLE_SECONDS * 1000)
  const { user, system } = process.cpuUsage(before)
  console.log(
    `idle: ${Math.round((user + system) / 1000)} ms of CPU in ${IDLE_SECONDS} s, heap ${Math.round(process.memoryUsage().heapUsed / 2 ** 20)} MB`,
  )

  await engine.call('scheduler.pause')
  const due = new Date(Date.now() + 1000).toISOString()
  await Promise.all(
    Array.from({ length: BURST }, () => engine.call('tasks.create', task('once', due))),
  )
  await delay(1000)
  await engine.call('scheduler.resume')
  const firing = performance.now()
  while ((await engine.call('runs.count', { status: 'completed' })).count < BURST) await delay(200)
  console.log(
    `${BURST} due at once: ${Math.round((BURST * 1000) / (performance.now() - firing))} fired a second`,
  )
  await engine.close()
}

// The measuring process has made nothing itself, so its memory is that of a fresh start.
if (process.argv[2]) await measure(process.argv[2])
else
  await inTempFolder(async (dataDir) => {
    await fill(dataDir)
    const args = ['--expose-gc', fileURLToPath(import.meta.url), dataDir]
    execFileSync(process.execPath, args, { stdio: 'inherit' })
  })
