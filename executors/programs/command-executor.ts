import { z } from 'zod'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { envCredentials, envInput, maxOutput, timeoutInput } from '../outside/inputs.js'
import { commandInput, type ProgramPolicy } from './policy.js'
import { printedSchema, requireSuccess, runProgram } from './run-program.js'

const input = z.strictObject({
  command: commandInput,
  cwd: z.string().optional().describe("Default: the server's."),
  env: envInput,
  stdin: z.unknown().optional().describe('Text, or a value to send as JSON.'),
  shell: z.string().optional().describe('Default /bin/sh.'),
  timeout: timeoutInput(30),
  max_output: maxOutput,
})

export function commandExecutor(policy: ProgramPolicy): Executor {
  return defineExecutor({
    id: 'command_executor',
    name: 'Command',
    description:
      'Run a shell (bash, terminal) command or a program on the server, and give its output. An exit code other than 0 fails.',
    extension: 'stdio',
    tags: ['program'],
    hints: { destructive: true, open_world: true },
    off: policy.off,
    input,
    output: printedSchema,
    credentials: envCredentials,
    fill: { command: policy.fill },
    execute({ command, shell, cwd, stdin, ...inputs }, ctx) {
      const argv = policy.argvOf(command, shell)
      const program = { argv, cwd, env: policy.admit(argv, inputs.env) }
      const options = {
        ...inputs,
        stdin: typeof stdin === 'string' ? stdin : JSON.stringify(stdin),
      }
      return ctx.step(
        'run',
        async () => requireSuccess('The command', await runProgram(program, options, ctx)),
        { once: true },
      )
    },
    demo: { success: true, return_code: 0, stdout: 'Demo output\n', stderr: '', truncated: false },
  })
}
