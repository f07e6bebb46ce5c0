// How large a query may be, and how much it may fetch.
import {
  GraphQLError,
  Kind,
  type DirectiveNode,
  type DocumentNode,
  type FragmentDefinitionNode,
  type GraphQLResolveInfo,
  type SelectionSetNode,
} from 'graphql'

export const MOST_TOKENS = 5000
const MOST_DEPTH = 15
const MOST_FIELDS = 500
const MOST_ALIASES = 30
const MOST_VALUES = 100_000

type Fragments = Readonly<Record<string, FragmentDefinitionNode | undefined>>

interface Size {
  depth: number
  fields: number
  aliases: number
  /** The fields of the outermost level. */
  width: number
}

const NOTHING: Size = { depth: 0, fields: 0, aliases: 0, width: 0 }

function tooMuch(message: string): GraphQLError {
  return new GraphQLError(message, { extensions: { code: 'limit_exceeded' } })
}

export function fragmentsOf({ definitions }: DocumentNode): Fragments {
  const fragments = definitions.filter((one) => one.kind === Kind.FRAGMENT_DEFINITION)
  return Object.fromEntries(fragments.map((fragment) => [fragment.name.value, fragment]))
}

/** With fragments spread out. Each is measured once, and one that contains itself counts as empty there. */
function sizeOf(
  set: SelectionSetNode | undefined,
  fragments: Fragments,
  known = new Map<SelectionSetNode, Size>(),
): Size {
  if (!set) return NOTHING
  const earlier = known.get(set)
  if (earlier) return earlier
  known.set(set, NOTHING)
  const size = { ...NOTHING }
  for (const selection of set.selections) {
    const holder =
      selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection
    const inner = sizeOf(holder?.selectionSet, fragments, known)
    const field = selection.kind === Kind.FIELD ? selection : undefined
    size.depth = Math.max(size.depth, inner.depth + (field ? 1 : 0))
    size.fields += inner.fields + (field ? 1 : 0)
    size.aliases += inner.aliases + (field?.alias ? 1 : 0)
    size.width += field ? 1 : inner.width
  }
  known.set(set, size)
  return size
}

export function checkSize(set: SelectionSetNode, fragments: Fragments): GraphQLError | undefined {
  const { depth, fields, aliases } = sizeOf(set, fragments)
  if (depth > MOST_DEPTH)
    return tooMuch(
      `The query is ${depth} levels deep; the limit is ${MOST_DEPTH}. A run's tasks can be read flat.`,
    )
  if (fields > MOST_FIELDS)
    return tooMuch(`The query names ${fields} fields; the limit is ${MOST_FIELDS}.`)
  if (aliases > MOST_ALIASES)
    return tooMuch(`The query has ${aliases} aliases; the limit is ${MOST_ALIASES}.`)
  return undefined
}

/** What one execution may still fetch. An object costs itself and the fields that are asked of it. */
export class Budget {
  private left = MOST_VALUES
  private readonly sizes = new Map<SelectionSetNode, Size>()

  /** Throws for the first refusal alone, since thousands of fields may be under way. */
  allows(objects: number, { fieldNodes, fragments }: GraphQLResolveInfo): boolean {
    if (this.left < 0) return false
    for (const { selectionSet } of fieldNodes)
      this.left -= objects * (1 + sizeOf(selectionSet, fragments, this.sizes).width)
    if (this.left >= 0) return true
    throw tooMuch(
      `The answer would have over ${MOST_VALUES} values, so it is not whole. Ask for fewer fields, or page with limit and offset.`,
    )
  }
}

function mayRemove({ name, arguments: [condition] = [] }: DirectiveNode): boolean {
  if (name.value !== 'skip' && name.value !== 'include') return false
  return condition?.value.kind !== Kind.BOOLEAN || condition.value.value === (name.value === 'skip')
}

/** `graphql` 16 fails inside on a subscription whose only field is skipped. */
export function checkUnconditional(
  set: SelectionSetNode,
  fragments: Fragments,
): GraphQLError | undefined {
  const sets = new Set([set])
  for (const { selections } of sets) {
    for (const selection of selections) {
      if (selection.directives?.some(mayRemove))
        return new GraphQLError(
          'The field of a subscription cannot have @skip or @include that may remove it.',
        )
      const holder =
        selection.kind === Kind.FRAGMENT_SPREAD ? fragments[selection.name.value] : selection
      if (selection.kind !== Kind.FIELD && holder?.selectionSet) sets.add(holder.selectionSet)
    }
  }
  return undefined
}
