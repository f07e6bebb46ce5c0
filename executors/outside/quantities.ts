import { z } from 'zod'

const UNITS = 'bkmgt'

/** Docker's `512m` and Kubernetes's `4Gi` alike, in bytes. */
const memoryInput = z.union([
  z.int().positive(),
  z
    .string()
    .regex(/^\d+(\.\d+)? ?(b|[kmgt]i?b?)?$/i, 'Must be an amount such as 512m or 4Gi')
    .transform((text) => {
      const unit = /[a-z]/i.exec(text)?.[0].toLowerCase() ?? 'b'
      return Math.round(Number.parseFloat(text) * 1024 ** UNITS.indexOf(unit))
    }),
])

const cpuInput = z.union([
  z.number().positive(),
  z
    .string()
    .regex(/^\d*\.?\d+m?$/, 'Must be a number of cores, such as 1.5 or 500m')
    .transform((text) => Number.parseFloat(text) / (text.endsWith('m') ? 1000 : 1)),
])

const count = z.coerce.number<number | string>().int().min(0)

export const resourcesInput = z
  .strictObject({
    cpu: cpuInput.optional().describe('Cores, such as 1.5.'),
    memory: memoryInput.optional().describe('Such as 512m.'),
    gpu: z
      .union([
        z.object({ count: count.describe('Number of GPUs.') }).transform((gpu) => gpu.count),
        count,
      ])
      .optional()
      .describe('Number of GPUs.'),
  })
  .default({})
  .describe('Limits: `cpu`, `memory` and `gpu`.')
export type Resources = z.output<typeof resourcesInput>
