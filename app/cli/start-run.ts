// What every command that starts or continues a run does once it has one.
import { spawn } from 'node:child_process'
import type { Core } from '../../src/core/core.js'
import { ApflowError, invalid } from '../../src/core/errors.js'
import type { ExecuteReply } from '../../src/core/operations/run-reply.js'
import { packageFile } from '../../src/core/package-file.js'
import type { Settings } from '../settings.js'
import { stopRequested } from './exit.js'
import { follow, type FollowFlags } from './follow.js'
import { checkWritable } from './output-file.js'
import { render } from './output.js'
import { withCore } from './reach.js'
import { makeFolder } from './write-artifacts.js'

export interface StartFlags extends FollowFlags {
  background?: boolean
  watch?: boolean
}

const COMMAND = packageFile('dist/app/cli/main.js')

/** Leaves a process that stays with the run, so that it has its executors and someone to run it. */
function leaveCarrier(run_id: string, { dataDir, load, config, engine }: Settings): void {
  const where = ['--data-dir', dataDir, ...load.flatMap((path) => ['--load', path])]
  if (config.isFlag('database_url')) where.push('--database-url', engine.cluster?.url ?? 'none')
  const args = [COMMAND, 'runs', 'watch', run_id, '--json', ...where]
  spawn(process.execPath, args, { detached: true, stdio: 'ignore', windowsHide: true }).unref()
}

type Begun = Pick<ExecuteReply, 'run_id'> & Partial<ExecuteReply>

export async function startAndFollow(
  flags: StartFlags,
  begin: (core: Core) => Promise<Begun>,
): Promise<void> {
  const { background = false, watch = false, artifacts, output } = flags
  if (background && !watch && (artifacts ?? output) !== undefined)
    throw invalid(
      '--background does not wait for the result, so it cannot go with --output or --artifacts.',
    )
  await checkWritable(output)
  if (artifacts !== undefined) await makeFolder(artifacts)
  // In the background, Ctrl-C ends only the watching.
  const stop = background ? undefined : stopRequested()
  await withCore(
    flags,
    async (session) => {
      const { core, settings, isRemote, out } = session
      const begun = await begin(core)
      const { run_id, status, message = '' } = begun
      if (status === 'already_running') throw new ApflowError('conflict', message)
      if (background && !isRemote) leaveCarrier(run_id, settings)
      if (background && !watch) return out(render(flags, begun, () => `${run_id}\n`))
      void stop?.then(() =>
        core.call('runs.cancel', { run_id, error_message: 'Cancelled from the terminal.' }),
      )
      return follow(session, run_id, flags, { owns: !background })
    },
    { works: !background || watch },
  )
}
