// The process behind `apflow daemon start` and `apflow scheduler start --background`.
import { parseOwn } from '../../src/core/json.js'
import { fail } from '../cli/exit.js'
import type { Flags } from '../settings.js'
import { answerAsDaemon } from './control.js'

const [role, given = '{}'] = process.argv.slice(2)
const flags = parseOwn<Flags>(given)

async function main(): Promise<void> {
  if (role === 'scheduler') return (await import('../cli/scheduler-process.js')).start(flags)
  const { serve } = await import('../cli/serve.js')
  await serve(flags, {
    listening: (url, settings) => answerAsDaemon(settings, 'daemon', flags, url),
  })
}

await main().catch(fail)
