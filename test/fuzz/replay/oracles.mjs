// Checks the recorded events of one run against what the engine promises. It knows no engine code.
import { isDeepStrictEqual } from 'node:util'
import { isCall, isRace, isWithin, nodesOf, traitsOf } from './program.mjs'

const show = (value) => JSON.stringify(value)

/** Indexes the events. A scope lists the outcomes that it saw before its attempt ended. */
function historyOf({ program, events, ...rest }) {
  const nodes = new Map(nodesOf(program).map((node) => [node.place, node]))
  const ofType = (type) => events.filter((event) => event.type === type)
  const at = (type, place) => ofType(type).filter((event) => event.place === place)
  const seen = ofType('saw').filter(({ isLate }) => !isLate)
  const scopes = ofType('scope').map((event) => ({
    ...event,
    index: events.indexOf(event),
    seen: seen.filter(({ scope }) => scope === event.scope),
  }))
  const effectsAt = (place) => at('produced', place).filter(({ outcome }) => !outcome.error)
  return {
    ...rest,
    ...traitsOf(program),
    program,
    events,
    nodes,
    ofType,
    at,
    seen,
    scopes,
    effectsAt,
  }
}

function isOwnOutcome({ at }, node, outcome) {
  const { kind, place, parts } = node
  const isIn = (events) => events.some((event) => isDeepStrictEqual(event.outcome, outcome))
  if (kind === 'sleep') return outcome.value === null
  if (kind === 'ask') return outcome.value === place
  if (kind !== 'spawn') return isIn(at('produced', place))
  if (!outcome.error) return isIn(at('returned', parts[0].place))
  const { error_type = '' } = outcome.error
  return !error_type.startsWith('p.') || isWithin(error_type, place)
}

/**
 * After a repeated failure, the next call of the same name looks like the next item of a batch. Only
 * the number of calls shows that it was not. Likewise, a branch that is busy outside steps is unknown
 * until it makes its call. In both cases the mismatch is reported after another call has returned.
 */
function wasNoticedLate(history) {
  const { run, continuesAfterFailures, hasUnorderedWork } = history
  const isUnknowable = continuesAfterFailures || hasUnorderedWork
  const wasStopped = ['replay_mismatch', 'interrupted'].includes(run.error_type)
  return wasStopped && isUnknowable && mayMismatch(history)
}

function* callsGetTheirOwnOutcomes(history) {
  if (wasNoticedLate(history)) return
  for (const { place, outcome } of history.seen) {
    const node = history.nodes.get(place)
    if (!isCall(node) || isOwnOutcome(history, node, outcome)) continue
    const isOwnError = isWithin(outcome.error?.error_type ?? '', place)
    yield [isOwnError ? 'changed error' : 'foreign outcome', `${place} got ${show(outcome)}`]
  }
}

function* sleepsLastTheirTime(history) {
  if (wasNoticedLate(history)) return
  const { seen, nodes, at, secondsPerUnit } = history
  for (const { place, time } of seen) {
    const { kind, seconds } = nodes.get(place)
    if (kind !== 'sleep') continue
    const slept = time - at('called', place)[0].time
    if (slept < Math.round(seconds * secondsPerUnit * 1000))
      yield ['foreign outcome', `${place} woke after ${slept} ms`]
  }
}

function* finishedWorkIsNotRepeated(history) {
  if (wasNoticedLate(history)) return
  const { events } = history
  const finished = new Set()
  for (const { type, place, outcome, isLate } of events) {
    if (type === 'saw' && !isLate && !outcome.error) finished.add(place)
    if (type === 'began' && finished.has(place)) yield ['repeated work', `${place} ran again`]
  }
}

function* paymentsAreMadeOnce({ nodes, effectsAt, throwsOwnErrors }) {
  for (const node of nodes.values()) {
    if (node.once && effectsAt(node.place).length > 1)
      yield ['second payment', `${node.place} took effect twice`]
    // An error that is linked to no step makes the engine try caught failures again.
    if (node.kind !== 'fallback' || throwsOwnErrors) continue
    const paid = nodesOf(node).filter(({ once, place }) => once && effectsAt(place).length > 0)
    if (paid.length > 1)
      yield ['both ways paid', `${node.place} paid its first way and its fallback`]
  }
}

function* stepsRetryThemselves({ seen, nodes, wasStopped }) {
  for (const { place, outcome } of seen) {
    const { kind, retries, parts } = nodes.get(place)
    if (kind === 'step' && retries && !parts && outcome.error && !wasStopped)
      yield ['step not retried', `${place} threw although it had tries left`]
  }
}

/** What a later pass through the same scope has to see first. */
function bindingOutcomes(history, earlier, later) {
  const { nodes, wasStopped, events } = history
  const isStep = ({ place }) => nodes.get(place).kind === 'step'
  // A crash may lose the end of a wait, unless the outcome of a step was stored after it.
  const durable = wasStopped
    ? earlier.seen.slice(0, earlier.seen.findLastIndex(isStep) + 1)
    : earlier.seen
  // A failure that stayed through a retry takes its try once the executor throws because of it.
  const hasThrown = events
    .slice(earlier.index, later.index)
    .some(({ type, attemptId }) => type === 'threw' && attemptId === earlier.attemptId)
  const keepsFailures = earlier.attemptId === later.attemptId && !hasThrown
  const firstFailure = durable.findIndex(({ outcome }) => outcome.error)
  return keepsFailures || firstFailure < 0 ? durable : durable.slice(0, firstFailure)
}

