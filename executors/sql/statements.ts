// SQL text with template values, which become bound parameters and never part of the text.
import { z } from 'zod'
import { invalid } from '../../src/core/errors.js'
import { joinParts, partText, type TemplatePart } from '../../src/templates/template.js'

export interface Statement {
  text: string
  values: unknown[]
}

export const sqlInput = z.union(
  [
    z
      .string()
      .min(1)
      .transform((text): Statement => ({ text, values: [] })),
    z.strictObject({
      text: z.string().min(1).describe('SQL.'),
      values: z.array(z.unknown()).default([]).describe('For $1, $2 …'),
    }),
  ],
  'Must be SQL, or { text, values }',
)

/** Comments, strings of each kind, quoted names, parameters and the ends of statements. */
const TOKEN =
  /--[^\n]*|\/\*[^]*?\*\/|(?<!\w)[eE]'(?:[^'\\]|\\[^]|'')*'|'(?:[^']|'')*'|"(?:[^"]|"")*"|(?<![\w$])\$([A-Za-z_]\w*)?\$[^]*?\$\1\$|(?<!\w)\$\d+|;|\0\d+\0/g
const MARK = /\0(\d+)\0/g

function bindTemplates(parts: readonly TemplatePart[]): Statement {
  const given = parts.flatMap((part) => ('value' in part ? [part] : []))
  const marked = parts
    .map((part) => ('text' in part ? part.text.replaceAll('\0', '') : `\0${given.indexOf(part)}\0`))
    .join('')
  const values: unknown[] = []
  const partAt = (index: string): { value: unknown } => given[Number(index)] ?? { value: null }
  const bind = (value: unknown): string => `$${values.push(value)}`
  const nameOf = (_mark: string, index: string): string => {
    const name = partText(partAt(index))
    if (/^[\p{L}\p{N}_ .-]+$/u.test(name)) return name
    throw invalid(
      `SQL: ${JSON.stringify(name.slice(0, 50))} cannot be a name. Names from templates hold letters, digits, spaces, "_", "." and "-".`,
    )
  }
  const text = marked.replaceAll(TOKEN, (token) => {
    if (/^\$\d/.test(token) && given.length > 0)
      throw invalid('SQL: use either templates or $1, $2 …, not both.')
    if (!token.includes('\0')) return token
    if (token[0] === '\0') return bind(partAt(token.slice(1, -1)).value)
    if (token[0] === '"') return token.replaceAll(MARK, nameOf)
    if (token[0] === "'")
      return bind(
        token
          .slice(1, -1)
          .replaceAll("''", "'")
          .replaceAll(MARK, (_mark, index: string) => partText(partAt(index))),
      )
    if (/^(--|\/\*)/.test(token)) return ' '
    throw invalid("SQL: a value cannot stand in an E'…' or $$…$$ string. Use '…'.")
  })
  return { text, values }
}

/** For the strings of an input that is SQL. In `{text}`, a value that stands alone is the SQL itself. */
export function fillSql(parts: TemplatePart[], path: readonly string[]): unknown {
  if (path.length === 0) return bindTemplates(parts)
  if (path[0] === 'text' && parts.length > 1)
    throw invalid('SQL: in text, a template must stand alone. Put values in values.')
  return joinParts(parts)
}

/** Each gets its own parameters, numbered from 1. */
export function splitStatements({ text, values }: Statement): Statement[] {
  const statements: Statement[] = []
  let current: Statement = { text: '', values: [] }
  let position = 0
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    current.text += text.slice(position, index)
    position = index + token.length
    const number = /^\$\d+$/.test(token) ? Number(token.slice(1)) : undefined
    if (number !== undefined && !(number >= 1 && number <= values.length))
      throw invalid(`SQL: ${token} has no value. There are ${values.length}.`)
    if (number !== undefined) current.text += `$${current.values.push(values[number - 1])}`
    else if (token !== ';') current.text += /^(--|\/\*)/.test(token) ? ' ' : token
    else {
      statements.push(current)
      current = { text: '', values: [] }
    }
  }
  current.text += text.slice(position)
  const all = [...statements, current].filter((statement) => statement.text.trim() !== '')
  if (all.length === 0) throw invalid('SQL: there is no statement.')
  return all
}
