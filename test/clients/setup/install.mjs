// Installs the clients and our own package. These are the only steps that may use the network.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const repo = fileURLToPath(new URL('../../..', import.meta.url))

function npm(args, cwd) {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error']
  execFileSync('npm', [...args, ...flags], { cwd, stdio: ['ignore', 'ignore', 'inherit'] })
}

function modified(path) {
  return statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0
}

/** Installs the clients if they are missing, or older than the lock file. */
export function installClients() {
  const folder = join(repo, 'test/clients')
  const installedAt = modified(join(folder, 'node_modules/.package-lock.json'))
  if (installedAt >= modified(join(folder, 'package-lock.json'))) return
  console.log('Installing the clients, which take about 700 MB.')
  npm(['ci'], folder)
}

/** Packs the built package, installs it in a new folder below `parent`, and returns that folder. */
export function installApflow(parent) {
  const folder = join(parent, 'installed')
  mkdirSync(folder)
  npm(['pack', '--pack-destination', folder], repo)
  const [tarball] = readdirSync(folder)

  // Our own lock file pins the dependencies to the versions that are already in npm's cache.
  const { lockfileVersion, packages } = JSON.parse(
    readFileSync(join(repo, 'package-lock.json'), 'utf8'),
  )
  const lockFile = { lockfileVersion, packages: { ...packages, '': {} } }
  writeFileSync(join(folder, 'package-lock.json'), JSON.stringify(lockFile))
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true }))
  npm(['install', '--prefer-offline', `./${tarball}`], folder)
  return folder
}
