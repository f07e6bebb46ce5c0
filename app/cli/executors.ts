import { ApflowError } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { didYouMean } from '../../src/core/nearest.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { render, table, type OutputFlags } from './output.js'
import { withCore } from './reach.js'
import { plain } from './terminal-text.js'

export function list(flags: OutputFlags & { verbose?: boolean }): Promise<void> {
  const columns = {
    ID: ({ id }: ExecutorInfo) => id,
    KIND: ({ kind }: ExecutorInfo) => kind,
    EXTENSION: ({ extension }: ExecutorInfo) => extension,
    DESCRIPTION: ({ description }: ExecutorInfo) =>
      flags.verbose ? description : description.split(/(?<=\.) /)[0],
  }
  return withCore(flags, async ({ core, out }) => {
    const offer = await core.call('system.executors')
    const ids = offer.executors.map(({ id }) => `${id}\n`).join('')
    await out(
      render(flags, offer, ({ executors }) =>
        flags.format === 'ids' ? ids : table(executors, columns, 'No executors.'),
      ),
    )
  })
}

function typeOf({ enum: choices, oneOf, anyOf = oneOf, type }: JsonObject): string {
  if (Array.isArray(choices)) return choices.join(' | ')
  if (Array.isArray(anyOf)) return [...new Set(anyOf.filter(isObject).map(typeOf))].join(' | ')
  return [type ?? 'any'].flat().map(String).join(' | ')
}

function describe({
  id,
  description,
  input_schema: { properties, required },
}: ExecutorInfo): string {
  const inputs = Object.entries(isObject(properties) ? properties : {}).map(([name, schema]) => ({
    name,
    schema: isObject(schema) ? schema : {},
  }))
  type Input = (typeof inputs)[number]
  const columns = {
    INPUT: ({ name }: Input) => name,
    TYPE: ({ schema }: Input) => typeOf(schema),
    DEFAULT: ({ name, schema }: Input) =>
      Array.isArray(required) && required.includes(name)
        ? 'required'
        : JSON.stringify(schema.default),
    MEANING: ({ schema }: Input) =>
      typeof schema.description === 'string' ? schema.description : '',
  }
  return `${id}: ${plain(description)}\n\n${table(inputs, columns, 'It names no inputs.')}`
}

export function show(id: string, flags: OutputFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const { executors } = await core.call('system.executors')
    const found = executors.find((executor) => executor.id === id)
    if (!found)
      throw new ApflowError(
        'not_found',
        `There is no executor "${id}".${didYouMean(
          id,
          executors.map((other) => other.id),
        )}`,
      )
    await out(render(flags, found, describe))
  })
}
