// Some clients join every piece of text that they get and ignore `append`, so none is sent twice.

export interface Piece {
  text: string
  /** False if it replaces what the client has. */
  append: boolean
}

/** What turns the text that a client has into the whole text. */
export function remainder(sent: string, whole: string): Piece {
  if (sent === '') return { text: whole, append: false }
  if (whole.startsWith(sent)) return { text: whole.slice(sent.length), append: true }
  return sent.trim() === whole.trim() ? { text: '', append: true } : { text: whole, append: false }
}

/** The text that one stream has carried, by artifact id. It lives as long as the connection. */
export class SentText {
  readonly sent = new Map<string, string>()
  /** The text of the latest attempt, which is behind `sent` while a retry repeats itself. */
  private readonly written = new Map<string, string>()

  /** Gives what to send for a delta, if the client does not have it already. */
  add(id: string, { text, append }: Piece): Piece | undefined {
    const sent = this.sent.get(id) ?? ''
    const before = append ? (this.written.get(id) ?? '') : ''
    const written = before + text
    this.written.set(id, written)
    const isUpToDate = append && before.length === sent.length
    if (!isUpToDate && sent.startsWith(written)) return undefined
    this.sent.set(id, written)
    if (isUpToDate) return { text, append: sent !== '' }
    const continues = sent !== '' && written.startsWith(sent)
    return { text: continues ? written.slice(sent.length) : written, append: continues }
  }
}
