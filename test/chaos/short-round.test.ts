import { expect, test } from 'vitest'
import { newDatabase } from '../support/postgres.js'
import { shortLived } from '../support/processes.js'
import { campaign } from './campaign.mjs'

const LONG = { timeout: 400_000 }
const round = { seed: 1, seconds: 200, mostOpen: 20, nodeFlags: shortLived }
const nothing = { lost: [], repeated: [], paid: [], replay: [], gap: [], push: [] }

test.each([
  ['DuckDB', () => ({ kills: 4 })],
  ['a cluster', () => ({ kills: 2, database: newDatabase() })],
])('kills under mixed load on %s break no promise', LONG, async (_name, options) => {
  const { broken, complaints, counts } = await campaign({ ...round, ...options() })

  expect({ broken, complaints }).toEqual({ broken: nothing, complaints: [] })
  expect(counts['paid calls']).toBeGreaterThan(0)
  expect(counts['generated programs that completed']).toBeGreaterThan(0)
})

test('the checker notices a server that acknowledges what it has not written', LONG, async () => {
  const { broken } = await campaign({ ...round, kills: 1, patience: 1, bug: 'no-journal' })

  expect(broken.lost).toContainEqual(expect.stringContaining('There is no run'))
})
