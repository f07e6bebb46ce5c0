import { defineConfig } from 'vitest/config'

/** These run on both backends. */
const engineSuite = [
  'test/core/*.test.ts',
  'test/artifacts/*.test.ts',
  'test/templates/*.test.ts',
  'test/library/*.test.ts',
  'test/scheduler/{firing,triggers}.test.ts',
  'test/models/{spending,video}.test.ts',
  'test/adapters/{suite,push,rest,graphql}.test.ts',
  'test/acceptance/random-trees.test.ts',
  'test/fuzz/{operations,replay}.test.ts',
  'test/app/{access,accounts}.test.ts',
]

// A quarter of the suite's time went on page faults. With this, glibc keeps memory that it has been given.
process.env.GLIBC_TUNABLES ??= Object.entries({
  hugetlb: 1,
  arena_max: 1,
  top_pad: 8 * 2 ** 20,
  mmap_threshold: 32 * 2 ** 20,
  trim_threshold: 256 * 2 ** 20,
})
  .map(([name, value]) => `glibc.malloc.${name}=${value}`)
  .join(':')

// No test measures time. These bounds only end a test that hangs, so they are generous.
export const test = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 60_000, interval: 10 } },
  // One more than the cores of a small machine, since some tests only wait.
  maxWorkers: 3,
  // Nothing here is global, and loading the modules once saves a quarter of the time.
  isolate: false,
  // Memory is cheaper than collecting it, and no core is free for helper threads or for optimising lukewarm code.
  execArgv: [
    '--max-semi-space-size=64',
    '--heap-growing-percent=300',
    '--single-threaded-gc',
    ...(process.versions.node.startsWith('20.') ? ['--interrupt-budget=3000000'] : []),
  ],
}

// Vite would take the package's other build, and so give us a second copy beside Yoga's.
export const resolve = { alias: { graphql: 'graphql/index.js' } }

export default defineConfig({
  test: {
    ...test,
    globalSetup: 'test/support/global-setup.mjs',
    projects: [
      { resolve, test: { ...test, name: 'main', include: ['test/**/*.test.ts'] } },
      {
        resolve,
        test: {
          ...test,
          name: 'postgres',
          include: engineSuite,
          env: { TEST_BACKEND: 'postgres' },
        },
      },
    ],
  },
})
