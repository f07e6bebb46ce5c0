import { randomUUID } from 'node:crypto'
import { existsSync, utimesSync } from 'node:fs'
import { readdir, rm, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { DAY_MS } from '../../core/clock.js'
import type { Limits } from '../../core/limits.js'
import { LargeValues, SWEEP_SECONDS, type Part } from '../values/large-values.js'
import { KEY_PATTERN, keysIn, ValueFiles } from '../values/value-files.js'
import type { Sql } from './database.js'

const CACHE_PREFIX = 'apflow-values-'

// A writer sets `used_at` in the transaction that stores a reference, so this cannot overtake it.
const REMOVE_UNUSED = `
  WITH bodies(body) AS (
    SELECT header FROM runs UNION ALL SELECT def FROM tasks UNION ALL SELECT state FROM tasks
    UNION ALL SELECT body FROM steps UNION ALL SELECT body FROM history),
  used AS MATERIALIZED (SELECT (regexp_matches(body, '${KEY_PATTERN}', 'g'))[1] AS key FROM bodies)
  DELETE FROM large_values v WHERE used_at < now() - interval '${SWEEP_SECONDS} s'
    AND NOT EXISTS (SELECT FROM used WHERE used.key = v.key)`

export async function insertValue(sql: Sql, key: string, content: Buffer): Promise<void> {
  await sql(
    'INSERT INTO large_values VALUES ($1, $2, now()) ON CONFLICT (key) DO UPDATE SET used_at = now()',
    [key, content],
  )
}

export async function selectValue(sql: Sql, key: string): Promise<Buffer | undefined> {
  const [row] = await sql<{ content: Buffer }>('SELECT content FROM large_values WHERE key = $1', [
    key,
  ])
  return row?.content
}

export async function removeUnusedValues(sql: Sql): Promise<void> {
  const any = await sql('SELECT FROM large_values LIMIT 1')
  if (any.length > 0) await sql(REMOVE_UNUSED)
}

/** A living node touches its cache at every sweep, so these are the caches of nodes that were killed. */
async function removeAbandonedCaches(): Promise<void> {
  for (const name of await readdir(tmpdir())) {
    if (!name.startsWith(CACHE_PREFIX)) continue
    const path = join(tmpdir(), name)
    const { mtimeMs, uid } = await stat(path)
    const isOurs = uid === (process.getuid?.() ?? uid)
    if (isOurs && mtimeMs < Date.now() - DAY_MS) await rm(path, { recursive: true, force: true })
  }
}

/**
 * The large values of a cluster. They are rows of `large_values`, and a node keeps those that it
 * uses as temporary files, which the rules of a run can read without waiting.
 */
export class SharedValues {
  readonly local: LargeValues
  private readonly files = new ValueFiles(join(tmpdir(), CACHE_PREFIX + randomUUID()), 'cache')

  constructor(limits: Pick<Limits, 'run_bytes' | 'read_bytes'>) {
    this.local = new LargeValues(this.files, limits)
  }

  /** Stores the values that these texts refer to. Call it in the transaction that writes the texts. */
  async upload(sql: Sql, texts: readonly string[]): Promise<void> {
    const keys = [...new Set(texts.flatMap(keysIn))].filter((key) => this.files.has(key))
    // In one order, so that two writers cannot wait for each other.
    for (const key of keys.toSorted()) {
      const known = await sql(
        'UPDATE large_values SET used_at = now() WHERE key = $1 RETURNING key',
        [key],
      )
      if (known.length === 0) await insertValue(sql, key, this.files.read(key))
    }
  }

  /** Lets parts that were just parsed read their large values. One value at a time is in memory. */
  async download(sql: Sql, parts: readonly Part[]): Promise<void> {
    for (const key of this.local.attach(parts)) {
      const content = this.files.has(key) ? undefined : await selectValue(sql, key)
      if (content) this.files.write(content)
    }
  }

  /** Removes the files that this node no longer uses. */
  async sweepCache(): Promise<void> {
    if (existsSync(this.files.folder)) utimesSync(this.files.folder, new Date(), new Date())
    await this.local.sweep(async () => [])
    await removeAbandonedCaches()
  }

  close(): Promise<void> {
    return rm(this.files.folder, { recursive: true, force: true })
  }
}
