import { expect, test } from 'vitest'
import { TaskBuilder } from '../../src/index.js'
import { byKey, echo, open } from '../support/engines.js'
import { fixture, repo, tempFolder } from '../support/folders.js'
import { onPostgres } from '../support/postgres.js'
import { start } from '../support/processes.js'

test.skipIf(onPostgres)('wrong, unknown and missing inputs fail to compile', async () => {
  const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', skipLibCheck: true }
  const project = tempFolder({
    'tsconfig.json': JSON.stringify({ compilerOptions, files: [fixture('builder-types.ts')] }),
  })

  const compiled = await start(process.execPath, [
    `${repo}/node_modules/typescript/bin/tsc`,
    '-p',
    project,
  ]).exited

  expect(compiled).toMatchObject({ code: 0, stdout: '' })
})

test('a builder runs its task after all that it names, each once', async () => {
  const engine = await open()
  const source = TaskBuilder.of('echo').withName('the source').withInput('n', 1)
  const shaky = TaskBuilder.of('fail').withRetry({ max_attempts: 2 })
  const middle = TaskBuilder.of(echo)
    .withInput('all', [source.output()])
    .withPriority(0)
    .withTimeout(60)

  const run = await TaskBuilder.of(echo)
    .withName('last')
    .withUser('ada')
    .withInputs({
      text: '${params.p}',
      filled: TaskBuilder.template('${params.p}'),
      middle: middle.output(),
    })
    .dependsOn(source)
    .dependsOn(shaky, { required: false })
    .with({ labels: { by: 'builder' } })
    .execute(engine, { params: { p: 2 } })

  expect(run).toMatchObject({ status: 'completed', task_count: 5, user_id: 'ada' })
  expect(run.result).toMatchObject({
    text: '${params.p}',
    filled: 2,
    middle: { all: [{ n: 1 }] },
    'the source': { n: 1 },
  })
  expect(byKey(run).last.labels).toEqual({ by: 'builder' })
})

test('tasks with an id or a key of their own pass on and give their results', async () => {
  const source = TaskBuilder.of(echo).with({ key: 'k' }).withName('Source').withInput('n', 1)
  const last = TaskBuilder.of(echo).with({ id: 'a' }).withInput('got', source.output())

  expect((await last.execute(await open())).result).toMatchObject({ got: { n: 1 } })
})
