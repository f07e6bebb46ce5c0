// Stops a node's transaction after its rules have been applied in memory, so that a test can roll it back.
import { Client } from 'pg'
import { expect } from 'vitest'
import { afterUse } from './clean-up.js'
import { query } from './postgres.js'

/** The statement is cancelled, or the whole connection is lost. */
export const rollbacks = ['pg_cancel_backend', 'pg_terminate_backend']

/** Every transaction that writes a run also writes to the table `last_commits`, so by default it waits there. */
export async function holdCommits(database, lock = 'LOCK last_commits IN EXCLUSIVE MODE') {
  const options = `-c search_path=${database.schema}`
  const client = new Client({ connectionString: database.url, options })
  await client.connect()
  afterUse(() => client.end())
  const [{ pid }] = (await client.query('SELECT pg_backend_pid() AS pid')).rows
  await client.query(`BEGIN; ${lock}`)

  /** Resolves with the process of PostgreSQL that waits for this one. */
  const waiterFor = async (blocker = pid) => {
    const waiters = 'SELECT pid FROM pg_stat_activity WHERE $1 = ANY(pg_blocking_pids(pid))'
    let rows
    await expect
      .poll(async () => (rows = await query(database, waiters, [blocker])))
      .not.toEqual([])
    return rows[0].pid
  }
  return {
    waiterFor,
    async rollBack(how = 'pg_terminate_backend') {
      const waiter = await waiterFor()
      await query(database, `SELECT ${how}($1)`, [waiter])
      const find = 'SELECT FROM pg_stat_activity WHERE pid = $1'
      await expect.poll(() => query(database, find, [waiter])).toEqual([])
    },
    release: () => client.query('ROLLBACK'),
  }
}
