// Template values in a shell line. Each is put in a variable, whose content a shell never reads as code.
import { invalid } from '../../src/core/errors.js'
import { shellWord } from '../../src/core/shell-word.js'
import { joinParts, partText, type TemplatePart } from '../../src/templates/template.js'

type Surrounding =
  | 'words'
  | 'single'
  | 'double'
  | 'backticks'
  | 'arithmetic'
  | 'comment'
  | 'document'
  | 'raw document'

const TOKEN = /\\[^]|\$\(\(|\)\)|\$\(|(?<!<)<<-?[ \t]*(['"\\]?)(\w+)['"]?|(?<=^|[\s;])#|['"`()\n]/g

function endOfDocument(script: string, from: number, mark: string): number | undefined {
  const ending = new RegExp(`^\\t*${mark}\\n`, 'gm')
  ending.lastIndex = from
  return ending.test(script) ? ending.lastIndex : undefined
}

/** What the end of the script is inside of. A wrong guess splits or garbles a value, and still runs none of it. */
function surroundingOf(script: string): Surrounding {
  const open: Surrounding[] = []
  const tokens = new RegExp(TOKEN)
  let document: { mark: string; isRaw: boolean } | undefined
  for (let match = tokens.exec(script); match; match = tokens.exec(script)) {
    const [token, quoting, mark] = match
    const inside = open.at(-1)
    const skipTo = (end: string): boolean =>
      (tokens.lastIndex = script.indexOf(end, tokens.lastIndex)) > 0
    if (token === '$((') open.push('arithmetic')
    else if (token === '$(') open.push('words')
    else if (token === '"' || token === '`') {
      const kind = token === '"' ? 'double' : 'backticks'
      if (inside === kind) open.pop()
      else open.push(kind)
    } else if (inside === 'double') continue
    else if (token === '(') open.push(inside === 'arithmetic' ? inside : 'words')
    else if (token[0] === ')')
      open.length = Math.max(open.length - (inside === 'arithmetic' ? 1 : token.length), 0)
    else if (inside === 'arithmetic') continue
    else if (token === "'" && !skipTo("'")) return 'single'
    else if (token === "'") tokens.lastIndex++
    else if (token === '#' && !skipTo('\n')) return 'comment'
    else if (mark !== undefined) document = { mark, isRaw: quoting !== '' }
    else if (token === '\n' && document) {
      const end = endOfDocument(script, tokens.lastIndex, document.mark)
      if (end === undefined) return document.isRaw ? 'raw document' : 'document'
      tokens.lastIndex = end
      document = undefined
    }
  }
  return open.at(-1) ?? 'words'
}

export interface Script {
  text: string
  values: Map<string, string>
}

export function scriptOf(parts: readonly TemplatePart[]): Script {
  const values = new Map<string, string>()
  const variable = (value: unknown): string => {
    const name = `apflow_${values.size + 1}`
    values.set(name, partText({ value }))
    return `\${${name}}`
  }
  let text = ''
  for (const part of parts) {
    const inside = 'value' in part && surroundingOf(text)
    if ('text' in part) text += part.text
    else if (inside === 'raw document')
      throw invalid('command: a value cannot stand in a quoted here-document. Use stdin.')
    else if (inside === 'arithmetic' && !/^-?\d+$/.test(partText(part)))
      throw invalid('command: only a whole number can stand in $(( )).')
    else if (inside === 'single') text += `'"${variable(part.value)}"'`
    else if (inside === 'words' || inside === 'backticks')
      text += [part.value]
        .flat()
        .map((item) => `"${variable(item)}"`)
        .join(' ')
    else text += variable(part.value)
  }
  return { text, values }
}

export function lineOf(parts: readonly TemplatePart[]): string {
  const { text, values } = scriptOf(parts)
  return Array.from(values, ([name, value]) => `${name}=${shellWord(value)}; `).join('') + text
}

/** For an input that is a shell line, or a list of arguments that no shell sees. */
export function fillCommand(parts: TemplatePart[], path: readonly string[]): unknown {
  return path.length > 0 ? joinParts(parts) : lineOf(parts)
}
