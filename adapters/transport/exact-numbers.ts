// JavaScript rounds long numbers as it reads them, which would turn one id into another.

/** A number with more digits could be rounded. */
const MOST_DIGITS = 15
/** Strings are matched too, so that the digits within them are passed over. */
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.]*(?:e[+-]?\d+)?/gi

function isExact(written: string): boolean {
  const number = Number(written)
  if (String(number) === written) return true
  const digits = written.replace(/e.*/i, '').replaceAll(/\D/g, '')
  const isInRange = Number.isFinite(number) && (number !== 0 || Number(digits) === 0)
  return isInRange && digits.length <= MOST_DIGITS
}

/** The first number in a valid JSON text that would be rounded when the text is parsed. */
export function roundedNumberIn(json: string): string | undefined {
  const tokens = json.match(STRING_OR_NUMBER) ?? []
  return tokens.find((token) => !token.startsWith('"') && !isExact(token))
}
