import { buffer } from 'node:stream/consumers'
import { extension } from 'mime-types'
import { z } from 'zod'
import { imageTypeOf } from '../../../src/artifacts/images.js'
import { defineExecutor, type Executor } from '../../../src/core/executor.js'
import { newId } from '../../../src/core/ids.js'
import type { Usage } from '../../../src/core/model/task.js'
import { failureOf, permanent } from '../../../src/core/task-error.js'
import { fromDataUrl } from '../attachments.js'
import { retryRefusals, settingsFrom } from '../inputs.js'
import { demoMedia, mediaName, mediaOf, mediaOutput, mediaSchema, type Media } from '../media.js'
import { billed, type Bill } from '../provider/billing.js'
import { download } from '../provider/download.js'
import type { Providers } from '../provider/providers.js'
import { imageInputs } from './inputs.js'
import { waysFor, type Made, type Order, type Way } from './routes.js'

const output = z.object({
  ...mediaOutput,
  images: z.array(mediaSchema),
  text: z.string().optional(),
})
type Output = z.output<typeof output>

async function make(ways: readonly Way[], order: Order, bill: Bill): Promise<Made> {
  let refusal: unknown
  for (const way of ways) {
    const pay = await way(order)
    try {
      return await pay(bill)
    } catch (error) {
      if (bill.accepted || failureOf(error).error_type !== 'http_404') throw error
      refusal ??= error
    }
  }
  throw refusal
}

async function save(url: string, index: number, { client, ctx, inputs }: Order): Promise<Media> {
  const { bytes, content_type: claimed } =
    fromDataUrl(url) ??
    (await download(
      new URL(url, client.route.baseUrl),
      client,
      ctx,
      async (content, content_type) => ({
        bytes: await buffer(content),
        content_type,
      }),
    ))
  const usual = inputs.output_format === 'svg' ? 'image/svg+xml' : 'image/png'
  const content_type = imageTypeOf(bytes) ?? (/^image\/[\w.+-]+$/.test(claimed) ? claimed : usual)
  const name = mediaName('image', index, extension(content_type) || 'png')
  const metadata = { model: client.route.model }
  return mediaOf(await ctx.artifacts.save({ name, content_type, content: bytes, metadata }))
}

interface Paid {
  /** Of its entry in the history. */
  id: string
  /** A string is a URL that is still to be downloaded. */
  images: (Media | string)[]
  text: string | undefined
  usage: Usage
}

/** Images that come with the answer are saved within the step, so that their bytes are not its value. */
function generate(ways: readonly Way[], order: Order): Promise<Paid> {
  const { ctx, client, inputs } = order
  return billed(ctx, client.route, { kind: 'image', prompt: inputs.prompt }, async (bill) => {
    const id = (bill.id = newId())
    const { urls, text } = await make(ways, order, bill)
    const images: Paid['images'] = []
    for (const [index, url] of urls.entries()) {
      const image = url.startsWith('data:') ? await save(url, index, order) : url
      images.push(image)
      if (typeof image !== 'string') bill.artifact_ids.push(image.id)
    }
    return { id, images, text, usage: bill.usage }
  })
}

/** Downloads are steps of their own, so that one can be tried again without paying again. */
async function collect({ id, images: made, text, usage }: Paid, order: Order): Promise<Output> {
  const { ctx, client, inputs } = order
  const { provider, model } = client.route
  const images: Media[] = []
  for (const [index, image] of made.entries())
    images.push(
      typeof image === 'string'
        ? await ctx.step('download', () => save(image, index, order))
        : image,
    )
  const artifact_ids = images.map((image) => image.id)
  if (made.some((image) => typeof image === 'string')) {
    const { prompt } = inputs
    await ctx.spending.record({
      id,
      kind: 'image',
      provider,
      model,
      status: 'completed',
      prompt,
      usage,
      artifact_ids,
    })
  }
  return { success: true, artifact_id: artifact_ids[0] ?? '', images, text, model, provider, usage }
}

export function imageExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: 'image_executor',
    name: 'Image generation',
    description:
      'Generate or edit a picture: draw an image, logo, icon or illustration from a prompt, or change a photo. Costs money.',
    extension: 'media',
    tags: ['image'],
    hints: { destructive: false, open_world: true },
    input: imageInputs,
    output,
    credentials: ['api_key'],
    retry: retryRefusals,
    async execute(inputs, ctx) {
      const settings = settingsFrom(inputs, ctx)
      if (settings.model === undefined)
        throw permanent('invalid_input', 'Name a model, such as black-forest-labs/flux.2-klein-4b.')
      const client = await providers.connect(settings, ctx)
      const order = { inputs, settings, client, ctx }
      await ctx.spending.admit('generate', client.route.model)
      const ways = await waysFor(order, providers)
      ctx.cancelNote('The provider may still bill for the image.')
      return collect(await ctx.step('generate', () => generate(ways, order), { once: true }), order)
    },
    demo: { ...demoMedia, images: [] },
  })
}
