// Sends 1 GiB up to a real server, through a task, and down again, and reports the server's memory.
import { createHash, randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { connect } from '../dist/src/index.js'
import { inTempFolder, MB } from './figures.mjs'
import { serveArgs, startServer } from './processes.mjs'

/** From Linux's own accounting, which has the peak. */
function megabytes({ pid }, field) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8')
  return Math.round(Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)[1]) / 1024)
}

async function roundTrip(core, mebibytes) {
  const block = randomBytes(MB)
  async function* content() {
    for (let i = 0; i < mebibytes; i++) yield block
  }
  const original = await core.saveArtifact({ content: content() })
  const { run } = await core.handleExecute({
    executor: 'copy',
    inputs: { id: original.id },
    wait: 600,
  })
  const hash = createHash('sha256')
  for await (const chunk of (await core.openArtifact(run.result.id)).body) hash.update(chunk)
  if (hash.digest('hex') !== original.sha256) throw new Error('The bytes have changed')
}

await inTempFolder(async (folder) => {
  const server = await startServer(serveArgs, folder)
  const core = connect({ url: server.url })
  await roundTrip(core, 1)
  const before = megabytes(server.child, 'VmRSS')
  await roundTrip(core, 1024)
  const added = megabytes(server.child, 'VmHWM') - before
  console.log(`1 GiB up, through a task and down: ${added} MB above ${before} MB`)
  await server.close()
})
