// A Docker engine, as its API reference describes it. A "container" is a local process, in the folder of its first volume.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { join } from 'node:path'
import express from 'express'
import { z } from 'zod'
import { afterUse } from '../clean-up.js'
import { tempFolder } from '../folders.js'

const strings = z.array(z.string()).optional()
const creation = z.strictObject({
  Image: z.string(),
  Cmd: strings,
  Entrypoint: strings,
  Env: z.array(z.string().includes('=')),
  WorkingDir: z.string().optional(),
  User: z.string().optional(),
  Labels: z.record(z.string(), z.string()),
  HostConfig: z.strictObject({
    Binds: z.array(z.string().regex(/^\/[^:]*:\/[^:]*(:r[ow])?$/)),
    NetworkMode: z.string(),
    Memory: z
      .int()
      .min(6 * 2 ** 20)
      .optional(),
    NanoCpus: z.int().optional(),
    DeviceRequests: z
      .array(z.strictObject({ Count: z.int(), Capabilities: z.array(z.array(z.string())) }))
      .optional(),
    SecurityOpt: strings,
  }),
})

function frameOf(stream: number, bytes: Buffer) {
  const header = Buffer.from([stream, 0, 0, 0, 0, 0, 0, 0])
  header.writeUInt32BE(bytes.length, 4)
  return Buffer.concat([header, bytes])
}

function start(container) {
  const { Entrypoint = [], Cmd = [], Env, HostConfig } = container.body
  const [program, ...args] = [...Entrypoint, ...Cmd]
  const env = {
    PATH: process.env.PATH,
    ...Object.fromEntries(Env.map((pair) => pair.split(/=(.*)/s))),
  }
  const child = (container.child = spawn(program, args, {
    env,
    cwd: HostConfig.Binds[0]?.split(':')[0],
  }))
  const log = (stream) => (bytes) => {
    container.frames.push(frameOf(stream, bytes))
    for (const follower of container.followers) follower.write(frameOf(stream, bytes))
  }
  child.stdout.on('data', log(1))
  child.stderr.on('data', log(2))
  container.State.Status = 'running'
  container.ended = once(child, 'close').then(([code]) =>
    Object.assign(container.State, { Status: 'exited', ExitCode: code ?? 137 }),
  )
}

export async function dockerStandIn() {
  const images = new Set(['alpine:latest'])
  const containers = new Map()
  const seen = { created: [], pulls: [] }
  /** Statuses for the next requests for logs. */
  const logFailures: number[] = []
  const tagged = (image) => (image.includes(':') ? image : `${image}:latest`)
  const app = express().use(express.json())
  app.get('/images/*name/json', ({ params }, response) =>
    images.has(tagged(params.name.join('/')))
      ? response.json({})
      : response.status(404).json({ message: 'No such image' }),
  )
  app.post('/images/create', (request, response) => {
    const image = z.string().includes(':').parse(request.query.fromImage)
    seen.pulls.push(image)
    if (!image.startsWith('broken')) images.add(image)
    response.end(
      `{"status":"Pulling"}\n${images.has(image) ? '' : '{"errorDetail":{},"error":"unexpected EOF"}\n'}`,
    )
  })
  app.post('/containers/create', ({ query: { name }, body }, response) => {
    const { error } = creation.safeParse(body)
    if (error) return response.status(400).json({ message: error.message })
    if (!images.has(tagged(body.Image)))
      return response.status(404).json({ message: 'No such image' })
    if (containers.has(name)) return response.status(409).json({ message: 'The name is in use' })
    containers.set(name, {
      Id: `id${seen.created.push(body)}`,
      State: { Status: 'created', ExitCode: 0 },
      body,
      frames: [],
      followers: [],
    })
    return response.status(201).json({ Id: containers.get(name).Id, Warnings: [] })
  })
  app.all(
    '/containers/:name{/:action}',
    async ({ method, params: { name, action }, query }, response) => {
      const container = containers.get(name)
      if (!container) return response.status(404).json({ message: `No such container: ${name}` })
      const { Id, State, child } = container
      const isRunning = State.Status === 'running'
      const route = `${method} ${action ?? ''}`
      if (route === 'GET json') return response.json({ Id, State })
      if (route === 'POST start')
        return isRunning
          ? response.status(304).end()
          : (start(container), response.status(204).end())
      if (route === 'POST wait')
        return response.json({ StatusCode: (await container.ended).ExitCode })
      if (route === 'GET logs' && logFailures.length > 0)
        return response.status(logFailures.shift()!).json({ message: 'No logs' })
      if (route === 'GET logs') {
        response.write(Buffer.concat(query.tail === '0' ? [] : container.frames))
        container.followers.push(response)
        if (query.follow) await container.ended
        container.followers = container.followers.filter((other) => other !== response)
        return response.end()
      }
      const isAllowed =
        route === 'POST kill' ? isRunning : route === 'DELETE ' && (!isRunning || query.force)
      if (!isAllowed) return response.status(409).json({ message: 'Not in this state' })
      child?.kill('SIGKILL')
      if (method === 'DELETE') containers.delete(name)
      return response.status(204).end()
    },
  )
  const socket = join(tempFolder(), 'engine.sock')
  const server = createServer(app).listen(socket)
  await once(server, 'listening')
  afterUse(() => {
    for (const { child } of containers.values()) child?.kill('SIGKILL')
    server.close().closeAllConnections()
  })
  return { docker: { host: `unix://${socket}` }, containers, logFailures, ...seen }
}
