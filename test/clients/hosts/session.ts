// What a test can do as the model of any host.
import type { OfferedTool } from './scripted-model.js'

/** A tool's result, as the host hands it to the model. */
export interface ToolOutput {
  text: string
  images: { type: string; base64: string }[]
}

export interface Session {
  /** Calls one of our tools by the name that our server gives it. */
  call: (tool: string, args: object) => Promise<ToolOutput>
  /** Returns one of our tools as the model API received it. */
  findTool: (tool: string) => Promise<OfferedTool | undefined>
}

/** On a busy machine, a call can return before its run has started. */
export const UNFINISHED = /"status": ?"(pending|in_progress)"/

/** Reads the JSON object that a result starts with. Hosts put lines of their own around it. */
export function summaryOf({ text }: ToolOutput) {
  const object = /^\{.*\}$/m.exec(text) ?? /^\{$.*?^\}$/ms.exec(text)
  if (!object) throw new Error(`The model got no JSON, but this:\n${text}`)
  return JSON.parse(object[0])
}

/** Calls a tool as a model does: while the result says that the run goes on, it waits for it. */
export async function callAndWait(session: Session, tool: string, args: object) {
  let output = await session.call(tool, args)
  while (UNFINISHED.test(output.text))
    output = await session.call('wait_task', { run_id: summaryOf(output).run_id })
  return output
}
