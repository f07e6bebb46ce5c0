// A program is a JSON tree. Each node has a place, such as "p.0.2", and runs at most once in a pass.
import { ALWAYS } from './shapes.mjs'

const CALLS = ['step', 'sleep', 'poll', 'ask', 'spawn']
const NOT_IN_STEPS = ['sleep', 'poll', 'ask', 'spawn']

export const isCall = ({ kind }) => CALLS.includes(kind)
export const isRace = ({ mode }) => mode === 'race' || mode === 'any'
export const isWithin = (place, outer) => place === outer || place.startsWith(`${outer}.`)

/** The node and all nodes below it. */
export function nodesOf(node) {
  const below = [node.before, ...(node.parts ?? [])].filter(Boolean)
  return [node, ...below.flatMap(nodesOf)]
}

const step = (name, more) => ({ kind: 'step', name, failures: 0, errorClass: 'Error', ...more })

/** Unrolls loops, and replaces what is not allowed at this position with a plain step. */
function expand(shape, { inStep, inRace }) {
  const { kind, name, body, count, ...fields } = shape
  if (inStep && NOT_IN_STEPS.includes(kind)) return step(name)
  // No engine could replay a race that work outside steps decides.
  if (inRace && kind === 'outside') return step('a')
  if (kind === 'fanOut') return { ...fields, kind: 'parallel', parts: Array(count).fill(body) }
  if (kind === 'loop')
    return { kind: shape.isBatch ? 'batch' : 'sequence', parts: Array(count).fill(body) }
  if (kind === 'fallback') {
    const payment = step(name, { once: true, failures: shape.failures })
    const first = shape.inChild && !inStep ? { kind: 'spawn', name, body: payment } : payment
    return { kind, parts: [first, step('b', { once: true })] }
  }
  return { kind, ...(name && { name }), ...fields, ...(body && { parts: [body] }) }
}

export function layOut({ parts, hasDistinctNames }) {
  const used = new Set()
  function nameAt(place, wanted) {
    const name = hasDistinctNames && used.has(wanted) ? `${wanted} at ${place}` : wanted
    used.add(name)
    return name
  }
  function visit(shape, place, position) {
    const node = { place, ...expand(shape, position) }
    if (node.name) node.name = nameAt(place, node.name)
    const inner = {
      inStep: position.inStep || node.kind === 'step',
      inRace: position.inRace || isRace(node),
    }
    if (node.parts)
      node.parts = node.parts.map((part, index) => visit(part, `${place}.${index}`, inner))
    return node
  }
  return visit({ kind: 'sequence', parts }, 'p', {})
}

/** The nodes that are not below a node of one of these kinds. */
function nodesOutside(kinds, node) {
  const parts = kinds.includes(node.kind) ? [] : (node.parts ?? [])
  return [node, ...parts.flatMap((part) => nodesOutside(kinds, part))]
}

/** A copy that sleeps, or fails its first attempt, before one of its nodes. Its result is the same. */
export function withDetour(program, kind, point) {
  const copy = structuredClone(program)
  const candidates = nodesOutside(kind === 'wait' ? ['step'] : ['step', 'spawn'], copy)
  const node = candidates[point % candidates.length]
  const place = `${node.place}.detour`
  node.before =
    kind === 'wait'
      ? { place, kind: 'sleep', name: place, seconds: 2 }
      : { place, ...step(place, { failures: 1, endsAttempt: true }) }
  return copy
}

const failsForAWhile = ({ failures, retries, parts }) =>
  failures > 0 && failures < ALWAYS && !(retries && !parts)

const keepsErrors = ({ kind, mode, handling }) =>
  kind === 'fallback' || mode === 'allSettled' || handling === 'inspect'

/** The properties of a program that decide what the engine promises for it. */
export function traitsOf(program) {
  const nodes = nodesOf(program)
  const names = nodes.filter(isCall).map(({ name }) => name)
  const has = (kind) => nodes.some((node) => node.kind === kind)
  const dependsOnTries = (node) => keepsErrors(node) && nodesOf(node).some(failsForAWhile)
  return {
    repeatsNames: new Set(names).size < names.length,
    hasUnorderedWork: has('outside') && has('parallel'),
    continuesAfterFailures: has('batch'),
    throwsOwnErrors: nodes.some(
      ({ handling, parts, failures }) => handling === 'replace' || (parts && failures > 1),
    ),
    hasLastingFailures: nodes.some(({ failures }) => failures === ALWAYS),
    hasOneResult: !nodes.some((node) => isRace(node) || dependsOnTries(node)),
  }
}

/** Every attempt gets past at least one planned failure, and a search for a cause needs a few more. */
export function attemptsFor(program) {
  const failures = nodesOf(program).map((node) => Math.min(node.failures ?? 0, 2))
  return failures.reduce((sum, count) => sum + count, 4)
}

/** The program as indented lines, for the report of a failed test. */
export function outline({ place, kind, parts = [], before, ...fields }, indent = '') {
  const details = Object.entries(fields)
    .filter(([, value]) => value && value !== 'Error')
    .map(([field, value]) => (value === true ? field : `${field}=${JSON.stringify(value)}`))
  return [
    ...(before ? [outline(before, indent)] : []),
    `${indent}${[place, kind, ...details].join(' ')}`,
    ...parts.map((part) => outline(part, `${indent}  `)),
  ].join('\n')
}
