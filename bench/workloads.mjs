// The workloads. Each takes a system, and gives one number. Tasks do nothing, so what is measured
// is the cost of the machinery: queueing, storing and telling the submitter.

import { setTimeout as delay } from 'node:timers/promises'
import { median, medianMs, timed } from './figures.mjs'

/** Calls a second, from 64 callers that each wait for their answer, after two seconds of warming up. */
export async function throughput(call, seconds) {
  let done = 0
  const callFor = (ms) => {
    const end = performance.now() + ms
    const caller = async () => {
      for (; performance.now() < end; done++) await call()
    }
    done = 0
    return Promise.all(Array.from({ length: 64 }, caller))
  }
  await callFor(2000)
  const ms = await timed(() => callFor(seconds * 1000))
  return done / (ms / 1000)
}

async function warmMedianMs(work) {
  await medianMs(3, work)
  return medianMs(11, work)
}

const rateOf = (method, title, unit = 'calls/s') => ({
  title,
  unit,
  higherIsBetter: true,
  measure: (system, seconds) => throughput(system[method], seconds),
})

export const workloads = {
  W1: rateOf('single', '64 submitters, each waiting for its one-task run', 'tasks/s'),
  W2: {
    title: 'a chain of 200',
    unit: 'ms/step',
    measure: async (system) => (await warmMedianMs(() => system.chain(200))) / 200,
  },
  W3: {
    title: '1,000 in parallel, then a join',
    unit: 'ms',
    measure: (system) => warmMedianMs(() => system.fanOut(1000)),
  },
  W4: {
    title: 'one task on an idle system',
    unit: 'ms',
    async measure(system) {
      const samples = []
      for (let i = 0; i < 101; i++) {
        await delay(10)
        samples.push(await timed(() => system.single()))
      }
      return median(samples)
    },
  },
  W5: {
    title: '200 steps of one task',
    unit: 'ms/step',
    measure: async (system) => (await warmMedianMs(() => system.steps(200))) / 200,
  },
  A2A: rateOf('a2a', 'SendMessage, 64 clients'),
  MCP2025: rateOf('mcp2025', 'a tool call in a session, 64 clients'),
  MCP2026: rateOf('mcp2026', 'a tool call without one, 64 clients'),
}
