// Inputs that several executors share.
import { z } from 'zod'

/** A template that stands alone keeps its type, and YAML makes a number of 8080. */
export const word = z.union([z.string(), z.number(), z.boolean()]).transform(String)

export const headersInput = z.record(z.string(), word).default({}).describe('HTTP headers.')
export const headerCredentials = [
  'headers.*authorization',
  'headers.cookie',
  'headers.*api*key',
  'headers.*-token',
]

export const envInput = z
  .record(z.string().regex(/^[A-Za-z_]\w*$/, 'Must be the name of a variable'), word)
  .default({})
  .describe('Environment variables.')
export const envCredentials = ['env.*password*', 'env.*secret*', 'env.*token', 'env.*key']

export const portInput = z.coerce.number<number | string>().int().min(1).max(65_535)

export function timeoutInput(seconds: number): z.ZodDefault<z.ZodNumber> {
  return z
    .number()
    .positive()
    .max(14 * 86_400)
    .default(seconds)
    .describe('Seconds.')
}

export const pollInterval = z
  .number()
  .min(0.01)
  .max(3600)
  .default(1)
  .describe('Seconds until the second look; later ones come further apart.')

export const maxOutput = z
  .int()
  .min(100)
  .max(2_000_000)
  .default(1_000_000)
  .describe('Characters to keep of each stream: its start and its end.')

/** What a message or a response may weigh. */
export const LARGEST_MESSAGE = 10 * 1024 * 1024

export function bearer(token: string | undefined): Record<string, string> {
  return token === undefined ? {} : { authorization: `Bearer ${token}` }
}
