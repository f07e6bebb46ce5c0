// The clients are other people's programs, which call home by default. They get no network.
import { spawnSync } from 'node:child_process'

export const SYSTEM_PATH = '/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin'

// With a PID namespace, the kernel ends every process that is left when the command exits.
const NAMESPACES = ['--net', '--pid', '--fork', '--kill-child', '--mount-proc']

// The final `exit` keeps the shell as process 1, where it reaps orphaned processes.
const WITH_LOOPBACK = ['sh', '-c', 'ip link set lo up && "$@"; exit $?', 'sh']

/**
 * Returns the arguments with which `unshare` runs a command in a network that has only loopback.
 * Throws if this machine allows that neither directly nor through a user namespace.
 */
export function isolationArguments() {
  let reason = ''
  for (const privileges of [[], ['--user', '--map-root-user']]) {
    const args = [...privileges, ...NAMESPACES, ...WITH_LOOPBACK]
    const trial = spawnSync('unshare', [...args, 'true'], {
      env: { PATH: SYSTEM_PATH },
      encoding: 'utf8',
    })
    if (trial.status === 0) return args
    reason = trial.error?.message ?? trial.stderr.trim()
  }
  throw new Error(
    `The client tests run only in a network namespace, and none could be made (${reason}). ` +
      'They need Linux with `unshare` (util-linux) and `ip` (iproute2), ' +
      'and either root or unprivileged user namespaces.',
  )
}
