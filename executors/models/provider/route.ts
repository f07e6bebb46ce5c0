// Which provider a call goes to, and with whose key.
import { permanent } from '../../../src/core/task-error.js'
import { ANY_PROVIDER, llmKeyParam, splitLlmKey } from '../../../src/secrets/llm-keys.js'
import type { LocalClient } from '../../../src/secrets/local-client.js'
import type { Price, Settings } from '../options.js'
import {
  baseUrlOf,
  knownProviders,
  offersFor,
  providerNames,
  settingsOf,
  variableOf,
  type Offer,
} from './catalog.js'
import { withClientSettings } from './client-settings.js'

export interface Route extends Offer {
  baseUrl: string
  apiKey: string | undefined
  /** The operator chose the URL, so the outbound guard does not apply. */
  trusted: boolean
  price: Price | undefined
}

export interface Wanted {
  model?: string | undefined
  provider?: string | undefined
  api_base?: string | undefined
  api_key?: string | undefined
}

export interface CallerKeys {
  request: string | undefined
  stored: Record<string, string>
  client?: LocalClient | undefined
}

/** Keys by provider. One under `ANY_PROVIDER` has no known owner. */
type KeyRing = ReadonlyMap<string, string>

function ringOf(keys: readonly { provider: string; key: string }[]): KeyRing {
  const ownerOf = (key: string): string =>
    [...knownProviders].find(([, known]) => known.keys.test(key))?.[0] ?? ANY_PROVIDER
  const guessed = keys.flatMap(({ provider, key }) =>
    provider === ANY_PROVIDER ? [[ownerOf(key), key] as const] : [],
  )
  const named = keys.flatMap(({ provider, key }) =>
    provider === ANY_PROVIDER ? [] : [[provider === 'google' ? 'gemini' : provider, key] as const],
  )
  return new Map([...guessed, ...named])
}

function isSetUp(settings: Settings, { provider }: Offer): boolean {
  const { api_key, base_url } = settingsOf(settings, provider)
  return Boolean(api_key ?? base_url)
}

function pick(
  settings: Settings,
  offers: readonly Offer[],
  ring: KeyRing,
): [Offer, string] | undefined {
  for (const offer of offers) {
    const key = ring.get(offer.provider)
    if (key) return [offer, key]
  }
  const key = ring.get(ANY_PROVIDER)
  const likeliest = offers.find((offer) => isSetUp(settings, offer)) ?? offers[0]
  return key && likeliest ? [likeliest, key] : undefined
}

/** Names only what this caller can do. Not every protocol has headers, or offers every operation. */
function remedyOf(offers: readonly Offer[], client: LocalClient | undefined): string {
  const variables = offers.map(({ provider }) => variableOf(provider, 'API_KEY'))
  const set = `Set ${variables.join(' or ')}`
  if (!client) return `${set} on the server, or give the task your own key as api_key.`
  const save = `run "apflow config set --global ${variables[0]?.toLowerCase()}" in a terminal`
  if (client.kind === 'command') return `${set} in the environment, or ${save}.`
  return `${set} in the "env" of this MCP server in the host's configuration, or ${save}. Then restart the MCP server.`
}

function priceOf({ prices }: Settings, ...names: (string | undefined)[]): Price | undefined {
  return Object.entries(prices).find(([name]) => names.includes(name))?.[1]
}

/** A URL that the caller chose gets only a key that came with this task or this request. */
function toOwnUrl(
  settings: Settings,
  baseUrl: string,
  wanted: Wanted,
  { request }: CallerKeys,
): Route {
  const { model, provider = 'custom', api_key } = wanted
  if (model === undefined) throw permanent('invalid_input', 'With api_base, name a model.')
  const sent = request === undefined ? undefined : splitLlmKey(request)
  const fits = sent?.provider === ANY_PROVIDER || sent?.provider === provider
  const apiKey = api_key ?? (fits ? sent?.key : undefined)
  return { provider, model, baseUrl, apiKey, trusted: false, price: priceOf(settings, model) }
}

function chooseRoute(settings: Settings, wanted: Wanted, keys: CallerKeys): Route {
  const ownUrl = wanted.api_base?.replace(/\/+$/, '')
  const atUrl = providerNames(settings).find((name) => baseUrlOf(settings, name) === ownUrl)
  if (ownUrl !== undefined && atUrl === undefined) return toOwnUrl(settings, ownUrl, wanted, keys)

  const offers = offersFor(settings, wanted.model, atUrl ?? wanted.provider)
  const route = (offer: Offer, apiKey?: string): Route => {
    const price = priceOf(settings, offer.model, wanted.model)
    return {
      ...offer,
      baseUrl: baseUrlOf(settings, offer.provider) ?? '',
      apiKey,
      trusted: true,
      price,
    }
  }
  if (wanted.api_key !== undefined) {
    const ring = ringOf([{ provider: ANY_PROVIDER, key: wanted.api_key }])
    const picked = pick(settings, offers, ring)
    if (picked) return route(...picked)
    const message = `api_key is a key for ${[...ring.keys()].join()}, which does not serve ${wanted.model ?? 'this'}.`
    throw permanent('missing_key', message)
  }
  const rings = [
    keys.request === undefined ? [] : [splitLlmKey(keys.request)],
    Object.entries(keys.stored).map(([provider, key]) => ({ provider, key })),
  ]
  for (const ring of rings.map(ringOf)) {
    const picked = pick(settings, offers, ring)
    if (picked) return route(...picked)
  }
  // A server that the operator runs may need no key.
  const usable = offers.filter(
    ({ provider }) => settingsOf(settings, provider).api_key || !knownProviders.has(provider),
  )
  const isClients = ({ provider }: Offer): boolean =>
    Object.hasOwn(keys.client?.models?.providers ?? {}, provider)
  const served = usable.find(isClients) ?? usable[0]
  if (!served)
    throw permanent(
      'missing_key',
      `There is no API key for ${wanted.model ?? 'any provider'}. ${remedyOf(offers, keys.client)}`,
    )
  return route(served, settingsOf(settings, served.provider).api_key)
}

/** Keys count in this order: the task's, the request's, the user's stored ones, the client's, the server's. */
export function findRoute(settings: Settings, wanted: Wanted, keys: CallerKeys): Route {
  const route = chooseRoute(withClientSettings(settings, keys.client?.models), wanted, keys)
  if (route.apiKey === undefined) return route
  const key = llmKeyParam.safeParse(route.apiKey)
  if (key.success) return { ...route, apiKey: key.data }
  throw permanent(
    'missing_key',
    `The key for ${route.provider} is empty, or has spaces or characters beyond ASCII.`,
  )
}
