// Holds what callers were told against what is stored, what was done and what was paid for.
import { text } from 'node:stream/consumers'
import { isDeepStrictEqual } from 'node:util'
import pLimit from 'p-limit'
import { faultsOf } from '../fuzz/replay/oracles.mjs'
import { PAID } from './orders.mjs'
import { SECONDS_PER_UNIT } from './program-events.mjs'

export const promises = {
  lost: 'acknowledged runs lost or wrong',
  repeated: 'finished steps or tasks repeated',
  paid: 'second paid submits',
  replay: 'generated programs with a wrong value, order or effect',
  gap: 'streams with a gap or a changed event',
  push: 'runs without their final push',
}

function programFault({ program, mark }, run, eventsOf) {
  const events = eventsOf(mark)
  const faults = faultsOf({
    program,
    events,
    run,
    wasStopped: true,
    secondsPerUnit: SECONDS_PER_UNIT,
  })
  return [...new Set(faults.map((fault) => fault.join(': ')))].join('; ')
}

function outcomeFault({ kind, mark }, run) {
  if (kind === 'program') return undefined
  if (kind === 'cancel') return run.status === 'cancelled' ? undefined : `it is ${run.status}`
  // A kill within a paid call leaves its outcome unknown, and the task says so.
  if (PAID.includes(kind) && run.error_type === 'interrupted') return undefined
  if (run.status !== 'completed') return `it is ${run.status}: ${run.error}`
  const isRight = kind === 'video' || JSON.stringify(run.result).includes(`${mark}"`)
  return isRight ? undefined : `its result is ${JSON.stringify(run.result)}`
}

async function artifactFault({ kind, mark }, run, core, video) {
  const id = run.result?.artifact_id
  if (!id) return undefined
  const content = await core.openArtifact(id).then(({ body }) => text(body), String)
  return content === (kind === 'video' ? video : mark) ? undefined : `its artifact is ${content}`
}

async function storedEvents(core, run_id) {
  const events = []
  for await (const event of core.subscribe(run_id)) events.push(event)
  return events
}

const isFinal = (push) =>
  push.final === true ||
  /COMPLETED|FAILED|CANCELED/.test((push.statusUpdate ?? push.task)?.status.state ?? '')

export const hasFinalPush = (pushes, { order }) => (pushes.get(order.mark) ?? []).some(isFinal)

async function checkOrder(told, { core, pushes, provider, eventsOf }, report) {
  const { order, run_ids, events, error } = told
  if (!hasFinalPush(pushes, told)) report('push', 'the receiver got none')
  if (events.some(({ seq }, index) => seq !== index + 1))
    report('gap', `it was told of ${events.map(({ seq }) => seq).join()}`)
  if (error) return report('lost', error)
  if (new Set(run_ids).size > 1) report('lost', `its key gave the runs ${run_ids.join(' and ')}`)
  const run = await core.handleStatus({ run_id: run_ids[0], include_tasks: false }).catch(String)
  if (typeof run === 'string') return report('lost', run)
  const replayFault = order.program && programFault(order, run, eventsOf)
  if (replayFault) report('replay', replayFault)
  const video = String(provider.video.content)
  const fault = outcomeFault(order, run) ?? (await artifactFault(order, run, core, video))
  if (fault) return report('lost', fault)
  if (!isDeepStrictEqual(await storedEvents(core, run.id), events))
    report('gap', 'the stored events differ from those it was told of')
}

/** The trace has the lines of all processes, in the order in which they were written. */
function readTrace(lines) {
  const begun = new Set()
  const done = new Set()
  const repeated = []
  let cutShort = 0
  for (const [verb, name] of lines.map((line) => line.split(' '))) {
    if (verb === 'done') done.add(name)
    if (verb !== 'begin') continue
    if (done.has(name)) repeated.push(name)
    else if (begun.has(name) && name.includes('/')) cutShort++
    begun.add(name)
  }
  return { repeated, cutShort }
}

function paidPrompts({ requests }) {
  return requests
    .filter(({ endpoint }) => endpoint === 'videos' || endpoint === 'chat')
    .map(({ body }) => /mark-\d+/.exec(JSON.stringify(body))[0])
}

/** Gives the broken promises by name, and counts which show that the kills did hit work. */
export async function check(evidence) {
  const { told, trace, provider } = evidence
  const broken = Object.fromEntries(Object.keys(promises).map((name) => [name, []]))
  const checkOne = (one) => {
    const { mark, kind, protocol } = one.order
    const subject = `${mark} (${kind}, ${protocol}, run ${one.run_ids[0]})`
    return checkOrder(one, evidence, (name, why) => void broken[name].push(`${subject}: ${why}`))
  }
  const inTurn = pLimit(32)
  await Promise.all(told.map((one) => inTurn(checkOne, one)))
  const { repeated, cutShort } = readTrace(trace)
  broken.repeated = repeated
  const paid = new Set()
  broken.paid = paidPrompts(provider).filter((mark) => paid.has(mark) || !paid.add(mark))
  const programs = told.filter(({ order }) => order.program)
  const hasCompleted = ({ events }) => events.at(-1)?.status === 'completed'
  const counts = {
    runs: told.length,
    events: told.reduce((sum, { events }) => sum + events.length, 0),
    'paid calls': paid.size,
    'generated programs': programs.length,
    'generated programs that completed': programs.filter(hasCompleted).length,
    'steps cut short and done again': cutShort,
    'paid tasks failed as interrupted': told.filter(
      ({ order, events }) => !order.program && events.at(-1)?.error_type === 'interrupted',
    ).length,
  }
  return { broken, counts }
}
