// How a setting or a flag is read from text. A message completes the sentence "NAME must be …".
import { z } from 'zod'
import { invalid } from '../../src/core/errors.js'

export type Kind<Value> = z.ZodType<Value, string>

function kind<Value>(expected: string, read: (text: string) => Value | undefined): Kind<Value> {
  return z.string().transform((given, context) => {
    const value = read(given.trim())
    if (value !== undefined) return value
    context.addIssue(expected)
    return z.NEVER
  })
}

/** With `isSecret`, a refusal does not repeat the text. */
export function readAs<Value>(
  of: Kind<Value>,
  name: string,
  given: string,
  isSecret = false,
): Value {
  const parsed = of.safeParse(given)
  if (parsed.success) return parsed.data
  const seen = isSecret ? '' : `, not "${given}"`
  throw invalid(`${name} must be ${parsed.error.issues[0]?.message}${seen}.`)
}

export const text = kind('text', (given) => given)

/** Read from a file, it is relative to that file's project. */
export const path = kind('a path', (given) => given)

export const longSecret = kind('at least 16 characters long', (given) =>
  given.length >= 16 ? given : undefined,
)

export const yesOrNo = kind('1 or 0', (given) => {
  if (/^(1|true|yes|on)$/i.test(given)) return true
  return /^(0|false|no|off)$/i.test(given) ? false : undefined
})

export function number(min: number, max = Infinity, pattern = /^\d*\.?\d+$/): Kind<number> {
  const range = max === Infinity ? `of at least ${min}` : `from ${min} to ${max}`
  return kind(`a number ${range}`, (given) => {
    const value = pattern.test(given) ? Number(given) : NaN
    return value >= min && value <= max ? value : undefined
  })
}

export function whole(min: number, max = Infinity): Kind<number> {
  return number(min, max, /^\d{1,15}$/)
}

export function oneOf<const Word extends string>(
  words: readonly Word[],
  synonyms: Record<string, Word> = {},
): Kind<Word> {
  const known = new Map([
    ...words.map((word) => [word.toLowerCase(), word] as const),
    ...Object.entries(synonyms),
  ])
  return kind(`one of ${words.join(', ')}`, (given) => known.get(given.toLowerCase()))
}

export const url = kind('a URL that starts with http:// or https://', (given) =>
  /^https?:\/\/\S+$/i.test(given) && URL.canParse(given) ? given.replace(/\/+$/, '') : undefined,
)

export const origin = kind('an origin such as https://app.example.com', (given) => {
  if (given === '*') return given
  const isOrigin = /^https?:\/\/[^/\s*]+\/?$/i.test(given) && URL.canParse(given)
  return isOrigin ? new URL(given).origin : undefined
})

export const rate = kind('a count and its seconds, such as 100/60', (given) => {
  const [, limit = 0, per = 0] = (/^(\d+)\/(\d*\.?\d+)$/.exec(given) ?? []).map(Number)
  return limit >= 1 && per > 0 ? { limit, per } : undefined
})

export const price = kind('two prices', (given) => {
  const [, input, output] = (/^(\d*\.?\d+)\/(\d*\.?\d+)$/.exec(given) ?? []).map(Number)
  return input === undefined || output === undefined ? undefined : { input, output }
})

/** Takes the brackets off what is written as a JSON list. */
const unbracketed = z
  .string()
  .transform((given) => given.replaceAll(/^\s*\[(\s*["'].*|\s*)\]\s*$/gs, '$1'))

/** Separated by commas or spaces, or written as a JSON list. */
export function listOf<Item>(item: Kind<Item>): Kind<Item[]> {
  return unbracketed
    .transform((given) => given.split(/[\s,"']+/).filter(Boolean))
    .pipe(z.array(item))
}

/** A path may hold spaces, so one separates these only where another path plainly starts. */
export const paths: Kind<string[]> = unbracketed.transform((given) =>
  given
    .split(/[,\n]|\s(?=["']?(?:\.{0,2}\/|[a-z]:\\))/i)
    .map((item) => item.trim().replace(/^(["'])(.*)\1$/, '$2'))
    .filter(Boolean),
)

export function pairsOf<Value>(value: Kind<Value>, example: string): Kind<Record<string, Value>> {
  const pair = kind(`a list like ${example}`, (given) => {
    const [, name, rest = ''] = /^(.+)=(.+)$/.exec(given) ?? []
    const parsed = value.safeParse(rest)
    return name !== undefined && parsed.success ? ([name, parsed.data] as const) : undefined
  })
  return listOf(pair).transform((pairs) => Object.fromEntries(pairs))
}

/** `none` keeps to the data folder where DATABASE_URL is meant for another program. */
export const databaseUrl = kind('a URL that starts with postgresql://, or none', (given) =>
  /^(postgres(ql)?(\+\w+)?:\/\/.*|none)$/is.test(given) ? given : undefined,
)

function labelValue(given = 'true'): string | number | boolean {
  if (given === 'true' || given === 'false') return given === 'true'
  return String(Number(given)) === given && Number.isFinite(Number(given)) ? Number(given) : given
}

const label = kind('a list like gpu,memory_gb=32,zone=eu', (given) => {
  const [, name, value] = /^([\w./-]+)(?:=(.+))?$/.exec(given) ?? []
  return name === undefined ? undefined : ([name, labelValue(value)] as const)
})

export const labels = listOf(label).transform((pairs) => Object.fromEntries(pairs))

export const dockerHost = kind(
  'a socket such as unix:///var/run/docker.sock, or tcp://host:2375',
  (given) => (/^(unix|npipe|tcp|http):\/\/\S+$/.test(given) ? given.replace(/\/$/, '') : undefined),
)

export const brokerUrl = kind(
  'a URL that starts with mqtt://, mqtts://, ws:// or wss://',
  (given) => (/^(mqtt|ws)s?:\/\/\S+$/.test(given) && URL.canParse(given) ? given : undefined),
)
