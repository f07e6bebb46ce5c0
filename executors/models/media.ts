// What the image and video executors give: artifacts, never their bytes.
import { z } from 'zod'
import type { Artifact } from '../../src/artifacts/artifact.js'
import { amountsSchema } from '../../src/core/model/task.js'

export const mediaSchema = z.object({
  id: z.string(),
  name: z.string(),
  content_type: z.string(),
  size: z.number(),
  download_path: z.string(),
})
export type Media = z.output<typeof mediaSchema>

export const mediaOutput = {
  success: z.boolean(),
  artifact_id: z.string().describe('Of the first.'),
  model: z.string(),
  provider: z.string(),
  usage: amountsSchema,
}

export function mediaOf({ id, name, content_type, size, download_path }: Artifact): Media {
  return { id, name, content_type, size, download_path }
}

export function mediaName(stem: string, index: number, extension: string): string {
  return `${stem}${index === 0 ? '' : `-${index + 1}`}.${extension}`
}

export const demoMedia = {
  success: true,
  artifact_id: 'demo',
  model: 'demo',
  provider: 'demo',
  usage: {},
}
