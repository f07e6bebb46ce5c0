// `apflow config`: shows and edits settings.
import { existsSync } from 'node:fs'
import { ApflowError, invalid } from '../../src/core/errors.js'
import { didYouMean } from '../../src/core/nearest.js'
import { MASK } from '../../src/secrets/redactor.js'
import { editedConfig, keyOf, parseConfig, writeConfigFile } from '../config/config-file.js'
import { Config, variablesOf, type Entry, type Layer } from '../config/config.js'
import { currentPlaces, fileLayers, givenLayers } from '../config/layers.js'
import { filesOf } from '../config/places.js'
import { SECRET_PREFIX, secretSetting, type Setting } from '../config/schema.js'
import { checkServerOptions } from '../server/options.js'
import { readSettings } from '../settings.js'
import { warn } from './exit.js'
import { render, table, type OutputFlags } from './output.js'
import { confirm, readSecret } from './prompts.js'

export interface ConfigFlags extends OutputFlags {
  global?: boolean
  yes?: boolean
  all?: boolean
  showSecrets?: boolean
}

/** Outside any project there is only the user's file, unless the command makes a project. */
export function fileFor({ global }: ConfigFlags, { makesProject = false } = {}): string {
  const { isProject, projectConfig, userConfig = projectConfig } = currentPlaces()
  return global || !(isProject || makesProject) ? userConfig : projectConfig
}

export async function currentConfig(): Promise<Config> {
  return new Config([...givenLayers({}), ...(await fileLayers(currentPlaces()))])
}

/** Takes a key, one of its other names, or its variable. */
function findSetting(written: string, { settings }: Config): [string, Setting] {
  const name = keyOf(written)
  const secret = new RegExp(`^(?:${SECRET_PREFIX}|APFLOW_SECRET_)(\\w+)$`).exec(name)?.[1]
  if (secret) return [SECRET_PREFIX + secret, secretSetting(secret)]
  const found = [...settings].find(([key, setting]) =>
    [key, ...(setting.aliases ?? []), ...variablesOf(key, setting)].includes(name),
  )
  if (found) return found
  throw invalid(
    `There is no setting "${written}".${didYouMean(name.replace(/^APFLOW_/, ''), settings.keys())} "apflow config list --all" shows them.`,
  )
}

function sourceOf({ layer }: Entry): string {
  return layer?.file ?? layer?.origin ?? 'default'
}

function shown({ setting, text }: Entry, { showSecrets }: ConfigFlags = {}): string {
  return setting.secret && !showSecrets ? MASK : text
}

/** Writes the values once the file as a whole would be accepted with them. */
export async function saveSettings(file: string, values: Record<string, string>): Promise<void> {
  const known = await currentConfig().catch(() => new Config([]))
  const changes = new Map<string, string | undefined>()
  for (const [key, value] of Object.entries(values)) {
    for (const alias of known.settings.get(key)?.aliases ?? []) changes.set(alias, undefined)
    changes.set(key, value)
  }
  const text = await editedConfig(file, changes)
  const layer: Layer = { origin: 'user', naming: 'key', values: parseConfig(text, file) }
  const checked = new Config([layer, ...known.layers])
  await writeConfigFile(file, text)
  const inForce = await currentConfig().catch(() => checked)
  for (const key of Object.keys(values)) {
    const entry = inForce.entries.get(key)
    if (entry && entry.text !== values[key])
      warn(`${key} is also set in ${sourceOf(entry)}, which comes first.`)
  }
}

export async function set(
  written: string,
  given: string | undefined,
  flags: ConfigFlags,
): Promise<void> {
  const [key, setting] = findSetting(written, await currentConfig().catch(() => new Config([])))
  if (given === undefined && !setting.secret) throw invalid(`Give the value of ${key}.`)
  const text = given ?? (await readSecret(key))
  if (text.trim() === '')
    throw invalid(`The value is empty. To remove ${key}: apflow config unset ${key}`)
  const file = fileFor(flags)
  await saveSettings(file, { [key]: text })
  console.log(`${key} = ${shown({ setting, text, value: text })}  (${file})`)
}

