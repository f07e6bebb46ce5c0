// A server as the commands use it: with a time limit, and further tries where they are safe.
import { setTimeout as delay } from 'node:timers/promises'
import type { Endpoint } from '../../src/client/http-transport.js'
import { remoteCore } from '../../src/client/remote-core.js'
import { coreFrom, type Core } from '../../src/core/core.js'
import { ApflowError } from '../../src/core/errors.js'
import { mayRepeat, waitOf, withKey, withWaitLeft } from './repeatable.js'

export interface Gateway {
  url: string
  token: string | undefined
  timeoutSeconds: number
  retries: number
}

/** It waits for a model, for as long as the server does. */
const GENERATE_SECONDS = 3600

export function endpointOf({ url, token }: Gateway): Endpoint {
  return { url: new URL(url), identify: () => (token ? { authorization: `Bearer ${token}` } : {}) }
}

export function withAdvice(error: unknown, { url, token }: Gateway): unknown {
  if (!(error instanceof ApflowError) || error.code !== 'unauthorized') return error
  const problem = token ? `${url} refused the token. ${error.message}` : `${url} needs a token.`
  return new ApflowError(
    'unauthorized',
    `${problem} Set one with "apflow config set api_auth_token", or "apflow config gen-token --save".`,
  )
}

/** `warn` is told of each further try. */
export function gatewayCore(gateway: Gateway, warn: (message: string) => void): Core {
  const endpoint = endpointOf(gateway)

  async function callOnce(operation: string, params: unknown): Promise<unknown> {
    const patience = operation === 'tasks.generate' ? GENERATE_SECONDS : waitOf(params)
    const signal = AbortSignal.timeout(Math.ceil((gateway.timeoutSeconds + patience) * 1000))
    try {
      return await remoteCore(endpoint, { signal }).call(operation, params)
    } catch (error) {
      if (!signal.aborted) throw withAdvice(error, gateway)
      throw new ApflowError(
        'unavailable',
        `${gateway.url} did not answer within ${gateway.timeoutSeconds} s`,
      )
    }
  }

  async function call(operation: string, given: unknown): Promise<unknown> {
    let params = withKey(operation, given)
    for (let tries = 0; ; tries++) {
      const sent = Date.now()
      try {
        return await callOnce(operation, params)
      } catch (error) {
        if (!(error instanceof ApflowError) || error.code !== 'unavailable') throw error
        const reason = error.message.replace(/\.$/, '')
        if (!mayRepeat(operation, error))
          throw new ApflowError(
            'unavailable',
            `${reason}. ${operation} may have taken effect, so it was not sent again.`,
          )
        if (tries >= gateway.retries) throw error
        warn(`${reason}. Trying again in ${2 ** tries} s.`)
        await delay(2 ** tries * 1000)
      }
      params = withWaitLeft(params, sent)
    }
  }

  const { subscribe, saveArtifact, openArtifact } = remoteCore(endpoint)
  return coreFrom({ call, subscribe, saveArtifact, openArtifact })
}
