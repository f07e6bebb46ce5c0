// An MCP host that is told to pass on a variable which is not set passes its placeholder, or nothing.
import type { Environment } from './places.js'

/** `${NAME}`, `${NAME:-}`, `${env:NAME}`, `$NAME` and `%NAME%`. */
const PLACEHOLDER = /^(?:\$\{(?:env:)?(\w+)(?::-)?\}|\$(\w+)|%(\w+)%)$/
const PROVIDER_VARIABLE = /_(API_KEY|BASE_URL)$/

/** The name of the variable that the text stands for, if it is a placeholder and nothing else. */
export function placeholderName(text: string): string | undefined {
  return PLACEHOLDER.exec(text)?.slice(1).find(Boolean)
}

/** Leaves out what the host did not fill in, so that neither settings nor loaded code see it. */
export function withoutUnfilled(env: Environment): Environment {
  const isUnfilled = (name: string, value = ''): boolean =>
    value === '' ? PROVIDER_VARIABLE.test(name) : placeholderName(value) === name
  return Object.fromEntries(Object.entries(env).filter(([name, value]) => !isUnfilled(name, value)))
}
