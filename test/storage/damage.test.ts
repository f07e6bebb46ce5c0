// A data folder that is damaged, or cannot be written.
import {
  appendFileSync,
  chmodSync,
  cpSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { openEngine } from '../../src/index.js'
import { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import { toFrame } from '../../src/storage/duckdb/journal-frames.js'
import { forFile } from '../support/clean-up.js'
import { collect, open, refusal } from '../support/engines.js'
import { filesIn, fixture, tempFolder } from '../support/folders.js'
import { command, serve, start } from '../support/processes.js'

const [FILE, LOG, JOURNAL] = ['apflow.duckdb', 'apflow.duckdb.wal', 'apflow.duckdb.journal-1']

/** Runs in the file, and further ones only in its log and its journal, as after a crash. */
const crashed = forFile(async () => {
  const dataDir = tempFolder()
  for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
    const { core, kill } = await serve({ dataDir, args: ['--load', fixture('executors.mjs')] })
    for (const id of ['first', 'second'])
      await core.call('tasks.create', { id: id + signal, executor: 'echo' })
    for (let n = 0; n < 10; n++)
      await core.handleExecute({ executor: 'echo', inputs: { n }, wait: 60 })
    await kill(signal)
  }
  rmSync(join(dataDir, 'run'), { recursive: true })
  return { dataDir }
})

function copyOfCrashed() {
  const dataDir = tempFolder()
  cpSync(crashed.dataDir, dataDir, { recursive: true })
  return dataDir
}

const contentsOf = (folder) =>
  filesIn(folder)
    .map((path) => [path, readFileSync(path, 'base64')].join())
    .join()
const flipped = (at) => (bytes: Buffer) => bytes.fill(~bytes[at(bytes)], at(bytes), at(bytes) + 1)

test.each([
  ['an empty file', FILE, () => Buffer.alloc(0)],
  ['a file that is cut short', FILE, (bytes) => bytes.subarray(0, bytes.length / 2)],
  ['a changed byte in the header', FILE, flipped(() => 20)],
  ['a changed byte in the first block', FILE, flipped(() => 20_000)],
  ['a changed byte early in the log', LOG, flipped((bytes) => bytes.indexOf('firstSIGKILL'))],
  [
    'a changed length early in the log',
    LOG,
    flipped((bytes) => bytes.indexOf('ffff', 0, 'hex') + 4),
  ],
  ['a changed byte at the end of the log', LOG, flipped((bytes) => bytes.length - 8)],
  ['a changed byte in the header of the log', LOG, flipped(() => 0)],
  ['a changed byte early in the journal', JOURNAL, flipped(() => 100)],
  ['a changed length early in the journal', JOURNAL, flipped(() => 7)],
  ['a log without its file', FILE, () => undefined],
])('%s is refused with advice, and nothing is overwritten', async (_name, file, spoil) => {
  const dataDir = copyOfCrashed()
  const spoilt = spoil(readFileSync(join(dataDir, file)))
  if (spoilt) writeFileSync(join(dataDir, file), spoilt)
  else rmSync(join(dataDir, file))
  const before = contentsOf(dataDir)

  const opening = openEngine({ dataDir }).then((engine) => engine.close())

  await expect(opening).rejects.toMatchObject(refusal('unavailable', 'restore a backup'))
  expect(contentsOf(dataDir) === before).toBe(true)
})

test.each([
  ['cut short', (frame) => frame.subarray(0, -5)],
  ['zeros, as after a power cut', (frame) => frame.fill(0)],
  ['half zeros', (frame) => frame.fill(0, frame.length >> 1)],
])('a journal whose last write is %s opens, with all that came before', async (_name, tear) => {
  const dataDir = copyOfCrashed()
  const unacknowledged = toFrame({ seq: 1000, text: '["gone",["a run"]]\n' })
  appendFileSync(join(dataDir, JOURNAL), tear(unacknowledged))

  const engine = await openEngine({ dataDir })
  onTestFinished(() => engine.close())

  expect(await engine.call('runs.list')).toHaveLength(20)
})

test.each([
  ['cut short', (bytes) => bytes.subarray(0, -30), ['firstSIGKILL']],
  ['zeros', (bytes) => bytes.fill(0, bytes.lastIndexOf('secondSIGKILL')), ['firstSIGKILL']],
  [
    'followed by zeros',
    (bytes) => Buffer.concat([bytes, Buffer.alloc(300)]),
    ['firstSIGKILL', 'secondSIGKILL'],
  ],
])('a log whose last write is %s opens, with all that came before', async (_name, tear, kept) => {
  const dataDir = copyOfCrashed()
  writeFileSync(join(dataDir, LOG), tear(readFileSync(join(dataDir, LOG))))

  const engine = await openEngine({ dataDir })
  onTestFinished(() => engine.close())

  const ids = (await engine.call('tasks.list')).map(({ id }) => id)
  expect(ids.filter((id) => id.endsWith('SIGKILL')).toSorted()).toEqual(kept)
})

test('in a folder that others may read, the files are private', async () => {
  const dataDir = tempFolder()
  chmodSync(dataDir, 0o755)
  const engine = await open({ dataDir })

  await engine.call('tasks.create', { executor: 'echo' })
  await engine.run({ executor: 'echo' })

  expect(filesIn(dataDir).map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o600, 0o600])
})

test('a journal that was taken over, and not yet removed at a crash, is not applied twice', async () => {
  const dataDir = copyOfCrashed()
  const read = async () => {
    const store = await DuckDbStore.open(join(dataDir, FILE))
    return collect(store.readJournal()).finally(() => store.close())
  }
  const first = await read()
  expect(filesIn(dataDir)).toEqual([join(dataDir, FILE)])

  cpSync(join(crashed.dataDir, JOURNAL), join(dataDir, JOURNAL))

  expect(await read()).toEqual(first)
})

test.runIf(process.platform === 'linux').each([
  ['a read-only folder', '.', 'Make the folder writable'],
  ['a new folder within a read-only one', 'new', 'as the data folder'],
])('%s is refused with advice, and stays as it is', async (_name, below, advice) => {
  const dataDir = copyOfCrashed()
  const before = contentsOf(dataDir)
  // Root would otherwise write all the same.
  const asOwner = process.getuid?.() === 0 ? ['setpriv', '--bounding-set=-dac_override'] : []
  const [program, ...args] = [...asOwner, process.execPath, command, 'serve', '--port', '0']
  chmodSync(dataDir, 0o500)

  const ran = await start(program, [...args, '--data-dir', join(dataDir, below)]).exited
  chmodSync(dataDir, 0o700)

  expect(ran).toMatchObject({
    code: expect.toSatisfy((code) => code > 0),
    stderr: expect.stringContaining(advice),
  })
  expect(contentsOf(dataDir) === before).toBe(true)
})
