import { readFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { z } from 'zod'
import { invalid } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { parseOwn } from '../../src/core/json.js'
import { jsonObject } from '../../src/core/model/task.js'
import { withScratchFolder } from '../../src/core/scratch-folder.js'
import { permanent, TaskError } from '../../src/core/task-error.js'
import { partText, type TemplatePart } from '../../src/templates/template.js'
import {
  envCredentials,
  envInput,
  LARGEST_MESSAGE,
  maxOutput,
  timeoutInput,
} from '../outside/inputs.js'
import type { ProgramPolicy } from './policy.js'
import { RUNNER } from './python-runner.js'
import { printedSchema, requireSuccess, runProgram } from './run-program.js'

const input = z
  .strictObject({
    script: z
      .string()
      .regex(/^[^\n]+$/, 'Must be the path of a file. Source text goes in code')
      .optional()
      .describe('The path of a file.'),
    code: z.string().optional().describe('Source text, in place of a script.'),
    function: z
      .string()
      .optional()
      .describe('Is called with args and kwargs; what it returns is the result.'),
    args: z.array(z.unknown()).default([]).describe('Without a function, these are sys.argv.'),
    kwargs: jsonObject.default({}).describe('Keyword arguments of the function.'),
    input: z
      .unknown()
      .optional()
      .describe('The variable `inputs`, and JSON on stdin. Default: the results of dependencies.'),
    python_version: z
      .string()
      .regex(/^3(\.\d+)?$/, 'Must be text such as "3.12"')
      .optional()
      .describe('Runs python3.12, say.'),
    requirements: z
      .array(z.string())
      .default([])
      .describe(
        'Packages that must be there. Nothing is installed, and versions are not compared.',
      ),
    cwd: z.string().optional().describe('Working folder.'),
    env: envInput,
    timeout: timeoutInput(300),
    max_output: maxOutput,
  })
  .refine(
    ({ script, code }) => (script === undefined) !== (code === undefined),
    'Give either script or code',
  )
type Inputs = z.output<typeof input>

const output = printedSchema.extend({
  result: z
    .unknown()
    .describe(
      "What the function returned; or a script's variable `result`, else the JSON that it printed last.",
    ),
})

interface Outcome {
  result?: unknown
  traceback?: string
}

function fillCode(parts: TemplatePart[]): string {
  if (parts.every((part) => 'text' in part)) return parts.map(partText).join('')
  throw invalid('code: a template value would be run as Python. Pass it in input, args or kwargs.')
}

function printedJson(stdout: string): unknown {
  for (const text of [stdout, stdout.trimEnd().split('\n').at(-1) ?? '']) {
    try {
      return JSON.parse(text)
    } catch {
      continue
    }
  }
  return null
}

async function readOutcome(path: string): Promise<Outcome> {
  const { size = 0 } = (await stat(path).catch(() => undefined)) ?? {}
  if (size > LARGEST_MESSAGE)
    throw permanent(
      'limit_exceeded',
      `The result has ${size} bytes, and may have ${LARGEST_MESSAGE}.`,
    )
  return size === 0 ? {} : parseOwn<Outcome>(await readFile(path, 'utf8'))
}

async function run(
  inputs: Inputs,
  python: string,
  env: Record<string, string>,
  folder: string,
  ctx: Context,
): Promise<z.output<typeof output>> {
  const { script, code, args, kwargs, cwd, input: given = ctx.dependencies } = inputs
  const requirements = inputs.requirements.map((line) => /^[\w.-]*/.exec(line.trim())?.[0])
  const argv = inputs.function ? [] : args.map((value) => partText({ value }))
  const path = join(folder, 'job.json')
  await writeFile(
    path,
    JSON.stringify({
      script,
      code,
      function: inputs.function,
      args,
      argv,
      kwargs,
      input: given,
      requirements,
    }),
  )
  const program = { argv: [python, '-X', 'utf8', '-u', '-c', RUNNER, path], cwd, env }
  const printed = await runProgram(program, { ...inputs, stdin: JSON.stringify(given) }, ctx)
  const { traceback, result = printedJson(printed.stdout) } = await readOutcome(`${path}.out`)
  if (traceback === undefined) return { ...requireSuccess('Python', printed), result }
  throw new TaskError(traceback.trimEnd(), {
    error_type: 'python_error',
    retryable: true,
    result: { ...printed, traceback },
  })
}

export function pythonExecutor(policy: ProgramPolicy): Executor {
  return defineExecutor({
    id: 'python_executor',
    name: 'Python',
    description:
      'Run Python code, a script or a function, with JSON in and out. An exception fails with its traceback.',
    extension: 'stdio',
    tags: ['program'],
    hints: { destructive: true, open_world: true },
    off: policy.off,
    input,
    output,
    credentials: envCredentials,
    fill: { code: fillCode },
    execute(inputs, ctx) {
      const python = inputs.python_version ? `python${inputs.python_version}` : policy.python
      const env = policy.admit([python], inputs.env)
      return ctx.step(
        'run',
        () => withScratchFolder((folder) => run(inputs, python, env, folder, ctx)),
        { once: true },
      )
    },
    demo: { success: true, return_code: 0, stdout: '', stderr: '', truncated: false, result: {} },
  })
}
