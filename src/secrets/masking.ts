// Credentials that callers write into a task are stored encrypted and shown as a mask.
import { cloneJson, isObject, setKey, type JsonObject } from '../core/json.js'
import { MASK, type Redactor } from './redactor.js'
import type { Vault } from './vault.js'

type Path = string[]
type Hidden = [Path, string][]

export type IsSecret = (path: Path, text: string) => boolean

const CREDENTIAL_NAME = /(^|_)(api_?key|password|secret|token)$/i

/** In params, top-level names such as `api_key` and `smtp_password` mark credentials. */
export function isCredentialParam(path: Path): boolean {
  return path.length === 1 && CREDENTIAL_NAME.test(path[0] ?? '')
}

/** Matches dotted paths without regard to case; `*` stands for any characters of one name. */
export function pathMatcher(patterns: readonly string[]): (path: Path) => boolean {
  const alternatives = patterns.map((pattern) =>
    pattern.replaceAll(/[^\w*]/g, (character) => `\\${character}`).replaceAll('*', '[^.]*'),
  )
  const expression = new RegExp(`^(?:${alternatives.join('|')})$`, 'i')
  return (path) => patterns.length > 0 && expression.test(path.join('.'))
}

function isContainer(value: unknown): value is JsonObject {
  return isObject(value) || Array.isArray(value)
}

function collect(value: unknown, path: Path, isSecret: IsSecret, hidden: Hidden): void {
  if (typeof value === 'string' && value !== '' && isSecret(path, value)) hidden.push([path, value])
  if (!isContainer(value)) return
  for (const key of Object.keys(value)) collect(value[key], [...path, key], isSecret, hidden)
}

export function findSecrets(value: JsonObject, isSecret: IsSecret): Hidden {
  const hidden: Hidden = []
  collect(value, [], isSecret, hidden)
  return hidden
}

function replaceAt(root: JsonObject, path: Path, change: (old: unknown) => unknown): void {
  let holder: unknown = root
  for (const key of path.slice(0, -1)) {
    holder = isContainer(holder) && Object.hasOwn(holder, key) ? holder[key] : undefined
  }
  const last = path.at(-1) ?? ''
  if (isContainer(holder) && Object.hasOwn(holder, last)) setKey(holder, last, change(holder[last]))
}

/** Gives the value with its secret strings masked, and those strings encrypted. */
export function mask<T extends JsonObject>(
  value: T,
  isSecret: IsSecret,
  vault: Vault,
): { masked: T; sealed?: string } {
  const hidden = findSecrets(value, isSecret)
  if (hidden.length === 0) return { masked: value }
  const masked = cloneJson(value)
  for (const [path] of hidden) replaceAt(masked, path, () => MASK)
  return { masked, sealed: vault.seal(hidden) }
}

export function secretsIn(sealed: string | undefined, vault: Vault): string[] {
  return sealed === undefined ? [] : vault.open<Hidden>(sealed).map(([, secret]) => secret)
}

/** Puts the secrets back wherever the mask still stands, and tells the redactor about them. */
export function unmask<T extends JsonObject>(
  masked: T,
  sealed: string | undefined,
  vault: Vault,
  redactor?: Redactor,
): T {
  if (sealed === undefined) return masked
  const value = cloneJson(masked)
  for (const [path, secret] of vault.open<Hidden>(sealed)) {
    replaceAt(value, path, (old) => (old === MASK ? secret : old))
    redactor?.add(secret)
  }
  return value
}
