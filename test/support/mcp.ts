import { PassThrough } from 'node:stream'
import { Client } from '@modelcontextprotocol/client'
import { StdioServerTransport } from '@modelcontextprotocol/server/stdio'
import { onTestFinished } from 'vitest'
import { serveMcpStdio } from '../../adapters/mcp/index.js'
import { callTool } from './clients.js'

/** A host and its stdio server, joined by streams within this process. */
export async function stdioHost(core, options = {}, name = 'test') {
  const [input, output] = [new PassThrough(), new PassThrough()]
  const server = serveMcpStdio({ core, input, output, ...options })
  const client = new Client({ name, version: '1' })
  const quit = async () => {
    await Promise.all([client.close(), server.close()])
  }
  onTestFinished(quit)
  // The transport is the same in both directions.
  await client.connect(new StdioServerTransport(output, input))
  // Listing has the client check structured output against each tool's schema.
  const { tools } = await client.listTools()
  const call = (tool, args = {}) => callTool(client, tool, args)
  const json = async (tool, args = {}) => {
    const { text, isError } = await call(tool, args)
    if (isError) throw new Error(text)
    return JSON.parse(text)
  }
  return { client, tools, call, json, quit }
}
