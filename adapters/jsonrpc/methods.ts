import { operations } from '../../src/core/operations/table.js'
import { compileSchema } from '../../src/core/schema.js'

/** The answer to `GET /tasks/methods`. */
export function describeMethods(): object {
  const methods = Array.from(operations, ([method, { description, params, access }]) => {
    const category = method.slice(0, method.lastIndexOf('.'))
    return { method, category, description, access, params: compileSchema(params, 'input').json }
  })
  const categories: Record<string, string[]> = {}
  for (const { category, method } of methods) (categories[category] ??= []).push(method)
  return {
    total: methods.length,
    categories,
    methods,
    protocols: ['jsonrpc', 'a2a', 'mcp', 'websocket', 'rest', 'graphql', 'mqtt'],
  }
}
