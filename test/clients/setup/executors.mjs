// The executors of the imagined user. The installed command loads them from the project folder.
import { defineExecutor, z } from 'apflow-ts'

const forecast = defineExecutor({
  id: 'forecast',
  description: 'Give the weather of a city',
  input: z.object({ city: z.string() }),
  execute: ({ city }) => ({ city, sky: 'overcast', celsius: 17 }),
})

// Its whole answer is streamed, so the last chunk of the stream has no text.
const greeting = defineExecutor({
  id: 'greeting',
  description: 'Greet somebody word by word, and rate a short name',
  input: z.object({ name: z.string() }),
  async execute({ name }, ctx) {
    ctx.delta('Hello ')
    await ctx.step('pause', () => null)
    ctx.delta(name)
    return name.length > 3 ? `Hello ${name}` : { score: 7, label: `Hello ${name}` }
  },
})

const salesReport = defineExecutor({
  id: 'sales_report',
  description: 'Write the sales of a region as a CSV file',
  input: z.object({ region: z.string() }),
  async execute({ region }, { artifacts }) {
    await artifacts.save({ name: 'sales.csv', content: `region,units\n${region},42\n` })
    return 'The report is attached.'
  },
})

const captionPicture = defineExecutor({
  id: 'caption_picture',
  description: "Return a PNG with a caption, in MCP's own form",
  input: z.object({ caption: z.string(), base64: z.string() }),
  execute: ({ caption, base64 }) => ({
    content: [
      { type: 'text', text: caption },
      { type: 'image', data: base64, mimeType: 'image/png' },
    ],
  }),
})

// Each field becomes a JSON Schema keyword that one of the model APIs refuses.
const placeOrder = defineExecutor({
  id: 'place_order',
  description: 'Place an order for a product',
  input: z.object({
    currency: z.literal('EUR'),
    quantity: z.number().positive(),
    delivery: z.discriminatedUnion('method', [
      z.object({ method: z.literal('post'), address: z.string() }),
      z.object({ method: z.literal('pickup'), store: z.string() }),
    ]),
    note: z.string().nullable().describe('A note for the seller'),
    product: z.string().regex(/^(?!test-)[a-z-]+$/),
  }),
  execute: (order) => ({ ordered: order }),
})

export default [forecast, greeting, salesReport, captionPicture, placeOrder]
