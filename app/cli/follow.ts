// Shows a run until it ends, and asks its questions of whoever sits at the terminal.
import { createInterface } from 'node:readline/promises'
import type { Core } from '../../src/core/core.js'
import { ApflowError } from '../../src/core/errors.js'
import type { InputRequest, Run } from '../../src/core/model/run.js'
import { typedValue } from '../../src/core/typed-text.js'
import { exitCodes } from './exit.js'
import { writeOutput } from './output-file.js'
import { asJson, wantsJson, type OutputFlags } from './output.js'
import type { Session } from './reach.js'
import { lineDisplay, silentDisplay, treeDisplay, type Display } from './run-display.js'
import { plain } from './terminal-text.js'
import { writeArtifacts } from './write-artifacts.js'

export interface FollowFlags extends OutputFlags {
  artifacts?: string
  output?: string
}

/** Asks until an answer is taken. Says whether one was; Ctrl-C and Ctrl-D give up. */
async function askPerson(
  core: Core,
  { task_id, name, prompt, schema }: InputRequest,
): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr })
  const closed = new Promise<undefined>((resolve) =>
    terminal.once('close', () => resolve(undefined)),
  )
  const hint =
    schema?.type === 'boolean'
      ? ' (yes/no)'
      : schema && schema.type !== 'string'
        ? ` ${JSON.stringify(schema)}`
        : ''
  try {
    for (;;) {
      const text = await Promise.race([
        terminal.question(`${plain(prompt + hint)} `).catch(() => undefined),
        closed,
      ])
      if (text === undefined) return false
      try {
        await core.call('tasks.input', { task_id, name, value: typedValue(text, schema) })
        return true
      } catch (error) {
        if (!(error instanceof ApflowError)) throw error
        console.error(error.message)
        // Someone else has answered, or the time is up.
        if (error.code !== 'invalid_params') return true
      }
    }
  } finally {
    terminal.close()
  }
}

/** Follows the run until it ends, or asks something that nobody is here to answer. */
async function watch(core: Core, run_id: string, display: Display, canAsk: boolean): Promise<Run> {
  for await (const event of core.subscribe(run_id)) {
    display.event(event)
    if (event.type !== 'input_required') continue
    const run = await core.handleStatus({ run_id })
    const request = run.input_requests.find(
      ({ task_id, name }) => task_id === event.task_id && name === event.name,
    )
    if (!request) continue
    if (!canAsk) return run
    display.settle(run)
    if (!(await askPerson(core, request))) await core.call('runs.cancel', { run_id })
  }
  return core.handleStatus({ run_id })
}

function exitCodeOf({ status }: Run): number {
  return status === 'pending' || status === 'in_progress' ? exitCodes.waiting : exitCodes[status]
}

function explain({ id, status, error, input_requests: [request] }: Run): string | undefined {
  if (!request) return error === null ? undefined : `Run ${id} ${status}: ${error}`
  return `Run ${id} waits for an answer: ${request.prompt} Give it with: apflow runs answer ${id} <value>`
}

/** Gives the exit code. Only a command that `owns` the run asks its questions, and cancels it on giving up. */
export async function follow(
  { core, out }: Session,
  run_id: string,
  flags: FollowFlags,
  { owns = true } = {},
): Promise<number> {
  const { isTTY } = process.stderr
  const progress = isTTY ? treeDisplay(() => core.handleStatus({ run_id })) : lineDisplay
  const display = wantsJson(flags) ? silentDisplay : progress
  const ended = await watch(core, run_id, display, owns && isTTY && process.stdin.isTTY)
  display.settle(ended)
  if (flags.artifacts !== undefined) await writeArtifacts(core, ended, flags.artifacts)
  const problem = explain(ended)
  if (problem) console.error(plain(problem))
  if (!wantsJson(flags) && ended.status !== 'completed') return exitCodeOf(ended)
  const text = asJson(wantsJson(flags) ? ended : ended.result)
  const { output } = flags
  await (output === undefined
    ? out(text)
    : writeOutput(output, text, `The result is in run ${run_id}.`))
  return exitCodeOf(ended)
}
