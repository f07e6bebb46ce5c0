import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { z } from 'zod'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor } from '../../src/core/executor.js'
import { packageFile } from '../../src/core/package-file.js'
import { permanent } from '../../src/core/task-error.js'
import { version } from '../../src/core/version.js'
import { httpUrl } from '../../src/outbound/http-url.js'
import { readCapped } from '../../src/outbound/read-capped.js'
import { fillUrl } from '../../src/templates/url.js'
import { exchange, onAbort, statusFailure } from '../outside/exchange.js'
import { LARGEST_MESSAGE, timeoutInput } from '../outside/inputs.js'
import { decodeBody } from '../rest/response.js'
import type { Page } from './extract.js'

const input = z.strictObject({
  url: httpUrl.describe("The page's URL."),
  max_chars: z.int().min(1).max(5_000_000).default(5000).describe('Most characters of text.'),
  extract_metadata: z.boolean().default(true).describe('Adds the title and the like.'),
  timeout: timeoutInput(30),
})

const output = z.object({
  result: z.string().describe('The main text.'),
  url: z.string().describe('After redirects.'),
  truncated: z.boolean(),
  metadata: z
    .record(z.string(), z.string())
    .optional()
    .describe(
      'Of title, description, author, site_name, language and published_time, those that the page has.',
    ),
})

async function extract(html: string, signal: AbortSignal): Promise<Page> {
  const worker = new Worker(packageFile('dist/executors/scrape/extract.js'), {
    workerData: html,
    execArgv: [],
    resourceLimits: { maxOldGenerationSizeMb: 1024 },
  })
  onAbort(signal, () => worker.terminate())
  const [page]: Page[] = await once(worker, 'message')
  return page ?? { text: '', metadata: {} }
}

async function read(
  url: string,
  label: string,
  ctx: Context,
  signal: AbortSignal,
): Promise<Page & { url: string }> {
  const headers = {
    accept: 'text/html, application/xhtml+xml, text/*;q=0.9, */*;q=0.1',
    'user-agent': `apflow/${version}`,
  }
  const response = await ctx.fetch(url, { headers, signal })
  if (!response.ok) throw statusFailure(label, response, '')
  const type = response.headers.get('content-type')
  const text = decodeBody(
    await readCapped(response, LARGEST_MESSAGE, `${label} has more than ${LARGEST_MESSAGE} bytes.`),
    type,
  )
  if (text === undefined)
    throw permanent(
      'not_a_page',
      `${label} is ${type ?? 'binary'}, not a page. rest_executor can download it.`,
    )
  const isHtml = type ? /html/i.test(type) : /^\s*</.test(text)
  const page = isHtml ? await extract(text, signal) : { text: text.trim(), metadata: {} }
  if (page.text === '')
    throw permanent('empty_page', `${label} has no text. It may need JavaScript, which is not run.`)
  return { ...page, url: response.url }
}

export const scrapeExecutor = defineExecutor({
  id: 'scrape_executor',
  name: 'Read a web page',
  description:
    'Read or scrape a web page: fetch a URL, and extract its main text and metadata, without menus and markup.',
  extension: 'scrape',
  tags: ['http'],
  hints: { read_only: true, open_world: true },
  concurrency: 8,
  input,
  output,
  fill: { url: fillUrl },
  async execute({ url, max_chars, extract_metadata, timeout }, ctx) {
    const label = url.replace(/[?#].*/s, '')
    const page = await exchange(ctx, { label, timeout }, (signal) => read(url, label, ctx, signal))
    const result = page.text.slice(0, max_chars).replace(/\p{Cs}$/u, '')
    return {
      result,
      url: page.url,
      truncated: result !== page.text,
      ...(extract_metadata && { metadata: page.metadata }),
    }
  },
  demo: ({ url }) => ({
    result: 'Demo page text.',
    url,
    truncated: false,
    metadata: { title: 'Demo page' },
  }),
})
