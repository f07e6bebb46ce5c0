// What an incoming message asks for.
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type Message } from '../../src/core/model/message.js'
import type { InputRequest } from '../../src/core/model/run.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { namesExecutor } from '../../src/core/tree/revision.js'
import { typedValue } from '../../src/core/typed-text.js'
import { TREE_SKILL } from './card.js'

const TREE_SKILLS = new Set<unknown>([TREE_SKILL, 'execute_task_tree'])

function dataOf({ parts }: Message): unknown[] {
  return parts.flatMap((part) => (part.type === 'data' ? [part.data] : []))
}

function isTask(data: JsonObject): boolean {
  return data.executor !== undefined || namesExecutor(data)
}

/** The input that plain text stands for: the one required string, or else one called text or prompt. */
function textInput({ properties, required }: JsonObject, given: JsonObject): string | undefined {
  const declared = isObject(properties) ? properties : {}
  const isFreeString = (name: string): boolean =>
    !(name in given) && isObject(declared[name]) && declared[name].type === 'string'
  const missing = (Array.isArray(required) ? required.map(String) : []).filter(isFreeString)
  return missing.length === 1 ? missing[0] : ['text', 'prompt'].find(isFreeString)
}

async function skillRequest(
  executor: unknown,
  message: Message,
  offered: () => Promise<ExecutorInfo[]>,
): Promise<JsonObject> {
  const inputs = Object.fromEntries(
    dataOf(message)
      .filter(isObject)
      .flatMap((data) => Object.entries(data)),
  )
  const text = textOf(message)
  const schema = text
    ? (await offered()).find(({ id }) => id === executor)?.input_schema
    : undefined
  const name = schema && textInput(schema, inputs)
  return { executor, inputs: name === undefined ? inputs : { ...inputs, [name]: text } }
}

/** The params of `tasks.execute`, for the core to check; nothing if the message names no work. */
export async function readRequest(
  message: Message,
  asked: JsonObject,
  defaultSkill: string | undefined,
  offered: () => Promise<ExecutorInfo[]>,
): Promise<JsonObject | undefined> {
  const { task_id, copy_execution, copy_children } = asked
  const skill = asked.skill_id ?? asked.method
  if (skill === 'tasks.generate') return skillRequest(GENERATE_EXECUTOR, message, offered)
  if (skill != null && !TREE_SKILLS.has(skill)) return skillRequest(skill, message, offered)

  const data = dataOf(message)
    .filter(isObject)
    .filter((value) => Object.keys(value).length > 0)
  if (task_id != null) return { task_id, copy_execution, copy_children, params: data[0]?.params }
  const tree = data.find((value) => Array.isArray(value.tasks))
  if (tree) return { tasks: tree.tasks, params: tree.params }
  const takesDefault = skill == null && defaultSkill !== undefined && !data.some(isTask)
  if (takesDefault) return skillRequest(defaultSkill, message, offered)
  // apflow's clients may send one task in each part.
  if (data.length > 0) return { tasks: data }
  if (skill == null) return undefined
  throw invalid(`The skill ${TREE_SKILL} needs a data part {"tasks": […]}, or metadata.task_id.`)
}

export function skillsText(offered: readonly ExecutorInfo[]): string {
  const lines = offered
    .filter(({ available }) => available)
    .map(({ id, description }) => `- ${id}: ${description}`)
  const advice =
    'Name a skill in metadata.skill_id and send its inputs as a data part, or send a data part {"tasks": […]}.'
  return [advice, 'The skills are:', ...lines].join('\n')
}

/** The value that a message gives as its answer: its data, or else its text as the schema wants it. */
export function readAnswer(message: Message, { schema }: Pick<InputRequest, 'schema'>): unknown {
  const [data] = dataOf(message)
  if (data === undefined) return schema ? typedValue(textOf(message), schema) : textOf(message)
  // In A2A 0.3, data is always an object.
  const isWrapped =
    schema && schema.type !== 'object' && isObject(data) && Object.keys(data).join() === 'value'
  return isWrapped ? data.value : data
}
