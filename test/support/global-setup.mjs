import { startPostgres } from './postgres-server.mjs'

// One server for all tests, each of which has its own schema. No test cuts its power, so it need not sync.
export default async function setup(project) {
  const { url, remove } = await startPostgres({ fsync: 'off', autovacuum: 'off', jit: 'off' })
  project.provide('postgresUrl', url)
  return remove
}
