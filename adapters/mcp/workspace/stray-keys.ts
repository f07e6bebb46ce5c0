// Models put `output_path` in other places, and call it by other names. If such a key were ignored,
// a picture would be paid for and not saved. So it is used where its meaning is certain, and refused otherwise.
import { invalid } from '../../../src/core/errors.js'
import { isObject } from '../../../src/core/json.js'
import { sameName } from '../../transport/field-names.js'
import type { ExtraKey } from '../../transport/repair.js'
import { savedKind } from '../media-tools.js'
import type { ExecutorCall } from './file-arguments.js'

const OUTPUT_NAMES = `output_path output_file output_file_name output_file_path out_path out_file
  save_to save_as save_path file_name`.split(/\s+/)
const MEDIA_FILE = /\.(png|jpe?g|webp|gif|svg|avif|bmp|ico|tiff?|mp4|webm|mov|mkv|avi)$/i
const PLACE_NAME = /(path|dir|directory|folder|destination)$/i

/** Moves the keys that stand for `output_path` and `overwrite` into the inputs, and gives those keys. */
export function adoptOutputKeys(
  { id, schema, inputs }: ExecutorCall,
  strays: readonly ExtraKey[],
): ExtraKey[] {
  if (!savedKind(id, schema)) return []
  const adopted: ExtraKey[] = []
  for (const stray of strays) {
    const { key, value } = stray
    const isPath = typeof value === 'string' && value !== '' && sameName(key, OUTPUT_NAMES)
    const isFlag = key === 'overwrite' && typeof value === 'boolean'
    if (!isPath && !isFlag) continue
    const input = isPath ? 'output_path' : 'overwrite'
    inputs[input] ??= value
    if (inputs[input] === value) adopted.push(stray)
  }
  return adopted
}

function namesMediaFile(value: unknown): boolean {
  if (typeof value === 'string') return MEDIA_FILE.test(value.trim())
  return (isObject(value) || Array.isArray(value)) && Object.values(value).some(namesMediaFile)
}

function namesPlace({ key, value }: ExtraKey): boolean {
  const isText = typeof value === 'string' && value !== ''
  return isText && (PLACE_NAME.test(key) || sameName(key, OUTPUT_NAMES) !== undefined)
}

/** Refuses a call of a media tool if a key that nothing reads names a file or a folder. */
export function refuseIgnoredFiles(ignored: readonly ExtraKey[]): void {
  const stray = ignored.find((one) => namesMediaFile(one.value) || namesPlace(one))
  if (!stray) return
  throw invalid(
    `${JSON.stringify(stray.path.slice(0, 100))} would be ignored, but seems to name a file, so nothing was started. ` +
      'Beside the prompt, give the whole path to save to as "output_path", and pictures to use as "images". Otherwise leave the key out.',
  )
}
