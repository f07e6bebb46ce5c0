import { readFile, statfs } from 'node:fs/promises'
import { cpus, freemem, totalmem, type } from 'node:os'
import { parse } from 'node:path'
import { z } from 'zod'
import { defineExecutor } from '../src/core/executor.js'

const GIB = 1024 ** 3

function gibibytes(bytes: number): number {
  return Math.round((bytes / GIB) * 100) / 100
}

/** Node counts hardware threads only. Linux also tells which of them share a core. */
async function physicalCores(): Promise<number | undefined> {
  const info = await readFile('/proc/cpuinfo', 'utf8').catch(() => '')
  const cores = info.matchAll(/^physical id\s*: (\d+)$.*?^core id\s*: (\d+)$/gms)
  return new Set(Array.from(cores, ([, socket, core]) => `${socket} ${core}`)).size || undefined
}

const readers = {
  async cpu() {
    const threads = cpus()
    const cores = (await physicalCores()) ?? threads.length
    return {
      system: type(),
      brand: threads[0]?.model.trim() ?? 'unknown',
      cores,
      threads: threads.length,
    }
  },
  async memory() {
    return { total_gb: gibibytes(totalmem()), available_gb: gibibytes(freemem()) }
  },
  async disk() {
    const { bsize, blocks, bfree, bavail } = await statfs(parse(process.cwd()).root)
    const used = blocks - bfree
    return {
      total: blocks * bsize,
      used: used * bsize,
      available: bavail * bsize,
      used_percent: Math.round((used / Math.max(used + bavail, 1)) * 1000) / 10,
    }
  },
}

const samples = {
  cpu: { system: 'Linux', brand: 'Demo CPU', cores: 4, threads: 8 },
  memory: { total_gb: 16, available_gb: 8 },
  disk: { total: 500 * GIB, used: 100 * GIB, available: 400 * GIB, used_percent: 20 },
}

export const systemInfoExecutor = defineExecutor({
  id: 'system_info_executor',
  name: 'System info',
  description:
    "Get system information: the server's CPU, memory (RAM) or disk space (disk sizes in bytes).",
  extension: 'stdio',
  tags: ['system'],
  hints: { read_only: true, open_world: false },
  input: z.strictObject({
    resource: z.enum(['all', 'cpu', 'memory', 'disk']).default('all').describe('What to report.'),
  }),
  async execute({ resource }) {
    if (resource !== 'all') return readers[resource]()
    return { cpu: await readers.cpu(), memory: await readers.memory(), disk: await readers.disk() }
  },
  demo: ({ resource }) =>
    resource === 'cpu' || resource === 'memory' || resource === 'disk'
      ? samples[resource]
      : samples,
})
