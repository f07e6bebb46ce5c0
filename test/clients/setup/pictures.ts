// The stand-in always draws the same pixel. These pictures differ, so a test can tell them apart.
import { createHash } from 'node:crypto'
import { crc32, deflateSync } from 'node:zlib'
import type { OpenRouterStandIn } from '../../../src/testing/index.js'

export const IMAGE_MODEL = 'black-forest-labs/flux.2-klein-4b'

const PNG_SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex')

function uint32(value: number) {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}

function chunk(type: string, data: Buffer) {
  const body = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([uint32(data.length), body, uint32(crc32(body))])
}

/** A square PNG of noise that depends on `seed`. It takes three bytes for each pixel. */
export function picture(seed: string, side = 16) {
  const rows = Array.from({ length: side }, (_, row) => {
    const pixels = createHash('shake128', { outputLength: side * 3 }).update(`${seed} ${row}`)
    const noFilter = Buffer.of(0)
    return Buffer.concat([noFilter, pixels.digest()])
  })
  const eightBitRgb = Buffer.of(8, 2, 0, 0, 0)
  return Buffer.concat([
    PNG_SIGNATURE,
    chunk('IHDR', Buffer.concat([uint32(side), uint32(side), eightBitRgb])),
    chunk('IDAT', deflateSync(Buffer.concat(rows))),
    chunk('IEND', Buffer.alloc(0)),
  ])
}

/**
 * Returns a function that sets the picture with which the provider answers image requests. The
 * stand-in scripts such an answer as a billed fault, so it still checks and counts each request.
 */
export function scriptPictures(provider: OpenRouterStandIn) {
  const image = { b64_json: '', media_type: 'image/png' }
  const body = { created: 0, data: [image] }
  provider.fail('images', { status: 200, billed: true, times: Infinity, body })
  return (png: Buffer) => {
    image.b64_json = png.toString('base64')
  }
}
