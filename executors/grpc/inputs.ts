import { z } from 'zod'
import { jsonObject } from '../../src/core/model/task.js'
import { headersInput, timeoutInput } from '../outside/inputs.js'

export const grpcInputs = z.strictObject({
  server: z
    .string()
    .regex(
      /^([\w.-]+|\[[\da-f:.]+\]):\d{1,5}$/i,
      'Must be a host and a port, such as api.example.com:443',
    )
    .describe('host:port'),
  service: z.string().min(1).describe('Such as shop.Orders.'),
  method: z.string().min(1).describe('Such as GetOrder.'),
  request: jsonObject.default({}).describe("With the proto's own field names. Bytes are base64."),
  proto_file: z.string().optional().describe('Without one, the server is asked by reflection.'),
  metadata: headersInput.describe('gRPC headers.'),
  tls: z.boolean().optional().describe('Default: on port 443.'),
  verify: z.boolean().default(true).describe('false accepts any TLS certificate.'),
  max_messages: z.int().min(1).max(100_000).default(1000).describe('Of a server stream.'),
  timeout: timeoutInput(30).describe('Seconds; sent as the deadline.'),
})
export type GrpcInputs = z.output<typeof grpcInputs>

export const grpcReply = z.object({
  response: z.unknown().describe('A list for a server stream. 64-bit numbers are text.'),
  metadata: z.record(z.string(), z.string()).describe('Headers and trailers.'),
  truncated: z.boolean(),
})
export type GrpcReply = z.output<typeof grpcReply>
