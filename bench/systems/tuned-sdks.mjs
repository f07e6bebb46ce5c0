import { httpCalls } from '../http-calls.mjs'
import { path, startServer } from '../processes.mjs'

export const open = async (folder) =>
  httpCalls(await startServer([path('bare-server.mjs'), '--tuned'], folder))
