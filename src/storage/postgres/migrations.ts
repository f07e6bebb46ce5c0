import { ApflowError } from '../../core/errors.js'
import type { Database, Sql } from './database.js'

/**
 * Entry N takes a schema from format N to N + 1. Released entries never change.
 *
 * Bodies are text, since jsonb cannot hold every JSON string. Each row of a run has the run's
 * `version` at its last change, so that a node reads only what it lacks.
 */
export const migrations: readonly string[] = [
  `CREATE TABLE runs (
     id text COLLATE "C" PRIMARY KEY, tree_id text COLLATE "C" NOT NULL, user_id text, context_id text,
     key_digest text, status text NOT NULL, is_live boolean NOT NULL, asking boolean NOT NULL,
     created_at bigint NOT NULL, updated_at bigint NOT NULL, error_type text, open_tasks integer NOT NULL,
     version integer NOT NULL, header text NOT NULL, header_version integer NOT NULL, totals text NOT NULL);
   CREATE UNIQUE INDEX runs_key ON runs (key_digest) WHERE key_digest IS NOT NULL;
   CREATE UNIQUE INDEX runs_live ON runs (tree_id) WHERE is_live;
   CREATE INDEX runs_tree ON runs (tree_id) WHERE NOT is_live;
   CREATE INDEX runs_created ON runs (created_at, id);
   CREATE INDEX runs_ended ON runs (updated_at) WHERE NOT is_live;
   CREATE INDEX runs_user ON runs (user_id, created_at) WHERE user_id IS NOT NULL;
   CREATE INDEX runs_context ON runs (context_id) WHERE context_id IS NOT NULL;
   CREATE TABLE tasks (
     run_id text COLLATE "C", slot integer, last_run_id text, is_current boolean NOT NULL,
     id text COLLATE "C" NOT NULL, tree_id text COLLATE "C" NOT NULL, parent_id text, user_id text,
     executor text, status text NOT NULL, created_at bigint NOT NULL, position integer NOT NULL,
     attributes text[], version integer NOT NULL, def text NOT NULL, def_version integer NOT NULL,
     state text NOT NULL, ticket text, wake_at bigint, is_orphan boolean NOT NULL);
   CREATE UNIQUE INDEX tasks_slot ON tasks (run_id, slot);
   CREATE INDEX tasks_version ON tasks (run_id, version) WHERE slot > 0;
   CREATE UNIQUE INDEX tasks_current ON tasks (id) WHERE is_current;
   CREATE INDEX tasks_tree ON tasks (tree_id) WHERE is_current AND parent_id IS NOT NULL;
   CREATE INDEX tasks_roots ON tasks (created_at) WHERE is_current AND parent_id IS NULL;
   CREATE INDEX tasks_user ON tasks (user_id, created_at) WHERE is_current AND user_id IS NOT NULL;
   CREATE INDEX tasks_attributes ON tasks USING gin (attributes) WHERE is_current AND attributes IS NOT NULL;
   CREATE INDEX tasks_wake ON tasks (wake_at) WHERE wake_at IS NOT NULL;
   CREATE INDEX tasks_orphans ON tasks (run_id) WHERE is_orphan;
   CREATE TABLE steps (
     run_id text COLLATE "C", slot integer, name_digest text COLLATE "C", version integer NOT NULL,
     place integer NOT NULL, body text NOT NULL, PRIMARY KEY (run_id, slot, name_digest));
   CREATE TABLE history (
     run_id text COLLATE "C", version integer, body text NOT NULL, PRIMARY KEY (run_id, version));
   CREATE TABLE records (
     collection text COLLATE "C", id_digest text COLLATE "C", id text COLLATE "C" NOT NULL, user_id text,
     parent_id text, run_id text, task_id text, created_at bigint NOT NULL, body text NOT NULL,
     PRIMARY KEY (collection, id_digest));
   CREATE INDEX records_created ON records (collection, created_at);
   CREATE INDEX records_user ON records (user_id, collection, created_at) WHERE user_id IS NOT NULL;
   CREATE INDEX records_parent ON records (parent_id) WHERE parent_id IS NOT NULL;
   CREATE INDEX records_run ON records (run_id) WHERE run_id IS NOT NULL;
   CREATE TABLE blobs (
     key text COLLATE "C" PRIMARY KEY, size bigint, written_at timestamptz NOT NULL DEFAULT now());
   CREATE INDEX blobs_unfinished ON blobs (written_at) WHERE size IS NULL;
   CREATE TABLE blob_parts (
     key text COLLATE "C" REFERENCES blobs ON DELETE CASCADE, part integer, bytes bytea NOT NULL,
     PRIMARY KEY (key, part));
   ALTER TABLE blob_parts ALTER bytes SET STORAGE EXTERNAL;
   CREATE TABLE nodes (
     id text PRIMARY KEY, revision text NOT NULL, profile text NOT NULL, state text NOT NULL,
     executing integer NOT NULL, heartbeat_at timestamptz NOT NULL);
   CREATE TABLE commits (writer text PRIMARY KEY, seq bigint NOT NULL, at timestamptz NOT NULL);
   CREATE TABLE facts (name text PRIMARY KEY, value text NOT NULL)`,
  // The bodies change too: steps say more, and large values are references. See `convertRows`.
  // A node of format 1 that is still running would misread them. It cannot commit without `commits`.
  `CREATE TABLE large_values (
     key text COLLATE "C" PRIMARY KEY, content bytea NOT NULL, used_at timestamptz NOT NULL);
   ALTER TABLE large_values ALTER content SET STORAGE EXTERNAL;
   ALTER TABLE commits RENAME TO last_commits;
   CREATE TABLE has_unconverted_rows ()`,
]

