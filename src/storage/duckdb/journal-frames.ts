// A journal row in a file: the byte 0x1E, the CRC-32 of all that follows it, the text's length in
// bytes, the row's seq, and the text. The numbers are little-endian.
import { crc32 } from 'node:zlib'
import type { JournalRow } from '../store.js'

const MARK = 0x1e
const [CRC_AT, LENGTH_AT, SEQ_AT, TEXT_AT] = [1, 5, 9, 15]
const SEQ_BYTES = TEXT_AT - SEQ_AT

export function toFrame({ seq, text }: JournalRow): Buffer {
  const length = Buffer.byteLength(text)
  const frame = Buffer.allocUnsafe(TEXT_AT + length)
  frame[0] = MARK
  frame.writeUInt32LE(length, LENGTH_AT)
  frame.writeUIntLE(seq, SEQ_AT, SEQ_BYTES)
  frame.write(text, TEXT_AT)
  frame.writeUInt32LE(crc32(frame.subarray(LENGTH_AT)), CRC_AT)
  return frame
}

function frameAt(bytes: Buffer, start: number): Buffer | undefined {
  if (bytes[start] !== MARK || start + TEXT_AT > bytes.length) return undefined
  const end = start + TEXT_AT + bytes.readUInt32LE(start + LENGTH_AT)
  if (end > bytes.length) return undefined
  const frame = bytes.subarray(start, end)
  return crc32(frame.subarray(LENGTH_AT)) === frame.readUInt32LE(CRC_AT) ? frame : undefined
}

/** The seq of a frame that has its full length and ends the file, whatever its checksum. */
function seqOfLastFrame(bytes: Buffer, start: number): number | undefined {
  if (start + TEXT_AT > bytes.length) return undefined
  const end = start + TEXT_AT + bytes.readUInt32LE(start + LENGTH_AT)
  return end === bytes.length ? bytes.readUIntLE(start + SEQ_AT, SEQ_BYTES) : undefined
}

export interface Frames {
  rows: JournalRow[]
  end: 'whole' | 'torn' | 'damaged'
  /** The seq of a torn last frame that has its full length. */
  garbledSeq?: number
}

/**
 * A frame is synced before the next is written, so a crash can tear only the last. Bad bytes with
 * a good frame after them are damage.
 */
export function readFrames(bytes: Buffer): Frames {
  const rows: JournalRow[] = []
  let at = 0
  for (let frame = frameAt(bytes, at); frame; frame = frameAt(bytes, at)) {
    rows.push({ seq: frame.readUIntLE(SEQ_AT, SEQ_BYTES), text: frame.toString('utf8', TEXT_AT) })
    at += frame.length
  }
  if (at === bytes.length) return { rows, end: 'whole' }
  const lastSeq = seqOfLastFrame(bytes, at) ?? 0
  const garbledSeq = lastSeq > (rows.at(-1)?.seq ?? 0) ? lastSeq : undefined
  while ((at = bytes.indexOf(MARK, at + 1)) !== -1)
    if (frameAt(bytes, at)) return { rows, end: 'damaged' }
  return { rows, end: 'torn', garbledSeq }
}
