import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { fixture, tempFolder } from '../support/folders.js'
import { newDatabase, query } from '../support/postgres.js'

export const unpacked = (format, file) =>
  gunzipSync(readFileSync(fixture(`formats/${format}/${file}.gz`)))

/** Puts the store of a fixture into a new data folder, or a new database. */
export async function restore(format) {
  const dataDir = tempFolder()
  if (format.startsWith('duckdb')) {
    cpSync(fixture(`formats/${format}`), dataDir, { recursive: true })
    for (const file of readdirSync(dataDir).filter((name) => name.endsWith('.gz')))
      writeFileSync(join(dataDir, file.slice(0, -3)), unpacked(format, file.slice(0, -3)))
    return { dataDir, env: {} }
  }
  const shared = newDatabase()
  await query(shared, `CREATE DATABASE ${shared.schema}`)
  const url = shared.url.replace(/postgres$/, shared.schema)
  await query({ url, schema: 'public' }, String(unpacked(format, 'dump.sql')))
  return { dataDir, env: { DATABASE_URL: url } }
}
