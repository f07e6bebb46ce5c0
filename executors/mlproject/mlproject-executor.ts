import { createReadStream, createWriteStream } from 'node:fs'
import { cp, lstat, rm, writeFile } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { z } from 'zod'
import type { NewArtifact } from '../../src/artifacts/artifact.js'
import { invalid } from '../../src/core/errors.js'
import type { Context } from '../../src/core/execution/context.js'
import { defineExecutor, type Executor } from '../../src/core/executor.js'
import type { JsonObject } from '../../src/core/json.js'
import { jsonObject } from '../../src/core/model/task.js'
import { withScratchFolder } from '../../src/core/scratch-folder.js'
import { permanent } from '../../src/core/task-error.js'
import { Containers } from '../docker/container.js'
import { artifactIdOf, referenceSchema } from '../models/attachments.js'
import type { IntegrationOptions } from '../options.js'
import { timeoutInput } from '../outside/inputs.js'
import type { ProgramPolicy } from '../programs/policy.js'
import { sourceInput } from '../table/inputs.js'
import type { Tables } from '../table/tables.js'
import { optionValues, readProject, type Project } from './project.js'
import { partsOf, runEntry, runnerOf, type Entry, type Workplace } from './runners.js'

const FILES = {
  train: { train_data: 'train_data.csv', model: 'model', model_config: 'model_config.yaml' },
  predict: {
    historic_data: 'historic_data.csv',
    future_data: 'future_data.csv',
    model: 'model',
    out_file: 'predictions.csv',
    model_config: 'model_config.yaml',
  },
}
const LEFT_OUT = new Set(['.git', '.venv', '__pycache__'])
const HIERARCHY = { name: 'mlproject', level_labels: { 0: 'model', 1: 'predictions' } }

const input = z
  .strictObject({
    project: z
      .string()
      .describe(
        'The folder that holds the file MLproject. With nothing else, the file is checked and described.',
      ),
    train_data: sourceInput
      .optional()
      .describe('A table, as for table_executor. With it, a model is trained.'),
    model: referenceSchema.optional().describe('The artifact of a model that was trained before.'),
    future_data: sourceInput.optional().describe('With it, predictions are made.'),
    historic_data: sourceInput.optional().describe('Default: train_data.'),
    user_options: jsonObject
      .optional()
      .describe("Default: those that the model was trained with, or the project's."),
    timeout: timeoutInput(3600).describe('Seconds for training, and as many for predicting.'),
  })
  .refine(
    ({ train_data, model }) => train_data === undefined || model === undefined,
    'Give train_data or model, not both',
  )
  .refine(
    ({ future_data, train_data, model, historic_data }) =>
      future_data === undefined || (train_data ?? (model && historic_data)) !== undefined,
    'future_data needs train_data, or a model and historic_data',
  )
type Inputs = z.output<typeof input>

const output = z.object({
  success: z.boolean(),
  project: jsonObject.describe('What the file says.'),
  runner: z.string(),
  user_options: jsonObject.optional(),
  model_id: z.string().optional(),
  predictions_id: z.string().optional().describe('A CSV artifact below the model.'),
  artifact_id: z.string().optional().describe('The last of the two.'),
})

async function keep(
  entry: Entry,
  file: string,
  fields: NewArtifact,
  { folder, ctx }: Workplace,
): Promise<string> {
  const path = join(folder, file)
  const found = await lstat(path).catch(() => undefined)
  if (!found?.isFile())
    throw permanent(
      'no_output',
      `${entry} must write one file at the path that it is given, "${file}".`,
    )
  return (await ctx.artifacts.save({ ...fields, content: createReadStream(path) })).id
}

function checkCovariates(
  name: string,
  columns: readonly string[],
  { required_covariates }: Project,
): void {
  const lacking = required_covariates?.filter((column) => !columns.includes(column)) ?? []
  if (lacking.length > 0)
    throw invalid(
      `${name} lacks the required covariates ${lacking.join(', ')}. It has: ${columns.join(', ')}.`,
    )
}

function checkHorizon(
  periods: number,
  { min_prediction_length: least, max_prediction_length: most }: Project,
): void {
  if (periods < (least ?? 0) || periods > (most ?? Infinity))
    throw invalid(
      `future_data has ${periods} periods, and this model predicts from ${least ?? 0} to ${most ?? 'any number'}.`,
    )
}

