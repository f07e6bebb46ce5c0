// The only place that reads the environment.
import { existsSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import { invalid } from '../../src/core/errors.js'
import type { Layer } from './config.js'
import { withoutUnfilled } from './placeholders.js'
import { findPlaces, type Environment, type Places } from './places.js'

/** The flags that stand for settings, and those that say what to load. */
export interface Flags {
  dataDir?: string
  load?: string[]
  /** The folder that the tools of `apflow mcp` may read and write. */
  workspace?: string
  /** `--app` and `--apps`, in the order given. */
  hosted?: { given: string; many: boolean }[]
  host?: string
  port?: string
  insecure?: boolean
  readOnly?: boolean
  url?: string
  localOnly?: boolean
  maxConcurrent?: string
  logLevel?: string
  nodeRole?: string
  databaseUrl?: string
  distributedMode?: string | true
  coordinatorUrl?: string
}

function valuesOf(
  given: Record<string, unknown>,
  nameOf = (name: string): string => name,
): Map<string, string> {
  const entries = Object.entries(given).flatMap(([name, value]) =>
    typeof value === 'string' || typeof value === 'boolean'
      ? [[nameOf(name), String(value)] as const]
      : [],
  )
  return new Map(entries)
}

function flagName(option: string): string {
  return `--${option.replaceAll(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
}

export function givenLayers(given: Flags, env: Environment = process.env): Layer[] {
  // To other commands than `serve`, --role is that of a user.
  const flags = { ...given, role: given.nodeRole }
  return [
    { origin: 'flags', naming: 'flag', values: valuesOf({ ...flags }, flagName) },
    { origin: 'environment', naming: 'variable', values: valuesOf(env) },
  ]
}

export function currentPlaces(): Places {
  const places = findPlaces(process.env, process.cwd())
  if (process.env.APFLOW_ENV_FILE && !existsSync(places.envFile))
    throw invalid(`APFLOW_ENV_FILE names ${places.envFile}, which does not exist.`)
  return places
}

/** Most commands find no file, and so load no parser. */
export async function fileLayers({
  project,
  envFile,
  projectConfig,
  userConfig,
}: Places): Promise<Layer[]> {
  const layers: Layer[] = []
  // Python projects often have a folder of that name.
  if (existsSync(envFile) && !statSync(envFile).isDirectory()) {
    const values = await (await import('./env-file.js')).readEnvFile(envFile)
    layers.push({
      origin: 'project',
      naming: 'variable',
      values,
      file: envFile,
      folder: dirname(envFile),
    })
  }
  for (const file of [projectConfig, userConfig]) {
    if (file === undefined || !existsSync(file)) continue
    const values = await (await import('./config-file.js')).readConfigFile(file)
    const isProject = file === projectConfig && userConfig !== undefined
    const owner = isProject
      ? ({ origin: 'project', folder: project } as const)
      : ({ origin: 'user', folder: dirname(file) } as const)
    layers.push({ ...owner, naming: 'key', values, file })
  }
  return layers
}

/** Lets loaded code and libraries read these from `process.env`, unless they are set there. */
export function exportVariables(variables: ReadonlyMap<string, string>): void {
  for (const [name, value] of variables) process.env[name] ??= value
}

/** The environment that an MCP host has given us, without the variables that it did not fill in. */
export function variablesFromHost(): Environment {
  return withoutUnfilled(process.env)
}

export function wantsColor(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && stream.hasColors(process.env)
}

/** The few of our variables that the programs of tasks get too. */
export function variablesForPrograms(...further: string[]): Record<string, string> {
  const names = ['PATH', 'HOME', 'LANG', 'TZ', 'TMPDIR', 'SystemRoot', ...further]
  return Object.fromEntries(
    names.flatMap((name) => (process.env[name] === undefined ? [] : [[name, process.env[name]]])),
  )
}
