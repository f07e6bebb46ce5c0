// Commands for those who write flow files.
import { ApflowError } from '../../src/core/errors.js'
import type { Core } from '../../src/core/core.js'
import { compileSchema } from '../../src/core/schema.js'
import { readFlowFile } from '../load/flow-file.js'
import { flowSchema } from '../load/flow-schema.js'
import { exitCodes } from './exit.js'
import { writeOutput } from './output-file.js'
import { asJson, render, type OutputFlags } from './output.js'
import { withCore } from './reach.js'

async function problemOf(file: string, core: Core): Promise<string | null> {
  try {
    const { tasks, input, output } = await readFlowFile(file)
    for (const declared of [input, output]) if (declared) compileSchema(declared, 'input')
    await core.call('tasks.validate', { tasks })
    return null
  } catch (error) {
    if (
      !(error instanceof ApflowError) ||
      ['unavailable', 'unauthorized', 'internal'].includes(error.code)
    )
      throw error
    return error.message
  }
}

export function validate(files: string[], flags: OutputFlags): Promise<void> {
  return withCore(flags, async ({ core, out }) => {
    const verdicts: { file: string; valid: boolean; error: string | null }[] = []
    for (const file of files) {
      const error = await problemOf(file, core)
      verdicts.push({ file, valid: error === null, error })
    }
    const lines = verdicts.map(({ file, error }) =>
      error?.includes(file) ? `${error}\n` : `${file}: ${error ?? 'valid'}\n`,
    )
    await out(render(flags, verdicts, () => lines.join('')))
    return verdicts.every(({ valid }) => valid) ? 0 : exitCodes.badInput
  })
}

export function schema(flags: OutputFlags & { output?: string }): Promise<void> {
  const { output } = flags
  return withCore(flags, async ({ core, out }) => {
    const text = asJson(flowSchema((await core.call('system.executors')).executors))
    if (output === undefined) return out(text)
    await writeOutput(output, text)
  })
}
