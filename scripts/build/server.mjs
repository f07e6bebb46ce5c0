// Node loads a few large files in half the time of many small ones, so the modules are joined.
// All entry points share their chunks, so that no class exists twice.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { build } from 'esbuild'

const manifest = JSON.parse(readFileSync('package.json', 'utf8'))

/** Most starts need these, and together they are some 550 files. */
const FOLDED_IN = new Set([
  'zod',
  '@duckdb/node-api',
  '@opentelemetry/api',
  '@modelcontextprotocol/server',
  '@modelcontextprotocol/node',
  '@date-fns/tz',
  'commander',
  'log-update',
  'prom-client',
  'rate-limiter-flexible',
  'string-width',
  'yaml',
])

const startedByPath = [
  'app/cli/main.ts',
  'app/cli/mcp-server.ts',
  'app/daemon/process.ts',
  'app/load/fresh-url-hook.ts',
  'executors/scrape/extract.ts',
]

const forScriptsAndTests = [
  'adapters/mcp/node-handler.ts',
  'app/config/config.ts',
  'app/config/schema.ts',
  'app/server/express-server.ts',
  'src/core/schema.ts',
  'src/storage/duckdb/duckdb-store.ts',
]

function exported() {
  const targets = Object.values(manifest.exports).flatMap((target) => target.default ?? [])
  return targets
    .map((target) => target.replace(/^\.\/dist\/(.*)\.js$/, '$1.ts'))
    .flatMap((source) =>
      source.includes('*')
        ? readdirSync(source.split('*')[0]).map((name) => source.replace('*', name))
        : [source],
    )
    .filter((source) => existsSync(source))
}

/** Once it is folded in, a CommonJS package has only a default export for `import()`. */
function checkLazyImports({ inputs }) {
  for (const [file, { imports }] of Object.entries(inputs)) {
    const lazy = imports.find(
      ({ kind, path }) => kind === 'dynamic-import' && inputs[path]?.format === 'cjs',
    )
    if (lazy) throw new Error(`${file} must load ${lazy.original} through a module of ours.`)
  }
}

/** Gives the files that went in. */
export async function buildServer() {
  const installed = Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies })
  const { metafile } = await build({
    entryPoints: [...exported(), ...startedByPath, ...forScriptsAndTests],
    outbase: '.',
    outdir: 'dist',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    external: installed.filter((name) => !FOLDED_IN.has(name)),
    // For the CommonJS among them.
    banner: {
      js: "import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);",
    },
    metafile: true,
  })
  checkLazyImports(metafile)
  return Object.keys(metafile.inputs)
}
