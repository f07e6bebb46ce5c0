// What the holder of a data folder serves to the other processes.
import express, { type Express, type RequestHandler } from 'express'
import { z } from 'zod'
import { jsonRpcAdapter } from '../../adapters/jsonrpc/index.js'
import { artifactBytes } from '../../adapters/rest/artifact-bytes.js'
import { sendError } from '../../adapters/transport/http-errors.js'
import { jsonObject } from '../../src/core/model/task.js'
import { schedulerOptionsSchema } from '../../src/scheduler/scheduler.js'
import type { DuckDbStore } from '../../src/storage/duckdb/duckdb-store.js'
import type { AccountMethod } from '../accounts/account-calls.js'
import type { Settings } from '../settings.js'
import { claimedCaller, GUEST_HEADER } from './address.js'
import type { Background } from './background.js'
import type { Guests } from './guests.js'
import { localClientSchema } from './local-client.js'
import type { OwnEngine } from './own-engine.js'
import { unfinishedTasks } from './unfinished-work.js'
import type { WorkspaceSaves } from './workspace-saves.js'

const guestSchema = z.object({ guest: z.string().default('') })
const lenderSchema = guestSchema.extend({
  webhook_secret: z.string().optional(),
})
const attachSchema = lenderSchema.extend({
  load: z.array(z.string()),
  scheduler: schedulerOptionsSchema.optional(),
  client: localClientSchema.optional(),
  is_successor: z.boolean().optional(),
})
const copySchema = z.object({ to: z.string() })
const accountsSchema = z.object({ method: z.custom<AccountMethod>(), params: jsonObject })

function answering(work: (body: unknown) => Promise<unknown>): RequestHandler {
  return (request, response) =>
    work(request.body).then(
      (result) => response.json({ result }),
      (error: unknown) => sendError(response, error),
    )
}

export interface Held {
  store: DuckDbStore
  guests: Guests
  background: Background
  saves: WorkspaceSaves
  settings: Settings
}

export function holderRoutes(
  { engine, coreFor, runtime, accounts, metrics, webhookSecrets }: OwnEngine,
  { store, guests, background, saves, settings }: Held,
): Express {
  const options = {
    core: engine,
    authenticate: claimedCaller,
    requestBytes: 2 * runtime.limits.request_bytes,
  }
  // Each attached client has its own, so that its provider keys go with its runs and no others.
  const clientRpc = new Map<string | undefined, RequestHandler>()
  const commonRpc = jsonRpcAdapter(options)
  const rpc: RequestHandler = (request, response, next) =>
    (clientRpc.get(request.get(GUEST_HEADER)) ?? commonRpc)(request, response, next)
  const app = express().disable('etag').use(rpc, artifactBytes(options), express.json())

  // The answer never ends: each side learns from its closing that the other has gone.
  app.post('/attach', async (request, response) => {
    try {
      const { load, scheduler, guest, webhook_secret, client, is_successor } = attachSchema.parse(
        request.body,
      )
      const takeBack = webhookSecrets.lend(guest, webhook_secret)
      response.once('close', takeBack)
      const withdraw = await guests.admit(load, { keep: client?.kind === 'mcp' })
      const stopFiring =
        scheduler && !settings.idle ? runtime.scheduler.demand(scheduler) : undefined
      if (client) clientRpc.set(guest, jsonRpcAdapter({ ...options, core: coreFor(client) }))
      const leave = (): void => {
        background.removeSuccessor(guest)
        clientRpc.delete(guest)
        stopFiring?.()
        withdraw()
        if (client?.kind === 'mcp') void saves.catchUp()
      }
      if (response.closed) return leave()
      response.once('close', leave)
      // Only now, so that the folder is not given up to a process whose files do not load.
      if (is_successor) await background.addSuccessor(guest)
      // The process that asks then finds no holder, and opens the folder as soon as it is free.
      if (background.hasStopped) response.destroy()
      else response.write(`${process.pid}\n`)
    } catch (error) {
      sendError(response, error)
    }
  })
  app.post(
    '/is-in-background',
    answering(async () => background.isActive),
  )
  // For a process that cannot attach. This is never answered: the holder exits as soon as it can.
  app.post('/wait-for-folder', async (request, response) => {
    if (!background.isActive) return void response.json({})
    const { guest } = guestSchema.parse(request.body)
    response.once('close', () => background.removeSuccessor(guest))
    await background.addSuccessor(guest)
  })
  app.post(
    '/leave',
    answering(async (body) => {
      background.removeSuccessor(guestSchema.parse(body).guest)
      if (settings.isLongLived) return !background.hasStopped
      return (await unfinishedTasks(runtime)).length === 0
    }),
  )
  app.post(
    '/copy',
    answering((body) => store.copyTo(copySchema.parse(body).to)),
  )
  app.post(
    '/webhook-secret',
    answering(async (body) => {
      const { guest, webhook_secret } = lenderSchema.parse(body)
      webhookSecrets.change(guest, webhook_secret)
    }),
  )
  app.post('/metrics', answering(metrics))
  app.post(
    '/accounts',
    answering((body) => {
      const { method, params } = accountsSchema.parse(body)
      return accounts(method, params)
    }),
  )
  return app
}
