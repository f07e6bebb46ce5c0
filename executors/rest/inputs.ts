import { z } from 'zod'
import { httpUrl } from '../../src/outbound/http-url.js'

const scalar = z.union([z.string(), z.number(), z.boolean()])
const fields = z.record(z.string(), z.union([scalar, z.null(), z.array(scalar)]))
export type Fields = z.infer<typeof fields>

const auth = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('bearer').describe('Scheme.'),
    token: z.string().min(1).describe('Bearer token.'),
  }),
  z.strictObject({
    type: z.literal('basic').describe('Scheme.'),
    username: z.string().describe('Login name.'),
    password: z.string().default('').describe('Login password.'),
  }),
  z.strictObject({
    type: z.literal('apikey').describe('Scheme.'),
    key: z.string().min(1).describe('Name of the header or query parameter.'),
    value: z.string().min(1).describe('The API key.'),
    location: z.enum(['header', 'query']).default('header').describe('Where the key goes.'),
  }),
])

const method = z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'])

export const restInputs = z.strictObject({
  url: httpUrl.describe('http:// or https:// URL.'),
  method: z
    .preprocess((given) => (typeof given === 'string' ? given.toUpperCase() : given), method)
    .default('GET')
    .describe('HTTP method.'),
  headers: z.record(z.string(), scalar).nullish().describe('HTTP headers.'),
  params: fields.nullish().describe('Added to the query string.'),
  json: z.unknown().optional().describe('A JSON body.'),
  data: z.union([z.string(), fields]).nullish().describe('A form body, or text to send as it is.'),
  auth: auth.nullish().describe('Credentials.'),
  timeout: z
    .number()
    .positive()
    .max(86_400)
    .default(30)
    .describe('Seconds for the whole exchange.'),
  verify: z.boolean().default(true).describe('false accepts any TLS certificate.'),
  follow_redirects: z.boolean().default(true).describe('false returns the redirect.'),
  accept_status: z
    .array(
      z.union([
        z.int().min(100).max(599),
        z.string().regex(/^[1-5]xx$/, 'Must be a status, or a class such as "4xx"'),
      ]),
    )
    .default([])
    .describe('Statuses beside 2xx that count as success.'),
  max_bytes: z
    .int()
    .positive()
    .default(10 * 1024 * 1024)
    .describe('The largest response body.'),
})

export type RestInputs = z.output<typeof restInputs>
