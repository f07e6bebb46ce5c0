// Callers that repeat a request until it is answered, and remember all that they were told.
import { once } from 'node:events'
import { appendFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { connect } from '../../dist/src/index.js'

const PUSH_ATTEMPTS = 1000

/** Takes webhooks and A2A pushes. The path of each is its order's mark. */
export async function startReceiver() {
  const pushes = new Map()
  const server = createServer((request, response) => {
    json(request).then(
      (body) => {
        const mark = request.url.slice(1)
        pushes.set(mark, [...(pushes.get(mark) ?? []), body])
        response.end()
      },
      () => response.destroy(),
    )
  })
  server.keepAliveTimeout = 600_000
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    pushes,
    close: () => (server.closeAllConnections(), server.close()),
  }
}

const isOutage = (error) => error.code === 'unavailable'

async function sendA2a(url, { mark, tasks }, pushUrl) {
  const params = {
    message: { messageId: mark, role: 'ROLE_USER', parts: [{ data: { tasks } }] },
    configuration: { returnImmediately: true, taskPushNotificationConfig: { url: pushUrl } },
  }
  const outage = (cause) =>
    Object.assign(new Error('No answer', { cause }), { code: 'unavailable' })
  const { result, error } = await fetch(`${url}/a2a`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'a2a-version': '1.0' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'SendMessage', params }),
  })
    .then((response) => response.json())
    .catch((cause) => Promise.reject(outage(cause)))
  // A2A has no other code for an outage. A fault within is also logged, and counted there.
  if (error) throw error.code === -32603 ? outage(error) : new Error(error.message)
  return result.task.id
}

async function sendRpc(url, { mark, tasks }, pushUrl) {
  const webhook_config = { url: pushUrl, max_retries: PUSH_ATTEMPTS }
  const request = { tasks, idempotency_key: mark, webhook_config }
  return (await connect({ url }).handleExecute(request)).run_id
}

export class Clients {
  /** One for each order: `{order, run_ids, events, error}`. */
  told = []
  acknowledged = 0
  open = 0

  constructor({ urls, receiver, trace, random, signal }) {
    Object.assign(this, { urls, receiver, trace, random, signal })
  }

  /** Resolves when its run has been followed to the end, or something went wrong. */
  async place(order) {
    const told = { order, run_ids: [], events: [] }
    const send = order.protocol === 'a2a' ? sendA2a : sendRpc
    const submit = () =>
      this.insist((url) => send(url, order, `${this.receiver.url}/${order.mark}`))
    this.told.push(told)
    this.open++
    try {
      told.run_ids.push(await submit())
      this.acknowledged++
      await this.follow(told)
      // As a caller would who never saw the answer.
      told.run_ids.push(await submit())
    } catch (error) {
      told.error = `${error.code ?? 'error'}: ${error.message}`
    }
    order.tasks = undefined
    this.open--
  }

  async insist(request) {
    for (;;) {
      this.signal.throwIfAborted()
      try {
        return await request(this.random.pick(this.urls))
      } catch (error) {
        if (!isOutage(error)) throw error
        await delay(this.urls.length > 1 ? 100 : 400)
      }
    }
  }

  /** Now and then it hangs up by itself, so that streams also resume without a kill. */
  async follow(told) {
    const { events, run_ids } = told
    const listen = async (url) => {
      const options = { after: events.at(-1)?.seq ?? 0, signal: this.signal }
      for await (const event of connect({ url }).subscribe(run_ids[0], options)) {
        events.push(event)
        await this.react(told, event)
        if (this.random.below(10) === 0) return
      }
      if (!events.at(-1)?.final) throw new Error('The stream ended without a final event.')
    }
    while (!events.at(-1)?.final) await this.insist(listen)
  }

  async react({ order }, { type, run_id, task_id }) {
    if (type === 'task_completed') appendFileSync(this.trace, `done ${task_id}\n`)
    // A conflict says that an earlier try, whose answer was lost, took effect.
    const call = (operation, params) =>
      this.insist((url) => connect({ url }).call(operation, { run_id, ...params })).catch((error) =>
        error.code === 'conflict' ? undefined : Promise.reject(error),
      )
    if (type === 'input_required') {
      const answers = order.program ? await this.programAnswers(run_id) : [{ value: order.mark }]
      for (const answer of answers) await call('tasks.input', answer)
    }
    if (type === 'task_start' && order.kind === 'cancel') await call('runs.cancel')
  }

  /** A generated program may ask several questions at a time, and wants each prompt back. */
  async programAnswers(run_id) {
    const run = await this.insist((url) => connect({ url }).handleStatus({ run_id }))
    return run.input_requests.map(({ task_id, name, prompt }) => ({ task_id, name, value: prompt }))
  }
}
