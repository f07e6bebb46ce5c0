// The three ways in which providers make images, and which to try for a model.
import { extension } from 'mime-types'
import { z } from 'zod'
import { imageTypeOf } from '../../../src/artifacts/images.js'
import type { Context } from '../../../src/core/execution/context.js'
import type { JsonObject } from '../../../src/core/json.js'
import { permanent } from '../../../src/core/task-error.js'
import { imageContent, imagePart } from '../attachments.js'
import type { ChatRequest } from '../chat-body.js'
import { chat } from '../chat.js'
import { usageOf, type Bill } from '../provider/billing.js'
import { OPENROUTER } from '../provider/catalog.js'
import type { Exchange, ProviderClient } from '../provider/client.js'
import { reportedFailure } from '../provider/failures.js'
import type { Providers } from '../provider/providers.js'
import type { ImageInputs } from './inputs.js'

export interface Order {
  inputs: ImageInputs
  settings: ChatRequest['settings']
  client: ProviderClient
  ctx: Context
}

export interface Made {
  /** Data URLs, or URLs to download. */
  urls: string[]
  text?: string
}

/** Gets everything ready, which is free, and gives the call that pays. */
export type Way = (order: Order) => Promise<(bill: Bill) => Promise<Made>>

const answerSchema = z.object({
  data: z
    .array(
      z.object({
        b64_json: z.string().nullish(),
        media_type: z.string().nullish(),
        url: z.string().nullish(),
      }),
    )
    .nullish(),
  usage: z.unknown().optional(),
})

function post(
  { client, settings }: Order,
  request: Omit<Exchange, 'seconds'>,
  bill: Bill,
): Promise<Made> {
  return client.send({ ...request, seconds: settings.request_timeout }, async (response) => {
    bill.accepted = true
    const body = await client.readBody(response)
    const { data, usage } = answerSchema.safeParse(body).data ?? {}
    bill.usage = usageOf(usage, client.route)
    const urls = (data ?? []).flatMap(({ b64_json, media_type, url }) =>
      b64_json ? `data:${media_type ?? ''};base64,${b64_json}` : (url ?? []),
    )
    if (urls.length === 0) throw reportedFailure(client.route, body)
    return { urls }
  })
}

function references({ inputs, ctx }: Order): Promise<JsonObject[]> {
  return Promise.all((inputs.images ?? []).map((image) => imagePart(image, ctx)))
}

const viaImages: Way = async (order) => {
  const { prompt, n, aspect_ratio, image_size, quality, output_format, background, seed } =
    order.inputs
  const parts = await references(order)
  const isPixels = image_size?.includes('x')
  const body = {
    n,
    aspect_ratio,
    quality,
    output_format,
    background,
    seed,
    [isPixels ? 'size' : 'resolution']: image_size,
    input_references: parts.length > 0 ? parts : undefined,
    ...order.settings.options,
    model: order.client.route.model,
    prompt,
    stream: undefined,
  }
  return (bill) => post(order, { path: '/images', body }, bill)
}

function viaChat(modalities: string[]): Way {
  return async (order) => {
    const {
      prompt,
      n = 1,
      aspect_ratio,
      image_size,
      quality,
      output_format,
      background,
      seed,
    } = order.inputs
    const parts = await references(order)
    const content = parts.length > 0 ? [{ type: 'text', text: prompt }, ...parts] : prompt
    const config = { aspect_ratio, image_size, quality, output_format, background }
    const image_config = Object.values(config).some(Boolean)
      ? config
      : order.settings.options?.image_config
    const request = {
      messages: [{ role: 'user', content }],
      settings: order.settings,
      extra: { modalities, image_config, seed },
    }
    return async (bill) => {
      if (n > 1) order.ctx.log.warn('This model is reached by chat, where n does not apply.')
      const answer = await chat(order.client, request, bill)
      if (answer.images.length > 0)
        return { urls: answer.images, text: answer.content || undefined }
      throw reportedFailure(order.client.route, `It made no image, and said: ${answer.content}`)
    }
  }
}

/** OpenAI takes a few sizes in pixels, and no ratio. */
function pixelSize({ image_size, aspect_ratio }: ImageInputs, model: string): string | undefined {
  if (image_size?.includes('x')) return image_size
  if (image_size !== undefined && image_size !== '1K')
    throw permanent('invalid_input', `${model} takes image_size in pixels, such as 1024x1024.`)
  const [width = 1, height = 1] = aspect_ratio?.split(':').map(Number) ?? []
  if (aspect_ratio === undefined || aspect_ratio === 'auto') return undefined
  const long = model.startsWith('dall-e') ? 1792 : 1536
  return `${width > height ? long : 1024}x${height > width ? long : 1024}`
}

const viaGenerations: Way = async (order) => {
  const { inputs, settings, client, ctx } = order
  const { prompt, n, quality, output_format, background, seed, images = [] } = inputs
  const { model } = client.route
  const fields = {
    n,
    quality,
    output_format,
    background,
    seed,
    size: pixelSize(inputs, model),
    // The gpt-image models give base64 unasked, and refuse the field.
    response_format: model.includes('gpt-image') ? undefined : 'b64_json',
    ...settings.options,
    model,
    prompt,
  }
  if (images.length === 0)
    return (bill) => post(order, { path: '/images/generations', body: fields }, bill)
  const body = new FormData()
  for (const [name, value] of Object.entries(fields))
    if (value !== undefined) body.set(name, String(value))
  for (const image of images) {
    const { bytes, content_type } = await imageContent(image, ctx)
    const type = imageTypeOf(bytes) ?? content_type
    body.append(
      images.length > 1 ? 'image[]' : 'image',
      new Blob([new Uint8Array(bytes)], { type }),
      `image.${extension(type) || 'png'}`,
    )
  }
  return (bill) => post(order, { path: '/images/edits', body }, bill)
}

/** Best first. A wrong way costs nothing and answers 404, so the next can be tried. */
export async function waysFor(
  { inputs, client, ctx }: Order,
  providers: Providers,
): Promise<Way[]> {
  const { provider, model } = client.route
  const chats = [viaChat(['image']), viaChat(['image', 'text'])]
  if (/gemini|gpt-\d|\/auto$/.test(model)) chats.reverse()
  if (inputs.route)
    return { images: [viaImages], chat: chats, generations: [viaGenerations] }[inputs.route]
  if (provider !== OPENROUTER) return [viaGenerations]
  const listed = await providers.listing(client, '/images/models', ctx.now())
  const isMissing = listed?.every(({ id }) => id !== model)
  return isMissing ? [...chats, viaImages] : [viaImages, ...chats]
}
