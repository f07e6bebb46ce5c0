// Tokens of an outside issuer, and the document that sends MCP clients to it (RFC 9728).
import { Router, type Request } from 'express'
import { createRemoteJWKSet, errors, jwtVerify, type JWTVerifyGetKey } from 'jose'
import type { Caller } from '../../src/core/caller.js'
import { ApflowError, invalid, messageOf } from '../../src/core/errors.js'
import { isLoopback } from '../server/request-guard.js'
import { callerOf, refused } from './tokens.js'

export interface IssuerOptions {
  /** Where its public keys are. */
  jwksUrl: string
  /** The `iss` of its tokens. */
  issuer: string
  /** A token's `aud` must name one of these. */
  audience: readonly string[]
  /** Default RS256 and ES256. */
  algorithms?: readonly string[]
}

const METADATA_PATH = '/.well-known/oauth-protected-resource'

export function checkIssuer({ jwksUrl, issuer, audience }: IssuerOptions): void {
  const url = URL.parse(jwksUrl)
  if (!url || (url.protocol !== 'https:' && !isLoopback(url.hostname)))
    throw invalid('APFLOW_JWKS_URL must start with https://, or anyone on the way could add a key.')
  if (!issuer || !(audience?.length > 0))
    throw invalid('An outside issuer needs an issuer and an audience.')
}

export function issuerVerifier(options: IssuerOptions): (token: string) => Promise<Caller> {
  const { jwksUrl, issuer, audience, algorithms = ['RS256', 'ES256'] } = options
  const keys = createRemoteJWKSet(new URL(jwksUrl))
  const rules = {
    issuer,
    audience: [...audience],
    algorithms: [...algorithms],
    requiredClaims: ['exp'],
  }

  // A client that is told "unauthorized" throws a good token away.
  const keyFor: JWTVerifyGetKey = (header, token) =>
    keys(header, token).catch((error: unknown) => {
      if (
        error instanceof errors.JWKSNoMatchingKey ||
        error instanceof errors.JWKSMultipleMatchingKeys
      )
        throw error
      throw new ApflowError(
        'unavailable',
        `The keys of the token issuer cannot be read: ${messageOf(error)}`,
      )
    })

  return async (token) => {
    const { payload } = await jwtVerify(token, keyFor, rules).catch((error: unknown) => {
      throw error instanceof ApflowError ? error : refused(error)
    })
    return callerOf(payload, payload.sub)
  }
}

export function challengeOf(baseUrl: string, path: string): string {
  const url = `${baseUrl}${METADATA_PATH}${path === '/mcp' ? path : ''}`
  return `Bearer resource_metadata="${url.replaceAll(/["\\]/g, '')}"`
}

export function resourceMetadata(
  { issuer }: IssuerOptions,
  baseUrlOf: (request: Request) => string,
): Router {
  return Router().get([METADATA_PATH, `${METADATA_PATH}/mcp`], (request, response) => {
    response.json({
      resource: baseUrlOf(request) + (request.path.endsWith('/mcp') ? '/mcp' : ''),
      authorization_servers: [issuer],
      bearer_methods_supported: ['header'],
      resource_name: 'apflow',
    })
  })
}
