import { z } from 'zod'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import { permanent } from '../../src/core/task-error.js'
import type { IntegrationOptions } from '../options.js'
import { allowedPath } from '../outside/files.js'
import { envCredentials, envInput, maxOutput, timeoutInput } from '../outside/inputs.js'
import { freshOutcome } from '../outside/jobs.js'
import { resourcesInput } from '../outside/quantities.js'
import { commandInput } from '../programs/policy.js'
import { fillCommand } from '../programs/shell.js'
import { containerFailure, containerResult, Containers } from './container.js'

const DOCKER_OFF = 'it runs programs. The operator can switch it on with APFLOW_DOCKER_HOST'

export const imageInput = z
  .string()
  .regex(/^(?!.*\.\.)\w[\w.:/@-]*$/, 'Must be an image, such as python:3.13')

const input = z.strictObject({
  image: imageInput.describe('Such as python:3.13.'),
  command: commandInput
    .optional()
    .describe("A shell line, or arguments for the image's entry point."),
  env: envInput,
  volumes: z
    .union([
      z.array(z.string()),
      z
        .record(z.string(), z.string())
        .transform((pairs) => Object.entries(pairs).map((pair) => pair.join(':'))),
    ])
    .default([])
    .describe('Such as `["/data:/in:ro"]` or `{"/data": "/in"}`.'),
  working_dir: z.string().optional().describe('Folder in the container.'),
  network: z.enum(['bridge', 'none']).default('bridge').describe('none cuts it off.'),
  resources: resourcesInput,
  pull_policy: z
    .enum(['IfNotPresent', 'Always', 'Never'])
    .default('IfNotPresent')
    .describe('When to pull the image.'),
  remove: z.boolean().default(true).describe('false keeps the container once it has ended.'),
  timeout: timeoutInput(60).describe('Seconds from its start.'),
  max_output: maxOutput,
})

async function bindOf(volume: string, files: IntegrationOptions['files']): Promise<string> {
  const [, outside, inside] = /^([^:]+):(\/[^:]*(?::r[ow])?)$/.exec(volume) ?? []
  if (outside === undefined)
    throw permanent(
      'invalid_input',
      `volumes: "${volume}" must look like /data:/in or /data:/in:ro.`,
    )
  return `${await allowedPath(files, outside)}:${inside}`
}

export function dockerExecutor({ docker, files }: IntegrationOptions): Executor {
  const options = docker ?? { host: '' }
  return defineExecutor({
    id: 'docker_executor',
    name: 'Docker container',
    description:
      'Run a command in a Docker container, and give its logs. An exit code other than 0 fails.',
    extension: 'docker',
    tags: ['program'],
    hints: { destructive: true, open_world: true },
    off: docker ? undefined : DOCKER_OFF,
    input,
    output: containerResult,
    credentials: envCredentials,
    fill: { command: fillCommand },
    async execute({ command, volumes, ...inputs }, ctx) {
      const start =
        typeof command === 'string'
          ? { entrypoint: ['/bin/sh', '-c'], command: [command] }
          : { command }
      const binds = await Promise.all(volumes.map((volume) => bindOf(volume, files)))
      const containers = new Containers(options, ctx)
      return freshOutcome(
        ctx,
        () => containers.run({ ...inputs, ...start, binds }),
        (result) => containerFailure(result, inputs),
      )
    },
    cleanUp: (name, _inputs, ctx) => new Containers(options, ctx).remove(String(name)),
    demo: {
      success: true,
      container_id: 'demo',
      exit_code: 0,
      logs: 'Demo output\n',
      truncated: false,
    },
  })
}
