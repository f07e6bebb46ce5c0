// apflow on DuckDB, beside its peers: as a library, and as a server.
import { spawnSync } from 'node:child_process'
import { compare, readArguments } from './compare.mjs'

const [library, server] = [
  ['W1', 'W2', 'W3', 'W4'],
  ['A2A', 'MCP2025', 'MCP2026'],
]
const { wanted, ...pace } = readArguments([...library, ...server], 60)
const among = (ids) => ({ ...pace, wanted: ids.filter((id) => wanted.includes(id)) })

const hasRedis = spawnSync('redis-server', ['--version']).status === 0
if (!hasRedis) console.error('redis-server is not on the PATH, so BullMQ is left out.')
compare({ apflow: 'apflow', ...(hasRedis && { bullmq: 'BullMQ' }), dbos: 'DBOS' }, among(library), {
  W1: { bullmq: 5, dbos: 15 },
  W2: { bullmq: 1 },
  W3: { bullmq: 5 },
  W4: { bullmq: 1 },
})
compare(
  { 'apflow-server': 'apflow', 'bare-sdks': 'Bare SDK', 'tuned-sdks': 'Tuned SDK' },
  { ...among(server), seconds: Math.min(pace.seconds, 10) },
  Object.fromEntries(server.map((id) => [id, { 'bare-sdks': 0.8, 'tuned-sdks': 0.8 }])),
)
