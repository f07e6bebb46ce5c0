// Has a built release start runs, kills it while they are half done, and keeps what it has stored.
// node scripts/write-half-done-fixture.mjs NAME RELEASE_FOLDER [URL of an empty PostgreSQL that pg_dump can read]
import { execFileSync, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import { gzipSync } from 'node:zlib'
import { halfDoneExecutors } from '../test/fixtures/formats/half-done-programs.mjs'

const [name, release, databaseUrl] = process.argv.slice(2)
const HANGING = ['hangs', 'hangsNested', 'hangsPaying']
const SETTLING = [
  'sleeps',
  'polls',
  'asks',
  'waitsForChildren',
  'fails',
  'isRefused',
  'hasFailingChild',
  'finishesNested',
  'loops',
  'branches',
  'hasOddNames',
  'fallsBack',
  'fallsBackAndFails',
  'failsAtEndOfBatch',
]

/** Runs in a child process, and gives the ids of its runs by name. */
async function startRuns(dataDir) {
  const { openTestEngine } = await import(
    pathToFileURL(resolve(release, 'dist/src/testing/index.js')).href
  )
  let hanging = 0
  const engine = await openTestEngine({
    ...(databaseUrl ? { cluster: { url: databaseUrl, nodeId: 'fixture' } } : { dataDir }),
    executors: halfDoneExecutors({ isLater: false, noteEffect() {}, noteHanging: () => hanging++ }),
    limits: { concurrency: HANGING.length },
  })
  const start = async (request) => (await engine.handleExecute(request)).run_id
  const answer = (run_id) => engine.call('tasks.input', { run_id, value: 'early' })
  const runs = {}

  for (const executor of SETTLING) runs[executor] = await start({ executor })
  for (const executor of ['fails', 'hasFailingChild', 'fallsBackAndFails']) {
    const retry = { max_attempts: 2, initial_delay: 3600 }
    runs[`${executor}, retrying`] = await start({ tasks: [{ executor, retry }] })
  }
  for (const executor of ['loops', 'waitsForChildren', 'fallsBack'])
    runs[`${executor}, cancelled`] = await start({ executor })
  runs.spends = await start({ executor: 'spends', budget: 1 })
  runs.asksTwice = await start({ executor: 'asksTwice' })
  runs['asks, answered'] = await start({ executor: 'asks' })
  await engine.advance(0)

  await answer(runs.asksTwice)
  for (const [key, run_id] of Object.entries(runs))
    if (key.endsWith('cancelled')) await engine.call('runs.cancel', { run_id })
  await engine.advance(0)

  // These take every slot, so the task that is answered last cannot wake.
  for (const executor of HANGING) runs[executor] = await start({ executor })
  while (hanging < HANGING.length) await delay(10)
  await answer(runs['asks, answered'])
  return runs
}

async function writeFixture() {
  const target = join('test/fixtures/formats', name)
  // It fails for one that exists: a fixture is written once.
  mkdirSync(target)
  const dataDir = mkdtempSync(join(tmpdir(), 'apflow-fixture-'))
  const child = fork(process.argv[1], process.argv.slice(2))
  child.send(dataDir)
  const [runs] = await once(child, 'message')
  child.kill('SIGKILL')
  await once(child, 'close')

  const keep = (file, content) => writeFileSync(join(target, `${file}.gz`), gzipSync(content))
  keep('runs.json', JSON.stringify({ killed_at: Date.now(), runs }))
  if (databaseUrl) {
    const options = ['--inserts', '--no-owner', '--no-privileges', databaseUrl]
    keep('dump.sql', String(execFileSync('pg_dump', options)).replaceAll(/^(\\|--).*\n/gm, ''))
  }
  for (const file of readdirSync(dataDir).filter((one) => one.startsWith('apflow.duckdb')))
    keep(file, readFileSync(join(dataDir, file)))
  rmSync(dataDir, { recursive: true })
}

if (process.send) {
  const [dataDir] = await once(process, 'message')
  process.send(await startRuns(dataDir))
} else await writeFixture()
