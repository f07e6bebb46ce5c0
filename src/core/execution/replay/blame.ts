// Traces an error to the steps that it came from, by identity and never by its text.
import { isObject } from '../../json.js'
import type { StepRecords } from '../../run/step-records.js'

const MOST_TRACED = 100_000

/** The errors that the steps of one scope have thrown. */
export class Blame {
  /** Of several steps that threw the same value, it has the last. */
  private throwers: Map<unknown, string> | undefined

  /**
   * `replayed` is shared by all scopes. A replayed error is a new object, so it shows where it came
   * from even if another step throws it. A live one may be a constant that several steps throw.
   */
  constructor(
    private readonly records: StepRecords,
    private readonly replayed: WeakMap<object, string>,
  ) {}

  /** Gives the error back, to be thrown. */
  note(id: string, error: unknown, isReplayed: boolean): unknown {
    ;(this.throwers ??= new Map()).set(error, id)
    if (isReplayed && isObject(error)) this.replayed.set(error, id)
    return error
  }

  /** The steps that threw the error, its causes, or the errors that it aggregates. */
  stepsBehind(thrown: unknown): string[] {
    const blamed = new Set<string>()
    const errors = new Set([thrown])
    for (const error of errors) {
      const id =
        this.throwers?.get(error) ?? (isObject(error) ? this.replayed.get(error) : undefined)
      if (id !== undefined) {
        for (const step of [id, ...(this.records.get(id)?.blamed ?? [])]) blamed.add(step)
      } else if (isObject(error) && errors.size < MOST_TRACED) {
        if (error.cause !== undefined) errors.add(error.cause)
        if (Array.isArray(error.errors)) for (const part of error.errors) errors.add(part)
      }
    }
    return [...blamed]
  }
}
