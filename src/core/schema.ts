import { createRequire } from 'node:module'
import { createContext, runInContext } from 'node:vm'
import type { Ajv, ErrorObject, ValidateFunction } from 'ajv'
import { z } from 'zod'
import { invalid, messageOf } from './errors.js'
import { readableErrors, unknownFields, type Issue } from './issues.js'
import { cloneJson, isObject, type JsonObject } from './json.js'

/** A zod 4 schema or a JSON Schema object. */
export type Schema = z.core.$ZodType | JsonObject

export type Checked = { value: unknown; issues?: undefined } | { issues: readonly Issue[] }

export interface CompiledSchema {
  json: JsonObject
  /** What `check` really takes and keeps, where `json` says otherwise. See `acceptedBy`. */
  accepted?: () => JsonObject
  check(value: unknown): Checked | Promise<Checked>
}

// By shape, not by class: an executor may bring its own copy of zod.
export function isZod(schema: unknown): schema is z.core.$ZodType {
  return isObject(schema) && '_zod' in schema
}

export function compileSchema(schema: Schema, io: 'input' | 'output'): CompiledSchema {
  if (isZod(schema)) return compileZod(schema, io)
  if ('~standard' in schema || '_def' in schema) {
    throw invalid('Schemas must be zod 4 or JSON Schema. With zod 3.25, import from "zod/v4".')
  }
  return compileJsonSchema(schema)
}

/** Whether zod converts or replaces a value before it checks the type that JSON Schema shows. */
function convertsInput({ _zod: { def } }: z.core.$ZodTypes): boolean {
  if (def.type === 'pipe') return def.in['_zod'].def.type === 'transform'
  return def.type === 'catch' || ('coerce' in def && def.coerce === true)
}

/**
 * Zod's JSON Schema is written for those who send values. In this one, an object that drops unknown
 * keys forbids them, and a field that converts its input takes anything that is not empty.
 */
function acceptedBy(schema: z.core.$ZodType): JsonObject {
  return z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    override({ zodSchema, jsonSchema }) {
      if (zodSchema['_zod'].def.type === 'object') jsonSchema.additionalProperties ??= false
      if (!convertsInput(zodSchema)) return
      for (const keyword of Object.keys(jsonSchema)) delete jsonSchema[keyword]
      jsonSchema.type = ['string', 'number', 'boolean', 'object', 'array']
      jsonSchema.minLength = 1
    },
  })
}

function compileZod(schema: z.core.$ZodType, io: 'input' | 'output'): CompiledSchema {
  const { $schema: _dialect, ...json } = z.toJSONSchema(schema, {
    io,
    unrepresentable: 'any',
    // In zod it is about the type. In a request it would tell clients not to send the field.
    override({ jsonSchema }) {
      delete jsonSchema.readOnly
    },
  })
  const explain = (value: unknown): Checked => {
    const { error } = z.safeParse(schema, value, { error: readableErrors })
    return { issues: error?.issues ?? [] }
  }
  let accepted: JsonObject | undefined
  return {
    json: cloneJson(json),
    accepted: () => (accepted ??= acceptedBy(schema)),
    check(value) {
      const outcome = schema['~standard'].validate(value)
      if (!(outcome instanceof Promise)) return outcome.issues ? explain(value) : outcome
      return outcome.then((late) => (late.issues ? { issues: late.issues.map(toIssue) } : late))
    },
  }
}

function toIssue(issue: { message: string; path?: readonly unknown[] | undefined }): Issue {
  return { message: issue.message, path: (issue.path ?? []).map(String) }
}

/** Ajv takes long to load, so only those who write JSON Schema pay for it. */
function newAjv(isDraft7: boolean): Ajv {
  const require: (name: string) => { default: unknown } = createRequire(import.meta.url)
  // oxlint-disable typescript/no-unsafe-type-assertion -- `require` has no types
  const Validator = require(isDraft7 ? 'ajv' : 'ajv/dist/2020.js').default as typeof Ajv
  const addFormats = require('ajv-formats').default as (ajv: Ajv) => void
  // oxlint-enable typescript/no-unsafe-type-assertion
  const options = { allErrors: true, useDefaults: true, strict: false, verbose: true }
  const ajv = new Validator({ ...options, validateSchema: false, logger: false })
  addFormats(ajv)
  return ajv
}

/** These only check schemas, and hold none. Compiling a dialect costs many times what a schema does. */
const dialects: { draft7?: Ajv; current?: Ajv } = {}

/** Each schema gets its own Ajv, so that its `$id`s meet no other's and it can be collected. */
function validatorOf(json: JsonObject): ValidateFunction {
  const isDraft7 = typeof json.$schema === 'string' && json.$schema.includes('draft-07')
  const dialect = (dialects[isDraft7 ? 'draft7' : 'current'] ??= newAjv(isDraft7))
  if (dialect.validateSchema(json) !== true)
    throw invalid(`schema is invalid: ${dialect.errorsText()}`)
  return newAjv(isDraft7).compile(json)
}

const CHECK_SECONDS = 2
const TOO_SLOW = `Checking this against the schema took over ${CHECK_SECONDS} s. Simplify its patterns.`
let sandbox: { check?: () => boolean } | undefined

/** Callers and peers write schemas too, and one pattern can run for years. Only `vm` can stop it. */
function inTime(check: () => boolean): boolean | undefined {
  sandbox ??= createContext()
  sandbox.check = check
  try {
    return runInContext('check()', sandbox, { timeout: CHECK_SECONDS * 1000 }) === true
  } catch (error) {
    if (isObject(error) && error.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return undefined
    throw error
  } finally {
    sandbox.check = undefined
  }
}

function compileJsonSchema(json: JsonObject): CompiledSchema {
  try {
    if (json.$async) throw invalid('$async is not supported.')
    const validate = validatorOf(json)
    const mayBeSlow = /"(pattern|patternProperties|\$ref|\$dynamicRef)"/.test(JSON.stringify(json))
    return {
      json,
      check(value) {
        const withDefaults = cloneJson(value)
        const isValid = mayBeSlow ? inTime(() => validate(withDefaults)) : validate(withDefaults)
        if (isValid === undefined) return { issues: [{ path: [], message: TOO_SLOW }] }
        if (isValid) return { value: withDefaults }
        return { issues: (validate.errors ?? []).map(fromAjv) }
      },
    }
  } catch (error) {
    throw invalid(`Not a valid JSON Schema: ${messageOf(error)}`)
  }
}

function fromAjv(error: ErrorObject<string, JsonObject>): Issue {
  const path = error.instancePath.split('/').slice(1)
  const { missingProperty, additionalProperty, allowedValues } = error.params
  if (typeof missingProperty === 'string') {
    return { path: [...path, missingProperty], message: 'Required' }
  }
  if (typeof additionalProperty === 'string') {
    const properties: unknown = error.parentSchema?.properties
    const known = isObject(properties) ? Object.keys(properties) : []
    return { path, message: unknownFields([additionalProperty], known) }
  }
  const allowed = allowedValues === undefined ? '' : `: ${JSON.stringify(allowedValues)}`
  return { path, message: `${error.message ?? 'is not valid'}${allowed}` }
}
