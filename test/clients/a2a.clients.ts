// What agent frameworks finally give their model or their user, when they call us over A2A.
import { describe, expect, test } from 'vitest'
import { forFile } from '../support/clean-up.js'
import { askRemoteAgent, askThroughOrchestrator } from './frameworks/adk.js'
import { askWithGenerateText, askWithStreamText } from './frameworks/vercel.js'
import { IMAGE_MODEL, picture } from './setup/pictures.js'
import { createProject } from './setup/project.js'

const STATUS_SUMMARY = /root_task_id|task_count|run_id|"status"|"progress"/

async function startServer(variables = {}) {
  const { provider, setPicture, serve } = await createProject()
  return { provider, setPicture, url: await serve(variables) }
}

const server = forFile(() => startServer())
const chatServer = forFile(() => startServer({ APFLOW_A2A_DEFAULT_SKILL: 'llm_executor' }))
const greetingServer = forFile(() => startServer({ APFLOW_A2A_DEFAULT_SKILL: 'greeting' }))

const urlOf = (skill: string) => `${server.url}/a2a/agents/${skill}`

const vercelClients = [
  ["Vercel's generateText", askWithGenerateText],
  ["Vercel's streamText", askWithStreamText],
] as const

describe.each([['An ADK orchestrator', askThroughOrchestrator], ...vercelClients])(
  '%s',
  (_name, ask) => {
    // Without a script, the provider's model says the prompt back, word by word if it streams.
    const question = 'What is the capital of France?'
    const answer = `You said: ${question}`

    test("gets the model's answer and nothing else at the skill's URL", async () => {
      const paidBefore = server.provider.paid.chat

      const { text } = await ask(urlOf('llm_executor'), question)

      expect(text).toBe(answer)
      expect(server.provider.paid.chat).toBe(paidBefore + 1)
    })

    test("gets the model's answer exactly once at the root URL", async () => {
      const paidBefore = chatServer.provider.paid.chat

      const { text } = await ask(chatServer.url, question)

      const occurrences = text.split(answer).length - 1
      expect(occurrences, `The client got: ${text}`).toBe(1)
      expect(chatServer.provider.paid.chat).toBe(paidBefore + 1)
    })

    test('gets an object result once, as readable text with no status summary', async () => {
      const { text } = await ask(urlOf('forecast'), 'Lisbon')

      expect(text.match(/Lisbon|overcast|17/g)).toEqual(['Lisbon', 'overcast', '17'])
      expect(text).toContain('celsius')
      expect(text).not.toMatch(STATUS_SUMMARY)
    })

    test.each([
      ['Grace', 'Hello Grace'],
      ['Ada', 'Hello Ada\n\nscore: 7'],
    ])('ends with the whole of a streamed answer for %s, at either URL', async (name, whole) => {
      const replies = [await ask(urlOf('greeting'), name), await ask(greetingServer.url, name)]

      expect(replies.map(({ text }) => text)).toEqual([whole, whole])
    })

    test('gets the text of a skill that also returns a file', async () => {
      const { text } = await ask(urlOf('sales_report'), 'North')

      expect(text).toBe('The report is attached.')
    })
  },
)

describe.each([['An ADK remote agent', askRemoteAgent], ...vercelClients])('%s', (_name, ask) => {
  test('gets a small CSV as a file', async () => {
    const { text, files } = await ask(urlOf('sales_report'), 'North')

    const base64 = btoa('region,units\nNorth,42\n')
    expect(files).toEqual([{ type: expect.stringMatching(/^text\/csv/), base64 }])
    expect(text).not.toContain('North,42')
  })

  test('gets an image as a file, with no status summary', async () => {
    const fox = picture('fox')
    server.setPicture(fox)
    const inputs = { prompt: 'A fox', model: IMAGE_MODEL }

    const { text, files } = await ask(urlOf('image_executor'), JSON.stringify(inputs))

    expect(files).toEqual([{ type: 'image/png', base64: fox.toString('base64') }])
    expect(text).not.toMatch(STATUS_SUMMARY)
  })
})
