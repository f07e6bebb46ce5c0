/** The most bytes of one image or file that a model is sent. */
export const LARGEST_ATTACHMENT = 20 * 1024 * 1024

const signatures: [RegExp, string][] = [
  [/^\x89PNG/, 'image/png'],
  [/^\xff\xd8\xff/, 'image/jpeg'],
  [/^GIF8[79]a/, 'image/gif'],
  [/^RIFF.{4}WEBP/s, 'image/webp'],
]

/** The media type of a PNG, JPEG, GIF or WebP image, by its first bytes. */
export function imageTypeOf(bytes: Buffer): string | undefined {
  const start = bytes.toString('latin1', 0, 16)
  return signatures.find(([signature]) => signature.test(start))?.[1]
}
