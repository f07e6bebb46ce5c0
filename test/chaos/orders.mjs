// The mixed load. Each order has a mark of its own, which must come back in its result.
import * as fc from 'fast-check'
import { attemptsFor, layOut } from '../fuzz/replay/program.mjs'
import { shapes } from '../fuzz/replay/shapes.mjs'

function tree(mark, { below }) {
  const branches = Array.from({ length: 2 + below(6) }, (_, index) => ({
    name: `branch${index}`,
    executor: 'mark',
    inputs: { mark: '${tasks.first.output.mark}', ms: below(150) },
  }))
  const join = {
    name: 'join',
    executor: 'mark',
    inputs: { mark: '${tasks.branch0.output.mark}' },
    dependencies: branches.map(({ name }) => name),
  }
  return [{ name: 'first', executor: 'mark', inputs: { mark, ms: below(50) } }, ...branches, join]
}

const one = (executor, inputs, more) => [{ executor, inputs, ...more }]

function generated(mark, { below }) {
  const [shape] = fc.sample(fc.noBias(shapes), { seed: below(2 ** 31), numRuns: 1 })
  const program = layOut(shape)
  const retry = { max_attempts: attemptsFor(program), initial_delay: 0 }
  return one('program', { mark, program }, { retry })
}

const kinds = {
  tree,
  // Large enough that the journal is compacted and the log checkpointed while kills fall.
  bulky: (mark, { below }) => one('mark', { mark, ballast: 'x'.repeat(below(200_000)) }),
  steps: (mark, { below }) => one('stepper', { mark, steps: 2 + below(5), ms: below(40) }),
  retry: (mark) => one('flaky', { mark }, { retry: { max_attempts: 3, initial_delay: 0.05 } }),
  ask: () => one('asker', {}),
  spawn: (mark, { below }) => one('spawner', { mark, width: 1 + below(5) }),
  artifact: (mark) => one('saver', { mark }),
  program: generated,
  cancel: () => one('sleeper', {}),
  chat: (mark) => one('llm_executor', { model: 'openai/gpt-4o', prompt: mark }),
  video: (mark) =>
    one('video_executor', { model: 'google/veo-3.1-fast', prompt: mark, poll_interval: 0.1 }),
}

export const PAID = ['chat', 'video']

/** The kinds take turns, so that even a short round has all of them. */
export function orderNumber(number, random) {
  const [kind, tasksOf] = Object.entries(kinds)[number % Object.keys(kinds).length]
  const mark = `mark-${number}`
  const tasks = tasksOf(mark, random)
  const { program } = tasks[0].inputs
  return { kind, mark, tasks, program, protocol: random.pick(['jsonrpc', 'a2a']) }
}
