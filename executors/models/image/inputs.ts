import { z } from 'zod'
import { referenceSchema } from '../attachments.js'
import { connectionInputs } from '../inputs.js'

export const imageInputs = z.strictObject({
  prompt: z.string().min(1).describe('What to draw, or how to change the images.'),
  model: z
    .string()
    .min(1)
    .optional()
    .describe('Required. Such as black-forest-labs/flux.2-klein-4b.'),
  images: z
    .array(referenceSchema)
    .optional()
    .describe('Images to edit or to follow: URLs or artifact ids.'),
  n: z.int().min(1).max(10).optional().describe('How many images.'),
  aspect_ratio: z
    .string()
    .regex(/^(auto|[\d.]+:[\d.]+)$/, 'Must look like "16:9"')
    .optional()
    .describe('Such as 16:9.'),
  image_size: z
    .string()
    .regex(/^(512|[124]K|\d+x\d+)$/, 'Must be 512, 1K, 2K, 4K, or look like 1024x768')
    .optional()
    .describe('512, 1K, 2K, 4K, or pixels such as 1024x768.'),
  quality: z.string().min(1).optional().describe('Such as low, medium or high.'),
  output_format: z.enum(['png', 'jpeg', 'webp', 'svg']).optional().describe('The file format.'),
  background: z
    .enum(['auto', 'transparent', 'opaque'])
    .optional()
    .describe('Logos and icons often need transparent.'),
  seed: z.int().optional().describe('Repeats a result.'),
  route: z
    .enum(['images', 'chat', 'generations'])
    .optional()
    .describe("Which of the provider's APIs to use."),
  ...connectionInputs,
})
export type ImageInputs = z.output<typeof imageInputs>
