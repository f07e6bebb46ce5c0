import { z } from 'zod'
import type { Tracer } from '../../src/observation/tracer.js'
import { httpUrl } from '../../src/outbound/http-url.js'

const providerSchema = z.strictObject({
  api_key: z.string().optional(),
  base_url: httpUrl.optional(),
  model: z.string().optional().describe('The chat model for tasks that name none.'),
})

const priceSchema = z.strictObject({ input: z.number().min(0), output: z.number().min(0) })

export const modelOptionsSchema = z.strictObject({
  providers: z.record(z.string(), providerSchema).default({}),
  default_provider: z.string().optional(),
  prices: z.record(z.string(), priceSchema).default({}),
})

export interface ModelOptions {
  /**
   * By name: `openrouter`, `openai`, `anthropic`, `gemini`, or any other with a `base_url`. The name
   * is the prefix of its models, as in `ollama/llama3`.
   */
  providers?: Record<string, z.input<typeof providerSchema>>
  /** Gets the models whose names say nothing about their provider. */
  default_provider?: string
  /** USD for a million tokens, by model, for providers that report no cost. */
  prices?: Record<string, z.input<typeof priceSchema>>
  /** Puts the calls to providers in the trace of their task. */
  tracer?: Tracer
}

export type Settings = z.output<typeof modelOptionsSchema>
export type Price = z.output<typeof priceSchema>
