import { expect, test } from 'vitest'
import { builtInExecutors, integrationExecutors } from '../../executors/index.js'
import { compileSchema } from '../../src/core/schema.js'

/** The paths of the properties, at any depth, that have no description. */
function undescribed(schema, path: string): string[] {
  if (typeof schema !== 'object' || schema === null) return []
  const { properties = {}, ...keywords } = schema
  const inProperties = Object.entries<{ description?: string }>(properties).flatMap(
    ([name, property]) => [
      ...(property.description ? [] : [`${path}.${name}`]),
      ...undescribed(property, `${path}.${name}`),
    ],
  )
  return [...inProperties, ...Object.values(keywords).flatMap((part) => undescribed(part, path))]
}

test('every input of the built-in executors is described, nested fields too', () => {
  const missing = [...builtInExecutors, ...integrationExecutors()].flatMap(({ id, input }) =>
    input ? undescribed(compileSchema(input, 'input').json, id) : [],
  )

  expect(missing).toEqual([])
})
