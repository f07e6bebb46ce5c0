// The least that the official SDKs need to serve a no-op, on Express, keeping everything in memory.
import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { AgentCard, Task, TaskArtifactUpdateEvent, TaskStatusUpdateEvent } from '@a2a-js/sdk'
import { AgentEvent, DefaultRequestHandler, InMemoryTaskStore } from '@a2a-js/sdk/server'
import { jsonRpcHandler, UserBuilder } from '@a2a-js/sdk/server/express'
import { NodeStreamableHTTPServerTransport, toNodeHandler } from '@modelcontextprotocol/node'
import { createMcpHandler, isInitializeRequest, McpServer } from '@modelcontextprotocol/server'
import express from 'express'
import { serveParsed } from '../dist/adapters/mcp/node-handler.js'
import { expressServer } from '../dist/app/server/express-server.js'

const card = AgentCard.fromJSON({
  name: 'bare',
  supportedInterfaces: [{ url: '/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' }],
  capabilities: {},
})

/** It gives what apflow does: a task that ends with one artifact. */
const agent = {
  async execute({ taskId, contextId }, bus) {
    const artifact = { artifactId: 'result', parts: [{ data: {} }] }
    const [working, status] = [{ state: 'TASK_STATE_WORKING' }, { state: 'TASK_STATE_COMPLETED' }]
    bus.publish(AgentEvent.task(Task.fromJSON({ id: taskId, contextId, status: working })))
    bus.publish(
      AgentEvent.artifactUpdate(TaskArtifactUpdateEvent.fromJSON({ taskId, contextId, artifact })),
    )
    bus.publish(
      AgentEvent.statusUpdate(TaskStatusUpdateEvent.fromJSON({ taskId, contextId, status })),
    )
    bus.finished()
  },
  async cancelTask() {},
}

function toolServer() {
  const server = new McpServer({ name: 'bare', version: '1' })
  server.registerTool('noop', { description: 'Does nothing' }, () => {
    const structuredContent = { status: 'completed' }
    return {
      content: [{ type: 'text', text: JSON.stringify(structuredContent) }],
      structuredContent,
    }
  })
  return server
}

// With --tuned, it gets the changes to Express and to the MCP handler that apflow's own server has.
const isTuned = process.argv.includes('--tuned')
const handler = createMcpHandler(toolServer)
const stateless = isTuned ? (...call) => serveParsed(handler, ...call) : toNodeHandler(handler)
const sessions = new Map()

async function newSession() {
  const transport = new NodeStreamableHTTPServerTransport({
    sessionIdGenerator: randomUUID,
    onsessioninitialized: (id) => void sessions.set(id, transport),
  })
  await toolServer().connect(transport)
  return transport
}

const requestHandler = new DefaultRequestHandler(card, new InMemoryTaskStore(), agent)
const app = express()
  .disable('x-powered-by')
  .disable('etag')
  .use('/a2a', jsonRpcHandler({ requestHandler, userBuilder: UserBuilder.noAuthentication }))
  .post('/mcp', express.json(), async (request, response) => {
    const { body, headers } = request
    const session = isInitializeRequest(body)
      ? await newSession()
      : sessions.get(headers['mcp-session-id'])
    await (session
      ? session.handleRequest(request, response, body)
      : stateless(request, response, body))
  })

const server = isTuned ? expressServer(app) : createServer(app)
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}`))