function* replaysSeeTheSameOrder(history) {
  if (history.hasUnorderedWork) return
  for (const [index, later] of history.scopes.entries()) {
    const isSame = ({ place, isTask }) => place === later.place && isTask === later.isTask
    for (const earlier of history.scopes.slice(0, index).filter(isSame)) {
      const binding = bindingOutcomes(history, earlier, later).slice(0, later.seen.length)
      const position = binding.findIndex(
        ({ place, outcome }, at) =>
          place !== later.seen[at].place || !isDeepStrictEqual(outcome, later.seen[at].outcome),
      )
      if (position < 0) continue
      const [first, second] = [binding[position], later.seen[position]]
      if (first.place !== second.place)
        yield ['changed order', `a replay saw ${second.place} where ${first.place} had come`]
      else
        yield [
          'changed outcome',
          `${first.place} gave ${show(first.outcome)}, and then ${show(second.outcome)}`,
        ]
    }
  }
}

/** This also holds across a retry, as long as nothing within the race has failed. */
function* racesKeepTheirWinners({ nodes, seen, ofType, wasStopped, hasUnorderedWork }) {
  if (wasStopped || hasUnorderedWork) return
  const failed = [...ofType('saw'), ...ofType('produced')].filter(({ outcome }) => outcome.error)
  for (const race of [...nodes.values()].filter(isRace)) {
    if (failed.some(({ place }) => isWithin(place, race.place))) continue
    const ends = seen.filter(({ place }) => place === race.place)
    const winners = new Set(ends.map(({ outcome }) => outcome.value.winner))
    if (winners.size > 1) yield ['changed winner', `${race.place} was won by ${show([...winners])}`]
  }
}

function mayBeInterrupted({ wasStopped, ofType, seen, nodes }) {
  const isAnswered = (call) =>
    seen.some(({ place, scope }) => place === call.place && scope === call.scope)
  const isOpenPayment = (call) => nodes.get(call.place).once && !isAnswered(call)
  return wasStopped && ofType('called').some(isOpenPayment)
}

function mayMismatch({ repeatsNames, hasUnorderedWork, scopes, ofType }) {
  const wasRetried = scopes.some((one) =>
    scopes.some((other) => one.place === other.place && one.attemptId !== other.attemptId),
  )
  const hasFailed = ofType('produced').some(({ outcome }) => outcome.error)
  return repeatsNames && (hasUnorderedWork || (wasRetried && hasFailed))
}

function* theRunEndsAsPromised(history) {
  const { run, program, at, throwsOwnErrors, hasLastingFailures } = history
  const ending = `it is ${run.status}: ${run.error_type}: ${run.error}`
  if (run.status === 'completed') {
    const isResult = ({ outcome }) => isDeepStrictEqual(outcome, run.result)
    if (!at('returned', program.place).some(isResult))
      yield ['foreign outcome', `the run's result is ${show(run.result)}`]
  } else if (run.error_type === 'interrupted') {
    if (!mayBeInterrupted(history)) yield ['needless interruption', ending]
  } else if (run.error_type === 'replay_mismatch') {
    if (!mayMismatch(history)) yield ['needless mismatch', ending]
  } else {
    // The search for the cause of an unlinked error may stop at a failure that never goes away.
    const mayFail = run.status === 'failed' && throwsOwnErrors && hasLastingFailures
    if (!mayFail) yield ['not completed', ending]
  }
}

const oracles = [
  callsGetTheirOwnOutcomes,
  sleepsLastTheirTime,
  finishedWorkIsNotRepeated,
  paymentsAreMadeOnce,
  stepsRetryThemselves,
  replaysSeeTheSameOrder,
  racesKeepTheirWinners,
  theRunEndsAsPromised,
]

/**
 * Takes `{ program, events, run, wasStopped, secondsPerUnit }` and gives a list of `[kind, detail]`.
 * `wasStopped` says that a kill or a cancel may have hit the run.
 */
export function faultsOf(evidence) {
  const history = historyOf(evidence)
  return oracles.flatMap((oracle) => [...oracle(history)])
}

/** The result and the places that took effect, without the numbers of tries. */
function summaryOf(evidence) {
  const { nodes, effectsAt, run } = historyOf(evidence)
  const effects = [...nodes.keys()].filter(
    (place) => !place.endsWith('detour') && effectsAt(place).length > 0,
  )
  const withoutSerials = (key, value) => (key === 'serial' ? undefined : value)
  return JSON.parse(JSON.stringify({ result: run.result, effects }, withoutSerials))
}

/** Whether two runs of a program must agree, since neither timing nor luck decides its result. */
export function areComparable(straight, disturbed) {
  const haveCompleted = [straight, disturbed].every(({ run }) => run.status === 'completed')
  return haveCompleted && traitsOf(straight.program).hasOneResult
}

export function differencesOf(straight, disturbed) {
  if (!areComparable(straight, disturbed)) return []
  const [wanted, got] = [straight, disturbed].map(summaryOf)
  if (isDeepStrictEqual(wanted, got)) return []
  return [['differs from the straight run', `wanted ${show(wanted)}, got ${show(got)}`]]
}
