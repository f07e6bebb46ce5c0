// What an incoming message asks for.
import { invalid } from '../../src/core/errors.js'
import { isObject, type JsonObject } from '../../src/core/json.js'
import { textOf, type Message, type MessagePart } from '../../src/core/model/message.js'
import type { InputRequest } from '../../src/core/model/run.js'
import { GENERATE_EXECUTOR } from '../../src/core/operations/generate.js'
import type { ExecutorInfo } from '../../src/core/operations/system.js'
import { ASK_FOR } from '../../src/core/tree/asked-inputs.js'
import { namesExecutor } from '../../src/core/tree/revision.js'
import { typedValue } from '../../src/core/typed-text.js'
import { skillUrl, TREE_SKILL } from './card.js'
import { dataOf, jsonObjectIn, mergedData, textsOf, withTextAsData } from './parts.js'
import type { Sent } from './repeats.js'
import { readInputs, readMissingInputs } from './skill-inputs.js'
import { fits, textInput } from './text-inputs.js'
import { inputsInText } from './written-inputs.js'

const TREE_SKILLS = new Set<unknown>([TREE_SKILL, 'execute_task_tree'])

/** Describes the executors with these ids that the caller may see, or all of them. */
export type Describe = (ids?: string[]) => Promise<ExecutorInfo[]>

export interface Work {
  /** For `tasks.execute`, which checks them. */
  params: JsonObject
  /** The parts to store, if they are not the message's own. */
  parts?: MessagePart[] | undefined
}

function isTask(data: unknown): boolean {
  return isObject(data) && (data.executor !== undefined || namesExecutor(data))
}

async function namedSkill(executor: unknown, message: Message, describe: Describe): Promise<Work> {
  const inputs = mergedData(message)
  const text = textOf(message)
  const [skill] = text && typeof executor === 'string' ? await describe([executor]) : []
  const name = skill && textInput(skill.input_schema, inputs)
  return { params: { executor, inputs: name === undefined ? inputs : { ...inputs, [name]: text } } }
}

async function ownSkill(executor: string, message: Message, describe: Describe): Promise<Work> {
  const [skill] = await describe([executor])
  // The core says why the skill cannot be used.
  if (!skill) return { params: { executor } }
  const written = inputsInText(message, skill)
  const params = { executor, inputs: readInputs(message, skill, written) }
  const needsMasking = written && skill.takes_credentials
  return { params, parts: needsMasking ? withTextAsData(message, written) : undefined }
}

/** A tree that is written as text, like the example on the card. */
function treeInText(message: Message): Work | undefined {
  const tree = jsonObjectIn(textOf(message))
  if (!Array.isArray(tree?.tasks) || !tree.tasks.some(isTask)) return undefined
  return {
    params: { tasks: tree.tasks, params: tree.params },
    parts: withTextAsData(message, tree),
  }
}

/** Gives nothing if the message names no work. */
export async function readWork(
  { message, asked, skill: own }: Sent,
  defaultSkill: string | undefined,
  describe: Describe,
): Promise<Work | undefined> {
  if (own !== undefined) return ownSkill(own, message, describe)
  const { task_id, copy_execution, copy_children } = asked
  const skill = asked.skill_id ?? asked.method
  if (skill === 'tasks.generate') return namedSkill(GENERATE_EXECUTOR, message, describe)
  if (skill != null && !TREE_SKILLS.has(skill)) return namedSkill(skill, message, describe)

  const data = dataOf(message)
    .filter(isObject)
    .filter((value) => Object.keys(value).length > 0)
  if (task_id != null)
    return { params: { task_id, copy_execution, copy_children, params: data[0]?.params } }
  const tree = data.find((value) => Array.isArray(value.tasks))
  if (tree) return { params: { tasks: tree.tasks, params: tree.params } }
  const written = data.length === 0 ? treeInText(message) : undefined
  if (written) return written
  const takesDefault = skill == null && defaultSkill !== undefined && !data.some(isTask)
  if (takesDefault) return namedSkill(defaultSkill, message, describe)
  // apflow's clients may send one task in each part.
  if (data.length > 0) return { params: { tasks: data } }
  if (skill == null) return undefined
  throw invalid(`The skill ${TREE_SKILL} needs a data part {"tasks": […]}, or metadata.task_id.`)
}

export function skillsText(offered: readonly ExecutorInfo[], baseUrl: string): string {
  const lines = offered
    .filter(({ available }) => available)
    .map(({ id, description }) => `- ${id}: ${description}\n  ${skillUrl(baseUrl, id)}/`)
  const advice =
    'Each skill is an agent of its own, which takes plain text at the URL below its name. ' +
    'At this URL, name a skill in metadata.skill_id and send its inputs as a data part, or send a data part {"tasks": […]}.'
  return [advice, 'The skills are:', ...lines].join('\n')
}

/** The first of the texts that fits the question, as the type that the question wants. */
function textAnswer(texts: readonly string[], schema: JsonObject | undefined): unknown {
  const [first = '', ...others] = texts
  if (!schema) return first
  const values = [first, ...others].map((text) => typedValue(text, schema))
  return (others.length > 0 ? values.find((value) => fits(value, schema)) : undefined) ?? values[0]
}

/** The value that a message gives as its answer: its data, or else its text as the schema wants it. */
export function readAnswer({ message, skill }: Sent, { name, schema }: InputRequest): unknown {
  if (schema && name.startsWith(ASK_FOR)) return readMissingInputs(message, schema)
  const [data] = dataOf(message)
  // Frameworks use a skill's URL, so there the last part is tried before the whole text.
  const texts = skill === undefined ? textsOf(message) : textsOf(message).toReversed()
  if (data === undefined) return textAnswer(texts, schema)
  // In A2A 0.3, data is always an object.
  const isWrapped =
    schema && schema.type !== 'object' && isObject(data) && Object.keys(data).join() === 'value'
  return isWrapped ? data.value : data
}
