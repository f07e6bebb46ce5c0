// The Vercel AI SDK as an A2A client, through `a2a-ai-provider`.
import { a2a } from 'a2a-ai-provider'
import { generateText, streamText } from 'ai'
import { vi } from 'vitest'

function modelAt(url: string) {
  // The provider prints every card and event, which would bury the report of a failed test.
  vi.spyOn(console, 'log').mockImplementation(() => {})
  vi.stubGlobal('AI_SDK_LOG_WARNINGS', false)
  return a2a(`${url}/.well-known/agent-card.json`)
}

const describeFile = ({ mediaType, base64 }) => ({ type: mediaType, base64 })

export async function askWithGenerateText(url: string, prompt: string) {
  const { text, files } = await generateText({ model: modelAt(url), prompt, maxRetries: 0 })
  return { text, files: files.map(describeFile) }
}

/** The text is what a user sees who is shown each piece as it arrives. */
export async function askWithStreamText(url: string, prompt: string) {
  const { fullStream } = streamText({ model: modelAt(url), prompt, maxRetries: 0, onError() {} })
  let text = ''
  const files = []
  for await (const part of fullStream) {
    if (part.type === 'error') throw part.error
    if (part.type === 'text-delta') text += part.text
    if (part.type === 'file') files.push(describeFile(part.file))
  }
  return { text, files }
}
