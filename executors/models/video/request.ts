// The inputs of video_executor, and the request that they become.
import { z } from 'zod'
import type { Context } from '../../../src/core/execution/context.js'
import type { JsonObject } from '../../../src/core/json.js'
import { seconds } from '../../../src/core/model/task.js'
import { permanent } from '../../../src/core/task-error.js'
import { imagePart, referenceSchema, type Reference } from '../attachments.js'
import { connectionInputs } from '../inputs.js'

const duration = z.int().min(1).optional()

export const videoInputs = z
  .strictObject({
    prompt: z
      .string()
      .min(1)
      .optional()
      .describe('What happens. Required unless there is an image.'),
    model: z.string().min(1).optional().describe('Required. Such as google/veo-3.1-fast.'),
    image_url: referenceSchema.optional().describe('The first frame: a URL or an artifact id.'),
    last_image_url: referenceSchema.optional().describe('The last frame, likewise.'),
    images: z.array(referenceSchema).optional().describe('References for style or subject.'),
    duration_seconds: duration.describe('The length; each model takes a few values.'),
    duration: duration.describe('The same as duration_seconds.'),
    resolution: z.string().min(1).optional().describe('Such as 720p.'),
    aspect_ratio: z.string().min(1).optional().describe('Such as 16:9.'),
    size: z
      .string()
      .regex(/^\d+x\d+$/, 'Must look like 1280x720')
      .optional()
      .describe('Pixels, in place of resolution and aspect_ratio.'),
    generate_audio: z.boolean().optional().describe('Whether it has sound.'),
    seed: z.int().optional().describe('Repeats a result.'),
    poll_interval: seconds.default(5).describe('Seconds between checks of the job.'),
    max_wait: seconds.default(7200).describe('Seconds until it stops waiting for the job.'),
    ...connectionInputs,
  })
  .refine(({ prompt, image_url, images }) => (prompt ?? image_url ?? images) !== undefined, {
    path: ['prompt'],
    error: 'Give a prompt, or an image_url',
  })
  .refine(
    ({ images, image_url, last_image_url }) => !images?.length || !(image_url ?? last_image_url),
    {
      path: ['images'],
      error: 'The provider ignores these beside image_url or last_image_url. Give one or the other',
    },
  )
export type VideoInputs = z.output<typeof videoInputs>

function framesOf({ image_url, last_image_url }: VideoInputs): [string, Reference][] {
  return Object.entries({ first_frame: image_url, last_frame: last_image_url }).flatMap(
    ([type, image]): [string, Reference][] => (image === undefined ? [] : [[type, image]]),
  )
}

/** Refuses what the model's entry in the listing rules out. A field that is null rules out nothing. */
export function checkOptions(inputs: VideoInputs, listed: JsonObject): void {
  const asked: [string, unknown, unknown][] = [
    ['duration_seconds', inputs.duration_seconds ?? inputs.duration, listed.supported_durations],
    ['resolution', inputs.resolution, listed.supported_resolutions],
    ['aspect_ratio', inputs.aspect_ratio, listed.supported_aspect_ratios],
    ['size', inputs.size, listed.supported_sizes],
    ...framesOf(inputs).map(([type]): [string, unknown, unknown] => [
      'an image as',
      type,
      listed.supported_frame_images,
    ]),
    ['generate_audio', inputs.generate_audio, listed.generate_audio === false ? [false] : null],
  ]
  const problems = asked.flatMap(([name, value, allowed]) =>
    value === undefined || !Array.isArray(allowed) || allowed.includes(value)
      ? []
      : [`${name} ${JSON.stringify(value)} (it takes ${allowed.join(', ') || 'none'})`],
  )
  if (problems.length === 0) return
  throw permanent(
    'invalid_input',
    `${String(listed.id)} does not take ${problems.join(', or ')}. Nothing was submitted.`,
  )
}

export async function videoBody(inputs: VideoInputs, ctx: Context): Promise<JsonObject> {
  const { prompt, resolution, aspect_ratio, size, generate_audio, seed, images = [] } = inputs
  const frames = await Promise.all(
    framesOf(inputs).map(async ([frame_type, image]) => ({
      ...(await imagePart(image, ctx)),
      frame_type,
    })),
  )
  const guides = await Promise.all(images.map((image) => imagePart(image, ctx)))
  return {
    prompt,
    duration: inputs.duration_seconds ?? inputs.duration,
    resolution,
    aspect_ratio,
    size,
    generate_audio,
    seed,
    frame_images: frames.length > 0 ? frames : undefined,
    input_references: guides.length > 0 ? guides : undefined,
  }
}
