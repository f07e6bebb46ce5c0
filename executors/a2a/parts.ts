// What is said to another agent, and what is made of its answer.
import type { Message, Part } from '@a2a-js/sdk'
import { z } from 'zod'
import { artifactFields } from '../../src/artifacts/artifact.js'
import type { Context } from '../../src/core/execution/context.js'
import { newId } from '../../src/core/ids.js'

export const contentSchema = z.object({
  text: z.string().describe('Its text parts, joined.'),
  data: z.array(z.unknown()).describe('Its data parts.'),
  files: z
    .array(z.object({ artifact_id: z.string(), name: z.string() }))
    .describe('Its files and URLs, saved as artifacts.'),
})
export type Content = z.infer<typeof contentSchema>

export function partOf(value: unknown): Part {
  const content: Part['content'] =
    typeof value === 'string' ? { $case: 'text', value } : { $case: 'data', value }
  return { content, filename: '', mediaType: '', metadata: undefined }
}

export function messageOf(parts: Part[], fields: Partial<Message>): Omit<Message, 'role'> {
  return {
    messageId: newId(),
    taskId: '',
    contextId: '',
    metadata: undefined,
    extensions: [],
    referenceTaskIds: [],
    parts,
    ...fields,
  }
}

/** The parts of one artifact are pieces of one text, as they were streamed. */
export function textOf(groups: readonly (readonly Part[])[]): string {
  const texts = groups.map((parts) =>
    parts.map(({ content }) => (content?.$case === 'text' ? content.value : '')).join(''),
  )
  return texts.filter(Boolean).join('\n')
}

export function dataOf(parts: readonly Part[]): unknown[] {
  return parts.flatMap(({ content }): unknown[] =>
    content?.$case === 'data' ? [content.value] : [],
  )
}

export async function contentOf(
  groups: readonly (readonly Part[])[],
  ctx: Context,
): Promise<Content> {
  const files: Content['files'] = []
  for (const { content, filename, mediaType } of groups.flat()) {
    if (content?.$case !== 'raw' && content?.$case !== 'url') continue
    const place = content.$case === 'raw' ? { content: content.value } : { url: content.value }
    const described = {
      name: filename.slice(0, 200) || `file-${files.length + 1}`,
      content_type: artifactFields.content_type.safeParse(mediaType).data,
    }
    const { id, name } = await ctx.artifacts.save({ ...described, ...place })
    files.push({ artifact_id: id, name })
  }
  return { text: textOf(groups), data: dataOf(groups.flat()), files }
}
