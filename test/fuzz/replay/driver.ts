// Takes a program to its end: answers its questions, kills or cancels it, and resumes it.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { seeded } from '../../support/seeded.mjs'
import { openHost } from './hosts.js'
import { attemptsFor } from './program.mjs'

const FINAL_ERRORS = ['interrupted', 'replay_mismatch']

export interface Plan {
  /** Decides how long each piece of work takes, and which question is answered next. */
  timing: number
  recovery: 'retry' | 'resume'
  /** Each one happens when the program has recorded that many events. */
  stops: { kind: 'kill' | 'cancel'; afterEvents: number }[]
}

export async function openDriver() {
  let world
  const host = await openHost(() => world)

  return async function drive(program, { timing, recovery, stops }: Plan) {
    await host.reset()
    const { below, pick } = seeded(timing)
    const events: { type: string; place: string }[] = []
    const due = new Set<string>()
    let wasStopped = false
    let wake = () => {}

    world = {
      secondsPerUnit: 1,
      tries: (at) => events.filter(({ type, place }) => type === 'began' && place === at).length,
      record(event) {
        events.push(JSON.parse(JSON.stringify(event)))
        for (const { kind } of stops.filter(({ afterEvents }) => afterEvents === events.length)) {
          if (kind === 'kill') host.kill()
          wasStopped = true
          due.add(kind)
          wake()
        }
      },
      async pause() {
        for (let turns = pick([0, 0, 1, 2, 5, 12]); turns > 0; turns--) await nextTurn()
        // Time passes during some work, so that a sleep can end while a step is running.
        if (below(6) > 0) return
        host.engine.clock.advance(1)
        for (let turns = below(12); turns > 0; turns--) await nextTurn()
      },
    }

    /** A conflict means that the run or the question has ended meanwhile. */
    const callUnlessLate = (operation, params) =>
      host.engine.call(operation, params).catch((error) => {
        if (error.code !== 'conflict') throw error
      })

    async function finish(run_id: string) {
      for (;;) {
        if (due.delete('kill')) await host.restart()
        else if (due.delete('cancel')) await callUnlessLate('runs.cancel', { run_id })
        else {
          const stopped = new Promise<undefined>((resolve) => (wake = () => resolve(undefined)))
          const run = await Promise.race([host.engine.finish(run_id), stopped])
          if (!run || due.size > 0) continue
          if (run.completed_at !== null || run.input_requests.length === 0) return run
          const { task_id, name, prompt } = pick(run.input_requests)
          await callUnlessLate('tasks.input', { run_id, task_id, name, value: prompt })
          if (below(3) === 0) host.engine.clock.advance(2)
        }
      }
    }

    const max_attempts = attemptsFor(program)
    const retry = recovery === 'retry' ? { max_attempts, initial_delay: 0 } : undefined
    const tasks = [{ executor: 'program', inputs: { program }, retry }]
    let run = await finish((await host.engine.handleExecute({ tasks })).run_id)
    for (let resumes = 0; resumes < max_attempts; resumes++) {
      const hasFailed = run.status === 'failed' && !FINAL_ERRORS.includes(run.error_type ?? '')
      if (run.status !== 'cancelled' && !(hasFailed && recovery === 'resume')) break
      run = await finish((await host.engine.call('runs.resume', { run_id: run.id })).run_id)
    }
    // The losers of a race may still be running, and must not disturb the next program.
    stops = []
    if (due.has('kill')) await host.restart()
    return { program, events: [...events], run, wasStopped, secondsPerUnit: 1 }
  }
}