export function mlprojectExecutor(
  { docker }: IntegrationOptions,
  policy: ProgramPolicy,
  tables: Tables,
): Executor {
  /** Each entry point gets a fresh copy of the project, so that nothing is left in it, and a restart loses nothing. */
  function inCopy(
    entry: Entry,
    inputs: Inputs,
    project: Project,
    options: JsonObject,
    ctx: Context,
    work: (place: Workplace, run: () => Promise<void>) => Promise<string>,
  ): Promise<string> {
    const values = { ...options, ...FILES[entry] }
    partsOf(project, entry, values)
    return ctx.step(
      entry,
      () =>
        withScratchFolder(async (folder) => {
          await cp(inputs.project, folder, {
            recursive: true,
            dereference: true,
            filter: (path) => !LEFT_OUT.has(basename(path)),
          })
          for (const file of Object.values(FILES[entry]))
            await rm(join(folder, file), { force: true, recursive: true })
          // JSON is YAML too.
          await writeFile(
            join(folder, FILES.train.model_config),
            JSON.stringify({ user_option_values: options }),
          )
          const place = { project, folder, timeout: inputs.timeout, policy, docker, ctx }
          return work(place, () => runEntry(entry, values, place))
        }),
      { once: true },
    )
  }

  function train(
    inputs: Inputs,
    project: Project,
    user_options: JsonObject,
    ctx: Context,
  ): Promise<string> {
    return inCopy('train', inputs, project, user_options, ctx, async (place, run) => {
      const { columns } = await tables.writeCsv(
        inputs.train_data,
        join(place.folder, FILES.train.train_data),
        ctx,
      )
      checkCovariates('train_data', columns, project)
      await run()
      return keep(
        'train',
        FILES.train.model,
        {
          name: `${project.name} model`,
          hierarchy: HIERARCHY,
          metadata: { project: project.name, user_options },
        },
        place,
      )
    })
  }

  function predict(
    modelId: string,
    inputs: Inputs,
    project: Project,
    options: JsonObject,
    ctx: Context,
  ): Promise<string> {
    return inCopy('predict', inputs, project, options, ctx, async (place, run) => {
      const at = (name: keyof typeof FILES.predict): string =>
        join(place.folder, FILES.predict[name])
      const { columns } = await tables.writeCsv(
        inputs.historic_data ?? inputs.train_data,
        at('historic_data'),
        ctx,
      )
      checkCovariates('historic_data', columns, project)
      checkHorizon(
        (await tables.writeCsv(inputs.future_data, at('future_data'), ctx, 'time_period')).distinct,
        project,
      )
      await pipeline((await ctx.artifacts.open(modelId)).body, createWriteStream(at('model')))
      await run()
      return keep(
        'predict',
        FILES.predict.out_file,
        { name: FILES.predict.out_file, content_type: 'text/csv', parent_id: modelId },
        place,
      )
    })
  }

  return defineExecutor({
    id: 'mlproject_executor',
    name: 'MLproject model',
    description:
      'Train a machine learning model that an MLproject file describes, or predict with it. The model and its predictions become linked artifacts.',
    extension: 'mlproject',
    tags: ['data'],
    hints: { destructive: true, open_world: true },
    off: policy.off,
    input,
    output,
    async execute(inputs, ctx) {
      const project = await readProject(inputs.project)
      const described = { success: true, project, runner: runnerOf(project) }
      const earlier =
        inputs.model === undefined ? undefined : await ctx.artifacts.get(artifactIdOf(inputs.model))
      if (!earlier && inputs.train_data === undefined) return described
      const user_options = await optionValues(
        project,
        inputs.user_options ?? jsonObject.catch({}).parse(earlier?.metadata.user_options),
      )
      const model_id = earlier?.id ?? (await train(inputs, project, user_options, ctx))
      const predictions_id =
        inputs.future_data === undefined
          ? undefined
          : await predict(model_id, inputs, project, user_options, ctx)
      return {
        ...described,
        user_options,
        model_id,
        predictions_id,
        artifact_id: predictions_id ?? model_id,
      }
    },
    cleanUp: (name, _inputs, ctx) => docker && new Containers(docker, ctx).remove(String(name)),
    demo: {
      success: true,
      project: { name: 'demo' },
      runner: 'command_line',
      model_id: 'demo',
      predictions_id: 'demo',
      artifact_id: 'demo',
    },
  })
}
