import { expect, test } from 'vitest'
import { networkReason, wasNeverSent } from '../../src/outbound/network-errors.js'

const failed = (code, syscall) => Object.assign(new Error(code), { code, syscall })

test.each([
  [failed('ETIMEDOUT', 'connect'), true],
  [new AggregateError([failed('ETIMEDOUT', 'connect'), failed('ECONNREFUSED', 'connect')]), true],
  [failed('ETIMEDOUT', 'read'), false],
  [failed('ECONNRESET', 'write'), false],
])('%s shows that nothing was sent: %s', (error, expected) => {
  expect(wasNeverSent(error)).toBe(expected)
})

test('when every address of a name fails, the reason is the code', () => {
  const all = Object.assign(new AggregateError([new Error('a'), new Error('b')]), {
    code: 'ECONNREFUSED',
  })

  expect([networkReason(all), networkReason(new Error('Gone'))]).toEqual(['ECONNREFUSED', 'Gone'])
})
