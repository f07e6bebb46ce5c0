import type { DuckDBConnection } from '@duckdb/node-api'
import { ApflowError } from '../../core/errors.js'

/**
 * Entry N takes a file from format N to N + 1. Released entries never change.
 *
 * There are no indexes: they slow appends, and stop DuckDB from reusing the space of deleted rows.
 * Look-ups scan a narrow column of hashes instead.
 */
export const migrations: readonly string[] = [
  `CREATE TABLE journal (seq BIGINT NOT NULL, text VARCHAR NOT NULL USING COMPRESSION uncompressed);
   CREATE TABLE runs (
     id_hash INTEGER NOT NULL, key_hash INTEGER, batch BIGINT NOT NULL,
     id VARCHAR NOT NULL, tree_id VARCHAR NOT NULL, user_id VARCHAR, context_id VARCHAR,
     idempotency_key VARCHAR, status VARCHAR NOT NULL, created_at BIGINT NOT NULL,
     updated_at BIGINT NOT NULL, error_type VARCHAR, body VARCHAR NOT NULL,
     history VARCHAR NOT NULL);
   CREATE TABLE tasks (
     id_hash INTEGER NOT NULL, tree_hash INTEGER NOT NULL, is_current BOOLEAN NOT NULL,
     batch BIGINT, run_id VARCHAR, slot INTEGER,
     id VARCHAR NOT NULL, tree_id VARCHAR NOT NULL, parent_id VARCHAR, user_id VARCHAR,
     executor VARCHAR, status VARCHAR NOT NULL, created_at BIGINT NOT NULL,
     position INTEGER NOT NULL, attributes VARCHAR, body VARCHAR NOT NULL);
   CREATE TABLE records (
     id_hash INTEGER NOT NULL, collection VARCHAR NOT NULL, id VARCHAR NOT NULL, user_id VARCHAR,
     parent_id VARCHAR, run_id VARCHAR, task_id VARCHAR, created_at BIGINT NOT NULL,
     body VARCHAR NOT NULL)`,
  // The bodies change: steps say more, and large values are references. See `convertRows`.
  'CREATE TABLE has_unconverted_rows (unused BOOLEAN)',
]

/** 0 for an empty file. Throws for a file that this release must not touch. */
export async function readFormat(
  connection: DuckDBConnection,
  path: string,
  known: number,
): Promise<number> {
  const listed = await connection.runAndReadAll('SELECT table_name FROM duckdb_tables()')
  const tables = listed.getRows().flat()
  if (tables.length === 0) return 0
  if (!tables.includes('apflow_format')) {
    throw new ApflowError(
      'unavailable',
      `${path} is a DuckDB file, but not one of apflow-ts. Use another data folder.`,
    )
  }
  const stored = await connection.runAndReadAll('SELECT max(version) FROM apflow_format')
  const version = Number(stored.getRows()[0]?.[0])
  if (version <= known) return version
  const message =
    `${path} has format ${version}, and this release knows up to ${known}. ` +
    'Upgrade apflow-ts; the file was not changed.'
  throw new ApflowError('unavailable', message)
}

/** Each step is one transaction, so a crash leaves the file at a whole version. */
export async function migrate(
  connection: DuckDBConnection,
  from: number,
  steps: readonly string[],
): Promise<void> {
  for (const [index, sql] of steps.entries()) {
    if (index < from) continue
    await connection.run(`BEGIN;
      CREATE TABLE IF NOT EXISTS apflow_format (version INTEGER NOT NULL);
      ${sql};
      INSERT INTO apflow_format VALUES (${index + 1});
      COMMIT`)
  }
}
