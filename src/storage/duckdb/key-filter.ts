import { hashOf } from './conditions.js'

/** 8 MiB. Beside a million stored keys, one new key in 70 is looked for all the same. */
const BITS = 2 ** 26

/** Tells that most new idempotency keys are new without reading the table. Every A2A message has one. */
export class KeyFilter {
  private allocated: Uint8Array | undefined
  private filling: Promise<void> | undefined

  constructor(private readonly storedHashes: () => Promise<number[]>) {}

  /** Call it before the key is stored. */
  add(key: string): void {
    this.set(hashOf(key))
  }

  async mayBeStored(keys: readonly string[]): Promise<string[]> {
    await (this.filling ??= this.fill())
    return keys.filter((key) => {
      const bit = hashOf(key) & (BITS - 1)
      return ((this.bytes[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0
    })
  }

  private get bytes(): Uint8Array {
    return (this.allocated ??= new Uint8Array(BITS / 8))
  }

  private async fill(): Promise<void> {
    try {
      for (const hash of await this.storedHashes()) this.set(hash)
    } catch (error) {
      this.filling = undefined
      throw error
    }
  }

  private set(hash: number): void {
    const bit = hash & (BITS - 1)
    this.bytes[bit >> 3] = (this.bytes[bit >> 3] ?? 0) | (1 << (bit & 7))
  }
}
