import { invalid } from './errors.js'

/** Takes SQLAlchemy's spellings too, such as `postgresql+asyncpg://…?ssl=require`. */
export function plainUrl(written: string): string {
  const url = written.trim().replace(/^postgres(?:ql)?(?:\+\w+)?:\/\//i, 'postgresql://')
  if (!url.startsWith('postgresql://'))
    throw invalid(
      'The database URL must start with postgresql://. Without one, the data folder is used.',
    )
  if (!URL.canParse(url.replace('@/', '@host/')) || url.includes('#'))
    throw invalid(
      'The database URL cannot be read. Write signs such as # and / in its password as %23 and %2F.',
    )
  const renamed = url
    .replace(/([?&])ssl=false\b/i, '$1ssl=disable')
    .replace(/([?&])ssl=(disable|allow|prefer|require|verify-ca|verify-full)\b/, '$1sslmode=$2')
  // The driver verifies anyway, but warns that its next version will not.
  return url.includes('uselibpqcompat=true')
    ? renamed
    : renamed.replace(/([?&]sslmode=)(require|verify-ca)\b/, '$1verify-full')
}

/** For messages: without user, password or options. */
export function placeOf(url: string): string {
  return plainUrl(url)
    .replace(/\/\/.*@/, '//')
    .replace(/\?.*/, '')
}
