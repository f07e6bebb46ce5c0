import { z } from 'zod'
import { httpUrl } from '../../src/outbound/http-url.js'

const scalar = z.union([z.string(), z.number(), z.boolean()])
const fields = z.record(z.string(), z.union([scalar, z.null(), z.array(scalar)]))
export type Fields = z.infer<typeof fields>

const auth = z.discriminatedUnion('type', [
  z.strictObject({ type: z.literal('bearer'), token: z.string().min(1) }),
  z.strictObject({
    type: z.literal('basic'),
    username: z.string(),
    password: z.string().default(''),
  }),
  z.strictObject({
    type: z.literal('apikey'),
    key: z.string().min(1).describe('Name of the header or query parameter.'),
    value: z.string().min(1),
    location: z.enum(['header', 'query']).default('header'),
  }),
])

const method = z.enum(['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'HEAD', 'OPTIONS'])

export const restInputs = z.strictObject({
  url: httpUrl,
  method: z
    .preprocess((given) => (typeof given === 'string' ? given.toUpperCase() : given), method)
    .default('GET'),
  headers: z.record(z.string(), scalar).nullish(),
  params: fields.nullish().describe('Added to the query string.'),
  json: z.unknown().optional().describe('A JSON body.'),
  data: z.union([z.string(), fields]).nullish().describe('A form body, or text to send as it is.'),
  auth: auth.nullish(),
  timeout: z
    .number()
    .positive()
    .max(86_400)
    .default(30)
    .describe('Seconds for the whole exchange.'),
  verify: z.boolean().default(true).describe('false accepts any TLS certificate.'),
  follow_redirects: z.boolean().default(true),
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
