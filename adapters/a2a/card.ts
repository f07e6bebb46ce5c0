import { createRequire } from 'node:module'
import { AgentCard, type AgentInterface } from '@a2a-js/sdk'
import { duplicateInterfacesForLegacy } from '@a2a-js/sdk/compat/v0_3'
import { ApflowError } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import type { ResultOf } from '../../src/core/operations/table.js'
import { version } from '../../src/core/version.js'
import type { Source } from './view.js'

export const TREE_SKILL = 'tasks.execute'
const SCHEMAS_EXTENSION = 'urn:apflow:skill-schemas'

const require: (name: string) => JsonObject = createRequire(import.meta.url)
const packagedIdentity = require('apflow-ts/agent-card.json')

const treeSkill = {
  id: TREE_SKILL,
  name: 'Run a tree of tasks',
  description:
    'Runs tasks in the order of their dependencies. Each names one of the other skills as its executor.',
  tags: ['tasks'],
}

const EXAMPLE_EXECUTOR = 'system_info_executor'
const treeExample = `{"tasks": [{"id": "cpu", "executor": "${EXAMPLE_EXECUTOR}", "inputs": {"resource": "cpu"}}]}`

export const AGENTS_PATH = '/a2a/agents'

/** Where a skill is an agent of its own. */
export function skillUrl(baseUrl: string, skill: string): string {
  return `${baseUrl}${AGENTS_PATH}/${skill}`
}

function interfacesAt(url: string): AgentInterface[] {
  const current = [
    { url, protocolBinding: 'JSONRPC', protocolVersion: '1.0', tenant: '' },
    { url: `${url}/rest`, protocolBinding: 'HTTP+JSON', protocolVersion: '1.0', tenant: '' },
  ]
  return duplicateInterfacesForLegacy(current, ['JSONRPC', 'HTTP+JSON'])
}

export interface CardSettings {
  identity: JsonObject | undefined
  bearerAuth: boolean
  /** Whether callers are told apart, so that there can be a card for each. */
  hasAuth: boolean
}

export type Offer = Pick<ResultOf<'system.executors'>, 'executors' | 'read_only'>

/** The identity, with what only the running server knows filled in. With `own`, it is that skill's card. */
export function buildCard(
  { identity, bearerAuth, hasAuth }: CardSettings,
  baseUrl: string,
  offer: Offer,
  own?: ExecutorInfo,
): AgentCard {
  const available = offer.executors.filter((executor) => executor.available)
  const skills = available.map(({ id, name, description, tags, kind }) => ({
    id,
    name,
    description,
    tags: tags.length > 0 ? tags : [kind],
  }))
  const security = bearerAuth && {
    securitySchemes: {
      bearer: { httpAuthSecurityScheme: { scheme: 'Bearer', bearerFormat: 'JWT' } },
    },
    securityRequirements: [{ schemes: { bearer: { list: [] } } }],
  }
  const written: JsonObject = { version, ...packagedIdentity, ...security, ...identity }
  const capabilities = isObject(written.capabilities) ? written.capabilities : {}
  const schemas = {
    uri: SCHEMAS_EXTENSION,
    description: own
      ? 'The JSON Schema of the inputs, which can be sent as a data part or as JSON text.'
      : 'The JSON Schema of the data part that each skill takes. Name the skill in metadata.skill_id.',
    params: Object.fromEntries(available.map(({ id, input_schema }) => [id, input_schema])),
  }
  const extensions = [capabilities.extensions ?? [], schemas].flat()
  const examples = available.some(({ id }) => id === EXAMPLE_EXECUTOR) ? [treeExample] : []
  const card = AgentCard.fromJSON({
    ...written,
    ...(own && { name: own.name, description: own.description }),
    capabilities: {
      streaming: true,
      pushNotifications: true,
      extendedAgentCard: hasAuth,
      ...capabilities,
      extensions,
    },
    skills: own || offer.read_only ? skills : [{ ...treeSkill, examples }, ...skills],
  })
  const url = own ? skillUrl(baseUrl, own.id) : `${baseUrl}/a2a`
  return { ...card, supportedInterfaces: interfacesAt(url) }
}

/** The card of the root or of one skill, with what the caller may see. */
export async function readCard(
  settings: CardSettings,
  { core, caller, baseUrl, skill }: Source,
): Promise<AgentCard> {
  const offer = await core.call('system.executors', skill ? { ids: [skill] } : {}, caller)
  if (skill === undefined) return buildCard(settings, baseUrl, offer)
  const own = offer.executors.find(({ id, available }) => id === skill && available)
  if (own) return buildCard(settings, baseUrl, offer, own)
  throw new ApflowError(
    'not_found',
    `There is no agent "${skill}". The skills are listed in ${baseUrl}/.well-known/agent-card.json.`,
  )
}
