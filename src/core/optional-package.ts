import { existsSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename } from 'node:path'
import { ApflowError, systemCode } from './errors.js'
import { packageFile } from './package-file.js'

const require: (name: string) => { peerDependencies: Record<string, string> } = createRequire(
  import.meta.url,
)

/** A global folder of packages belongs to no project. */
function isInstalledGlobally(): boolean {
  return (
    basename(packageFile('..')) === 'node_modules' && !existsSync(packageFile('../../package.json'))
  )
}

export function installCommand(names: readonly string[]): string {
  const { peerDependencies } = require('apflow-ts/package.json')
  const isPinned = names.some((name) => /^\d/.test(peerDependencies[name] ?? ''))
  const flag = isInstalledGlobally() ? ' --global' : isPinned ? ' --save-exact' : ''
  return `npm install${flag} ${names.map((name) => `"${name}@${peerDependencies[name]}"`).join(' ')}`
}

/** What is installed apart, by the feature that needs it. */
export const optionalPackages = {
  PostgreSQL: ['pg', 'pg-boss'],
  'SQL on PostgreSQL': ['pg', 'pg-cursor'],
  GraphQL: ['graphql', 'graphql-yoga'],
  'The GraphQL explorer': ['@graphql-yoga/render-graphiql'],
  MQTT: ['mqtt'],
  gRPC: ['@grpc/grpc-js', '@grpc/proto-loader'],
  SSH: ['ssh2'],
  SMTP: ['nodemailer'],
  'Exporting traces': [
    '@opentelemetry/sdk-trace-node',
    '@opentelemetry/resources',
    '@opentelemetry/exporter-trace-otlp-http',
  ],
} as const

/** Runs the imports of a feature, and says what to install if they are missing. */
export async function importOptional<T>(
  feature: keyof typeof optionalPackages,
  load: () => Promise<T>,
): Promise<T> {
  try {
    return await load()
  } catch (error) {
    if (!systemCode(error)?.endsWith('MODULE_NOT_FOUND')) throw error
    const command = installCommand(optionalPackages[feature])
    const message = `${feature} needs packages that are not installed. Beside apflow-ts, run this, and then start it again: ${command}`
    throw new ApflowError('unavailable', message, { cause: error })
  }
}
