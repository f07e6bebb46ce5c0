import { createHash, createHmac } from 'node:crypto'

export interface Trust {
  /** Fingerprints of the keys that are right. */
  fingerprints: string[]
  /** Their types, where known, so that a server with several keys shows one of them. */
  types: string[]
}

/** Every key starts with the length of its type's name, which tells it from a host called ssh-…. */
const PUBLIC_KEY = /(?:^|\s)((?:ssh|ecdsa)-\S+)\s+(AAAA[\w+/]+=*)/

export function fingerprintOf(key: Buffer): string {
  return `SHA256:${createHash('sha256').update(key).digest('base64').replace(/=+$/, '')}`
}

/** From fingerprints, public keys, or lines of `ssh-keyscan`. */
export function trustIn(lines: readonly string[]): Trust {
  const trust: Trust = { fingerprints: [], types: [] }
  for (const line of lines) {
    const [, type, key] = PUBLIC_KEY.exec(line) ?? []
    const fingerprint = key
      ? fingerprintOf(Buffer.from(key, 'base64'))
      : /SHA256:[\w+/]+/.exec(line)?.[0]
    if (fingerprint) trust.fingerprints.push(fingerprint)
    if (type) trust.types.push(type)
  }
  return trust
}

function fits(pattern: string, name: string): boolean {
  const source = pattern
    .replaceAll(/[^\w*?]/g, '\\$&')
    .replaceAll('?', '.')
    .replaceAll('*', '.*')
  return new RegExp(`^${source}$`, 'i').test(name)
}

function names(patterns: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|(.+)\|(.+)$/.exec(patterns) ?? []
  if (salt)
    return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash
  const fitting = patterns.split(',').filter((pattern) => fits(pattern.replace(/^!/, ''), name))
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith('!'))
}

export function knownHostsTrust(text: string, host: string, port: number): Trust {
  const name = (port === 22 ? host : `[${host}]:${port}`).toLowerCase()
  const lines = text.split('\n').map((line) => line.trim())
  const revoked = trustIn(lines.filter((line) => line.startsWith('@revoked'))).fingerprints
  const trust = trustIn(
    lines.filter((line) => !/^[#@]/.test(line) && names(line.split(/\s/)[0] ?? '', name)),
  )
  return {
    ...trust,
    fingerprints: trust.fingerprints.filter((fingerprint) => !revoked.includes(fingerprint)),
  }
}
