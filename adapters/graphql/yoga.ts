import type { Request, Response } from 'express'
import { GraphQLError, Kind, OperationTypeNode, parse, type DocumentNode } from 'graphql'
import { createYoga, type Plugin } from 'graphql-yoga'
import { whenClosed } from '../transport/event-stream.js'
import { checkSize, checkUnconditional, fragmentsOf, MOST_TOKENS } from './limits.js'
import { buildSchema } from './schema.js'
import type { Session } from './scope.js'

export type Serve = (request: Request, response: Response, session: Session) => Promise<void>

interface Context {
  session: Session
}

function refusalOf(document: DocumentNode): GraphQLError | undefined {
  const fragments = fragmentsOf(document)
  for (const definition of document.definitions) {
    if (
      definition.kind !== Kind.OPERATION_DEFINITION &&
      definition.kind !== Kind.FRAGMENT_DEFINITION
    )
      continue
    const isSubscription =
      'operation' in definition && definition.operation === OperationTypeNode.SUBSCRIPTION
    const refusal =
      checkSize(definition.selectionSet, fragments) ??
      (isSubscription ? checkUnconditional(definition.selectionSet, fragments) : undefined)
    if (refusal) return refusal
  }
  return undefined
}

/** The schema checks sizes too, but validation comes before that, and its time is quadratic. */
const earlyLimits: Plugin = {
  onParse({ setParseFn }) {
    setParseFn((source: string) => {
      const document = parse(source, { maxTokens: MOST_TOKENS })
      const refusal = refusalOf(document)
      if (refusal) throw refusal
      return document
    })
  },
}

export function yogaServer(): Serve {
  const yoga = createYoga<Context>({
    schema: buildSchema(({ session }: Context) => session),
    graphqlEndpoint: '*',
    plugins: [earlyLimits],
    // The server in front does the first three. Errors of the core are written for callers.
    cors: false,
    graphiql: false,
    landingPage: false,
    multipart: false,
    logging: false,
    maskedErrors: false,
  })
  return async (request, response, session) => {
    await yoga.handle(request, response, { session: { ...session, signal: whenClosed(response) } })
  }
}
