// What a model meant by a field name that a schema does not have.
import { distance } from 'fastest-levenshtein'

function wordsOf(name: string): string[] {
  const spaced = name.replaceAll(/([a-z\d])([A-Z])/g, '$1 $2')
  return spaced.toLowerCase().match(/[^\s_-]+/g) ?? []
}

function lettersOf(name: string): string {
  return wordsOf(name).join('')
}

/** The one name that differs from `given` only in case and separators, as `run_id` does from `runId`. */
export function sameName(given: string, names: readonly string[]): string | undefined {
  const found = names.filter((name) => lettersOf(name) === lettersOf(given))
  return found.length === 1 ? found[0] : undefined
}

function isTypo(given: string, name: string): boolean {
  const [a, b] = [lettersOf(given), lettersOf(name)]
  if (Math.min(a.length, b.length) < 3 || Math.abs(a.length - b.length) > 2) return false
  const isSwap = a.split('').toSorted().join() === b.split('').toSorted().join()
  return distance(a, b) <= (isSwap || b.length > 6 ? 2 : 1)
}

/** Whether all words of one name are in the other, as with `size` and `image_size`. */
function sharesWords(given: string, name: string): boolean {
  const singular = (word: string): string => word.replace(/s$/, '')
  const [a, b] = [wordsOf(given).map(singular), wordsOf(name).map(singular)]
  const [shorter, longer] = a.length < b.length ? [a, b] : [b, a]
  return shorter.length > 0 && shorter.every((word) => longer.includes(word))
}

/** The name of which `given` looks like a misspelling, a shorter form or a longer one. */
export function similarName(given: string, names: readonly string[]): string | undefined {
  return names.find((name) => isTypo(given, name)) ?? names.find((name) => sharesWords(given, name))
}
