import type { DuckDBConnection } from '@duckdb/node-api'
import { describeLoss, JournalGaps, WRITE_START_LENGTH } from '../journal-gaps.js'
import type { JournalRow } from '../store.js'
import type { JournalFiles } from './journal-files.js'

/** The starts of the table's rows. A new database has no table yet. */
async function readRowStarts(connection: DuckDBConnection): Promise<JournalRow[]> {
  const tables = await connection.runAndReadAll("FROM duckdb_tables() WHERE table_name = 'journal'")
  if (tables.currentRowCount === 0) return []
  const found = await connection.runAndReadAll(
    `SELECT seq, left(text, ${WRITE_START_LENGTH}) FROM journal`,
  )
  return found.getRows().map(([seq, text]) => ({ seq: Number(seq), text: String(text) }))
}

/**
 * Rows of format 1 do not say which row they rely on. But only a power cut tears a frame and leaves
 * it at full length, and no commit of a run follows a power cut. The archiver's rows prove nothing,
 * since they overlap other writes.
 */
function findFormat1Loss(garbledSeq: number, rows: readonly JournalRow[]): string | undefined {
  const isCommitOfRun = /^\["(whole|run|header)",/
  const witness = rows.find(({ seq, text }) => seq > garbledSeq && isCommitOfRun.test(text))
  return witness && describeLoss(garbledSeq, witness.seq)
}

/** Throws if the table and the files together lack a row that was acknowledged. It writes nothing. */
export async function checkJournal(
  connection: DuckDBConnection,
  files: JournalFiles,
): Promise<void> {
  const gaps = new JournalGaps()
  const inTable = await readRowStarts(connection)
  for (const row of inTable) gaps.add(row)
  for await (const { rows, garbledSeq } of files.read()) {
    for (const row of rows) gaps.add(row)
    const lossInFile = garbledSeq !== undefined && findFormat1Loss(garbledSeq, inTable)
    if (lossInFile) throw new Error(lossInFile)
  }
  const loss = gaps.findLoss()
  if (loss) throw new Error(loss)
}
