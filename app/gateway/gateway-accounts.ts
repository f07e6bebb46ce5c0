import { readJson, send, type Exchange } from '../../src/client/http-transport.js'
import { ApflowError } from '../../src/core/errors.js'
import type { JsonObject } from '../../src/core/json.js'
import { typedCall, type AccountCall, type UserMethod } from '../accounts/account-calls.js'
import { endpointOf, withAdvice, type Gateway } from './gateway-core.js'

function exchangeFor(method: UserMethod, { user, ...fields }: JsonObject): Exchange {
  const body = JSON.stringify(fields)
  const one = `/admin/users/${encodeURIComponent(String(user))}`
  const exchanges: Record<UserMethod, Exchange> = {
    'users.list': { method: 'GET', path: '/admin/users' },
    'users.add': { method: 'POST', path: '/admin/users', body },
    'users.update': { method: 'PATCH', path: one, body },
    'users.remove': { method: 'DELETE', path: one },
    purge: { method: 'POST', path: '/admin/tokens/purge' },
  }
  return { ...exchanges[method], headers: { 'content-type': 'application/json' } }
}

export function gatewayAccounts(gateway: Gateway): AccountCall<UserMethod> {
  const endpoint = endpointOf(gateway)
  return typedCall<UserMethod>(async (method, params) => {
    const signal = AbortSignal.timeout(Math.ceil(gateway.timeoutSeconds * 1000))
    const response = await send(endpoint, { ...exchangeFor(method, params), signal })
    return readJson(endpoint, response).catch((error: unknown) => {
      const hasNoRoute = error instanceof ApflowError && error.message.includes(' /admin/')
      if (!hasNoRoute) throw withAdvice(error, gateway)
      throw new ApflowError(
        'forbidden',
        `${gateway.url} has no accounts. Start it with APFLOW_ACCOUNTS=1.`,
      )
    })
  })
}
