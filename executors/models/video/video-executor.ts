import { z } from 'zod'
import type { Context } from '../../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../../src/core/executor.js'
import { failureOf, permanent } from '../../../src/core/task-error.js'
import { retryRefusals, settingsFrom } from '../inputs.js'
import { demoMedia, mediaName, mediaOf, mediaOutput, mediaSchema, type Media } from '../media.js'
import { billed, usageOf } from '../provider/billing.js'
import { OPENROUTER } from '../provider/catalog.js'
import type { ProviderClient } from '../provider/client.js'
import { download } from '../provider/download.js'
import { labelOf, reasonOf } from '../provider/failures.js'
import type { Providers } from '../provider/providers.js'
import { follow } from './follow.js'
import { entryId, hasFailed, submit, videoUrls, type Job, type JobState } from './job.js'
import { checkOptions, videoBody, videoInputs } from './request.js'

const output = z.object({ ...mediaOutput, videos: z.array(mediaSchema), job_id: z.string() })

const extensions = new Map([
  ['video/webm', 'webm'],
  ['video/quicktime', 'mov'],
])

function save(
  url: URL,
  index: number,
  job: Job,
  client: ProviderClient,
  ctx: Context,
): Promise<Media> {
  return download(url, client, ctx, async (content, claimed) => {
    const content_type = extensions.has(claimed) ? claimed : 'video/mp4'
    const name = mediaName('video', index, extensions.get(content_type) ?? 'mp4')
    const metadata = { model: client.route.model, job_id: job.id }
    return mediaOf(await ctx.artifacts.save({ name, content_type, content, metadata }))
  })
}

/** The cost is entered before the download, which may never succeed. */
async function collect(
  job: Job,
  state: JobState,
  prompt: string,
  client: ProviderClient,
  ctx: Context,
): Promise<z.output<typeof output>> {
  const { route } = client
  const { provider, model } = route
  const usage = usageOf(state.usage, route)
  const status = hasFailed(state) ? 'failed' : 'completed'
  const entry = { id: entryId(job), kind: 'video', provider, model, prompt, usage, status } as const
  await ctx.step('bill', async () => {
    await ctx.spending.record(entry)
    ctx.usage(usage)
  })
  if (status === 'failed') {
    const reason = reasonOf(state.error) || 'no reason given'
    throw permanent(
      'video_failed',
      `${labelOf(route)} reports video job ${job.id} as ${state.status}: ${reason}`,
    )
  }
  const videos: Media[] = []
  for (const [index, url] of videoUrls(job, state, route.baseUrl).entries())
    videos.push(await ctx.step('download', () => save(url, index, job, client, ctx)))
  await ctx.spending.record({ ...entry, artifact_ids: videos.map(({ id }) => id) })
  return {
    success: true,
    artifact_id: videos[0]?.id ?? '',
    videos,
    job_id: job.id,
    model,
    provider,
    usage,
  }
}

/** A process that takes over may lack the key. The job then waits for one that has it. */
async function reconnect(
  connect: () => Promise<ProviderClient>,
  ctx: Context,
): Promise<ProviderClient> {
  const attempt = (): Promise<ProviderClient | undefined> =>
    connect().catch((error: unknown) => {
      const { error_type, message } = failureOf(error)
      if (error_type !== 'missing_key') throw error
      ctx.progress(ctx.task.progress, message)
      return undefined
    })
  for (;;) {
    const client = await attempt()
    if (client) return client
    await ctx.poll('key', async () => ((await attempt()) ? true : undefined), { every: 30 })
  }
}

export function videoExecutor(providers: Providers): Executor {
  return defineExecutor({
    id: 'video_executor',
    name: 'Video generation',
    description:
      'Generate a video, clip or movie from a prompt, or animate a picture. Takes minutes, and costs money.',
    extension: 'media',
    tags: ['video'],
    hints: { destructive: false, open_world: true },
    input: videoInputs,
    output,
    credentials: ['api_key'],
    retry: { ...retryRefusals, max_attempts: 8 },
    async execute(inputs, ctx) {
      const settings = settingsFrom(inputs, ctx)
      if (settings.model === undefined)
        throw permanent('invalid_input', 'Name a model, such as google/veo-3.1-fast.')
      const connect = (): Promise<ProviderClient> =>
        providers.connect({ ...settings, provider: settings.provider ?? OPENROUTER }, ctx)
      await ctx.step('check options', async () => {
        const asked = await connect()
        const listing = await providers.listing(asked, '/videos/models', ctx.now())
        const listed = listing?.find(({ id }) => id === asked.route.model)
        if (listed) checkOptions(inputs, listed)
      })
      const client = await reconnect(connect, ctx)
      const { route } = client
      const { prompt = '' } = inputs
      await ctx.spending.admit('submit', route.model)
      ctx.cancelNote(
        'A video job cannot be cancelled at the provider, which may still bill for it.',
      )
      const order = async (): Promise<Job> => {
        const body = { ...(await videoBody(inputs, ctx)), ...settings.options, model: route.model }
        const request = { body, seconds: settings.request_timeout }
        return billed(ctx, route, { kind: 'video', prompt }, (bill) =>
          submit(client, request, bill),
        )
      }
      const job = await ctx.step('submit', order, { once: true })
      return collect(job, await follow(client, job, inputs, ctx), prompt, client, ctx)
    },
    demo: { ...demoMedia, videos: [], job_id: 'demo' },
  })
}