async function readFormat(sql: Sql, schema: string, known: number): Promise<number> {
  const tables = await sql<{ tablename: string }>(
    'SELECT tablename FROM pg_tables WHERE schemaname = $1',
    [schema],
  )
  if (tables.length === 0) return 0
  if (!tables.some(({ tablename }) => tablename === 'apflow_format'))
    throw new ApflowError(
      'unavailable',
      `The schema ${schema} holds tables that are not those of apflow-ts. Name another with APFLOW_DATABASE_SCHEMA.`,
    )
  const [row] = await sql<{ version: number }>('SELECT max(version) AS version FROM apflow_format')
  const version = row?.version ?? 0
  if (version <= known) return version
  throw new ApflowError(
    'unavailable',
    `The schema ${schema} has format ${version}, and this release knows up to ${known}. Upgrade apflow-ts; nothing was changed.`,
  )
}

/** One transaction under one lock, so nodes that start together find it undone or done. */
export async function migrate(database: Database, steps = migrations): Promise<void> {
  const { schema } = database
  const [{ encoding, version } = { encoding: '', version: 0 }] = await database.sql<{
    encoding: string
    version: number
  }>(
    "SELECT current_setting('server_encoding') AS encoding, current_setting('server_version_num')::int / 10000 AS version",
  )
  if (encoding !== 'UTF8')
    throw new ApflowError(
      'unavailable',
      `The database has the encoding ${encoding}, and needs UTF8.`,
    )
  if (version < 14)
    throw new ApflowError(
      'unavailable',
      `This is PostgreSQL ${version}, and 14 or later is needed.`,
    )
  if ((await readFormat(database.sql, schema, steps.length)) === steps.length) return
  await database.transaction(async (sql) => {
    await sql('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`${schema} migration`])
    const from = await readFormat(sql, schema, steps.length)
    // A user may own the schema without the right to create one.
    const exists = await sql('SELECT FROM pg_namespace WHERE nspname = $1', [schema])
    if (exists.length === 0) await sql(`CREATE SCHEMA "${schema}"`)
    if (from === 0) await sql('CREATE TABLE apflow_format (version integer NOT NULL)')
    for (const [index, step] of steps.entries()) {
      if (index >= from) await sql(`${step}; INSERT INTO apflow_format VALUES (${index + 1})`)
    }
  })
}
