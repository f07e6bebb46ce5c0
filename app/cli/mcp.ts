import { spawn } from 'node:child_process'
import { resolve } from 'node:path'
import { packageFile } from '../../src/core/package-file.js'
import { variablesFromHost } from '../config/layers.js'
import { placeholderName } from '../config/placeholders.js'
import type { Flags } from '../settings.js'
import { exitCodes, exitWith, stopRequested } from './exit.js'
import { openServerLog } from './mcp-log.js'

/** Hosts kill a server that takes more than about two seconds to leave. */
const LEAVING_MS = 1500

/** What the server's process reports: its host has quit, or it stays to finish work. */
export type ServerReport = 'leaving' | 'staying'

/** An editor with no folder open passes an empty text, or its placeholder. */
function workspaceOf({ workspace }: Flags): string | undefined {
  return workspace && placeholderName(workspace) === undefined ? resolve(workspace) : undefined
}

/**
 * Runs the server in a child, for two reasons. The child gets our standard output as descriptor 3,
 * so nothing that loaded code prints can reach the host, not even through a native module or a
 * program that it starts. And it has a process group of its own, so a call that has been paid for
 * goes on however the host ends this process.
 */
export async function launch(flags: Flags): Promise<void> {
  const entry = packageFile('dist/app/cli/mcp-server.js')
  const given = JSON.stringify({ ...flags, workspace: workspaceOf(flags) })
  const log = openServerLog()
  const child = spawn(process.execPath, [...process.execArgv, entry, given], {
    stdio: [0, log.fd, log.fd, 1, 'ipc'],
    env: variablesFromHost(),
    detached: true,
    windowsHide: true,
  })
  const code = await new Promise<number>((done, fail) => {
    const leaveIn = (ms: number): void => void setTimeout(done, ms, 0)
    child.once('error', fail).once('exit', (exitCode) => done(exitCode ?? exitCodes.failed))
    child.on('message', (report: ServerReport) => leaveIn(report === 'staying' ? 0 : LEAVING_MS))
    void stopRequested().then(() => {
      child.send('the host has quit', () => undefined)
      leaveIn(LEAVING_MS)
    })
  })
  log.flush()
  await exitWith(code)
}
