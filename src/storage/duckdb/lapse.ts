import { readdirSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { ApflowError, DataInUseError } from '../../core/errors.js'

/** Not a copy such as `.bak`, which an operator may remove to make room. */
const OWN_ENDING = /^(\.wal(\.checkpoint|\.recovery)?|\.journal-\d+)?$/

/** Changes whenever the database, its log or its journal does. */
function stateOf(database: string): string {
  const [folder, file] = [dirname(database), basename(database)]
  return readdirSync(folder)
    .filter((name) => name.startsWith(file) && OWN_ENDING.test(name.slice(file.length)))
    .map((name) => {
      const stats = statSync(join(folder, name), { throwIfNoEntry: false })
      return `${name} ${stats?.size} ${stats?.mtimeMs}`
    })
    .toSorted()
    .join()
}

/**
 * The time for which a database is closed after a failure, and so not locked. If another process
 * opens it meanwhile, what this one has in memory is out of date, and it must never write again.
 */
export class Lapse {
  private left: string
  private isLost = false

  constructor(private readonly database: string) {
    this.left = stateOf(database)
  }

  async end<T>(open: () => Promise<T>): Promise<T> {
    this.isLost ||= stateOf(this.database) !== this.left
    if (this.isLost) {
      const message = `Another process opened ${this.database} while this one could not write to it. Restart this one.`
      throw new ApflowError('unavailable', message)
    }
    try {
      return await open()
    } catch (error) {
      this.isLost = error instanceof DataInUseError
      this.left = stateOf(this.database)
      throw error
    }
  }
}
