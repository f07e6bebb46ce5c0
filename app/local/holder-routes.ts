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
import type { Loaded } from '../load/load.js'
import { claimedCaller } from './address.js'
import { Guests } from './guests.js'
import type { OwnEngine } from './own-engine.js'

const lenderSchema = z.object({
  guest: z.string().default(''),
  webhook_secret: z.string().optional(),
})
const attachSchema = lenderSchema.extend({
  load: z.array(z.string()),
  scheduler: schedulerOptionsSchema.optional(),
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
  loaded: readonly Loaded[]
  idle: boolean | undefined
}

export function holderRoutes(
  { engine, runtime, accounts, metrics, webhookSecrets }: OwnEngine,
  { store, loaded, idle }: Held,
): Express {
  const guests = new Guests(runtime, loaded)
  const options = {
    core: engine,
    authenticate: claimedCaller,
    requestBytes: 2 * runtime.limits.request_bytes,
  }
  const app = express()
    .disable('etag')
    .use(jsonRpcAdapter(options), artifactBytes(options), express.json())

  // The answer never ends: each side learns from its closing that the other has gone.
  app.post('/attach', async (request, response) => {
    try {
      const { load, scheduler, guest, webhook_secret } = attachSchema.parse(request.body)
      const takeBack = webhookSecrets.lend(guest, webhook_secret)
      response.once('close', takeBack)
      const withdraw = await guests.admit(load)
      const stopFiring = scheduler && !idle ? runtime.scheduler.demand(scheduler) : undefined
      const leave = (): void => {
        stopFiring?.()
        withdraw()
      }
      if (response.closed) return leave()
      response.once('close', leave).write(`${process.pid}\n`)
    } catch (error) {
      sendError(response, error)
    }
  })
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
