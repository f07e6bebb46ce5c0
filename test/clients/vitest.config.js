import { networkInterfaces } from 'node:os'
import { defineConfig } from 'vitest/config'

const addresses = Object.values(networkInterfaces()).flat()
if (!process.env.INSTALLED_IN || addresses.some(({ internal }) => !internal))
  throw new Error('Start these tests with `npm run test:clients`, which cuts off the network.')

export default defineConfig({
  test: {
    include: ['test/clients/*.clients.ts'],
    reporters: ['verbose'],
    silent: 'passed-only',
    // No test measures time. These bounds only end a test that hangs, so they are generous.
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 60_000, interval: 250 } },
    maxWorkers: 2,
  },
})
