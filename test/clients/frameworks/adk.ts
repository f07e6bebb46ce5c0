// Google's Agent Development Kit as an A2A client.
import { AgentTool, BaseLlm, InMemoryRunner, LlmAgent, RemoteA2AAgent } from '@google/adk'

/** Passes the user's message to the remote agent, and then says what that tool returned. */
class RelayingModel extends BaseLlm {
  async *generateContentAsync({ contents }) {
    const [{ text, functionResponse }] = contents.at(-1).parts
    const part = functionResponse
      ? { text: functionResponse.response.result ?? JSON.stringify(functionResponse.response) }
      : { functionCall: { name: 'remote', args: { request: text } } }
    yield { content: { role: 'model', parts: [part] } }
  }

  connect() {
    return Promise.reject(new Error('The scripted model has no live connection.'))
  }
}

function remoteAgent(url: string) {
  // ADK resolves the card's path against this URL, which loses the last segment without a slash.
  return new RemoteA2AAgent({ name: 'remote', description: 'A remote agent', agentCard: `${url}/` })
}

/** Sends one message to an agent, and returns the parts of its finished events. */
async function run(agent, text: string) {
  const runner = new InMemoryRunner({ agent })
  const newMessage = { role: 'user', parts: [{ text }] }
  const parts = []
  for await (const event of runner.runEphemeral({ userId: 'user', newMessage })) {
    if (event.errorMessage) throw new Error(event.errorMessage)
    if (!event.partial) parts.push(...(event.content?.parts ?? []))
  }
  return parts
}

/** Returns what an orchestrator's model is given when it uses the agent at `url` as a tool. */
export async function askThroughOrchestrator(url: string, prompt: string) {
  const orchestrator = new LlmAgent({
    name: 'orchestrator',
    model: new RelayingModel({ model: 'scripted' }),
    tools: [new AgentTool({ agent: remoteAgent(url) })],
  })
  const parts = await run(orchestrator, prompt)
  return { text: parts.map(({ text }) => text ?? '').join('') }
}

/** Talks to the agent at `url` directly. An `AgentTool` passes on text only, so files need this. */
export async function askRemoteAgent(url: string, prompt: string) {
  const parts = await run(remoteAgent(url), prompt)
  const files = parts.flatMap(({ inlineData }) => inlineData ?? [])
  return {
    text: parts.map(({ text }) => text ?? '').join(''),
    files: files.map(({ mimeType, data }) => ({ type: mimeType, base64: data })),
  }
}
