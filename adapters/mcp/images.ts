// Previews and conversions. The library is native and large, so it is loaded on first use.
import type { Sharp } from 'sharp'

export interface Image {
  bytes: Buffer
  content_type: string
}

/** Enough for a model to judge a picture. The smaller sizes serve when there is little room. */
const PREVIEW_EDGES = [768, 384, 192]

/** The raster formats that models take, and that can be written. */
const formats = new Map<string, 'png' | 'jpeg' | 'webp' | 'gif'>([
  ['image/png', 'png'],
  ['image/jpeg', 'jpeg'],
  ['image/webp', 'webp'],
  ['image/gif', 'gif'],
])

export function isRasterType(contentType: string): boolean {
  return formats.has(contentType)
}

async function decode(bytes: Buffer): Promise<Sharp> {
  const { default: sharp } = await import('sharp')
  return sharp(bytes).autoOrient()
}

async function shrink(bytes: Buffer, edge: number): Promise<Image> {
  const image = (await decode(bytes)).resize(edge, edge, {
    fit: 'inside',
    withoutEnlargement: true,
  })
  // JPEG has no transparency, and a white logo would vanish on a white ground.
  if ((await image.metadata()).hasAlpha)
    return { bytes: await image.png({ palette: true }).toBuffer(), content_type: 'image/png' }
  return { bytes: await image.jpeg({ quality: 70 }).toBuffer(), content_type: 'image/jpeg' }
}

/** A smaller picture of at most `mostBytes`. Nothing, if there is none or the bytes are no image. */
export async function previewOf(bytes: Buffer, mostBytes: number): Promise<Image | undefined> {
  for (const edge of PREVIEW_EDGES) {
    const preview = await shrink(bytes, edge).catch(() => undefined)
    if (!preview || preview.bytes.length <= mostBytes) return preview
  }
  return undefined
}

/** The same picture in another raster format. Nothing, if it cannot be converted. */
export async function convertImage(
  bytes: Buffer,
  contentType: string,
): Promise<Buffer | undefined> {
  const format = formats.get(contentType)
  if (!format) return undefined
  const convert = async (): Promise<Buffer> => {
    const image = await decode(bytes)
    if (format === 'jpeg')
      return image.flatten({ background: 'white' }).jpeg({ quality: 92 }).toBuffer()
    return image.toFormat(format, format === 'webp' ? { quality: 92 } : {}).toBuffer()
  }
  return convert().catch(() => undefined)
}