/** It takes any key that the file has, so that a misspelt one can be removed. */
export async function unset(written: string, flags: ConfigFlags): Promise<void> {
  const file = fileFor(flags)
  const before = parseConfig(await editedConfig(file, new Map()), file)
  const [key, { aliases = [] }] = before.has(keyOf(written))
    ? [keyOf(written), {} satisfies Partial<Setting>]
    : findSetting(written, new Config([]))
  const present = [key, ...aliases].filter((name) => before.has(name))
  if (present.length === 0) throw new ApflowError('not_found', `${file} does not set ${key}.`)
  await writeConfigFile(
    file,
    await editedConfig(file, new Map(present.map((name) => [name, undefined]))),
  )
  console.log(`Removed ${key} from ${file}.`)
}

export async function get(written: string, flags: ConfigFlags): Promise<void> {
  const config = await currentConfig()
  const [key] = findSetting(written, config)
  const entry = config.entries.get(key)
  if (!entry) throw new ApflowError('not_found', `${key} is not set.`)
  const value = shown(entry, flags)
  process.stdout.write(render(flags, { key, value, source: sourceOf(entry) }, () => `${value}\n`))
}

export async function list(flags: ConfigFlags): Promise<void> {
  const { settings, entries } = await currentConfig()
  const keys = [...settings.keys()].filter((key) => flags.all || entries.get(key)?.layer)
  const rows = keys.map((key) => {
    const entry = entries.get(key)
    return {
      key,
      value: entry ? shown(entry, flags) : null,
      source: entry ? sourceOf(entry) : null,
    }
  })
  type Row = (typeof rows)[number]
  const columns = {
    KEY: (row: Row) => row.key,
    VALUE: (row: Row) => row.value,
    FROM: (row: Row) => row.source,
  }
  process.stdout.write(
    render(flags, rows, () => table(rows, columns, 'Nothing is set. --all shows the defaults.')),
  )
}

const TEMPLATE = `# Settings of apflow. "apflow config list --all" shows them all.
# api_port: 8000
# log_level: info
# openrouter_api_key: sk-or-...
`

export async function init(flags: ConfigFlags): Promise<void> {
  const file = fileFor(flags, { makesProject: true })
  const isNew = !existsSync(file)
  if (isNew) await writeConfigFile(file, TEMPLATE)
  console.log(isNew ? `Wrote ${file}.` : `${file} exists already.`)
}

export async function reset(flags: ConfigFlags): Promise<void> {
  const file = fileFor(flags)
  if (!existsSync(file)) return console.log(`There is no ${file}.`)
  await confirm(`Remove every setting from ${file}, secrets included?`, flags.yes)
  await writeConfigFile(file, TEMPLATE)
  console.log(`Emptied ${file}.`)
}

export async function path(flags: ConfigFlags): Promise<void> {
  const files = filesOf(currentPlaces()).map((file) => ({ file, exists: existsSync(file) }))
  // The paths are most wanted when a file is broken.
  const settings = await readSettings(flags).catch(() => undefined)
  const commands = settings?.gateway?.url ?? settings?.dataDir ?? null
  const lines = files.map(({ file, exists }) => `${file}${exists ? '' : '  (not there)'}\n`)
  process.stdout.write(
    render(
      flags,
      { files, commands },
      () => `${lines.join('')}${commands ? `Commands go to ${commands}\n` : ''}`,
    ),
  )
}

export async function validate(flags: ConfigFlags): Promise<void> {
  const { server, config } = await readSettings(flags)
  checkServerOptions({ ...server, insecure: true })
  if (config.warnings.length > 0) throw invalid('The settings can be used, but see the warnings.')
  console.log('The settings are valid.')
}
