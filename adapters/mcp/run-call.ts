// A tool call that follows a run: until it ends, needs the user, or the host's patience is used up.
import {
  CLIENT_CAPABILITIES_META_KEY,
  LOG_LEVEL_META_KEY,
  SdkError,
  type CallToolResult,
  type InputRequiredResult,
  type Server,
  type ServerContext,
} from '@modelcontextprotocol/server'
import { declaresTasksExtension, type TasksExtension } from '@modelcontextprotocol/server/ext/tasks'
import { isObject, type JsonObject } from '../../src/core/json.js'
import type { Run } from '../../src/core/model/run.js'
import { withRemark } from './blocks.js'
import type { Client } from './options.js'
import {
  askByResult,
  DECLINED,
  readState,
  SHOWING,
  submitResponses,
  type OpenForms,
  type RequestState,
} from './questions.js'
import { Reporting } from './reporting.js'
import { runResult } from './results.js'
import type { Begun } from './start-run.js'

/** A client with the Tasks extension still gets a quick result directly. */
const SECONDS_BEFORE_TASK = 0.5

/** What lasts as long as the connection to one client. */
export interface Connection extends Client {
  server: Server
  tasks: TasksExtension | undefined
  forms: OpenForms
  /** Set once a client of 2025 or before has chosen a log level. */
  wantsLogs: boolean
}

/** Starts or finds the run. */
export type Begin = () => Promise<Begun>

export class RunCall {
  private readonly deadline: number
  private readonly envelope: JsonObject | undefined
  private readonly state: RequestState | undefined
  private readonly tasks: TasksExtension | undefined
  private reporting: Reporting | undefined

  constructor(
    private readonly connection: Connection,
    private readonly context: ServerContext,
    seconds: number,
  ) {
    this.envelope = context.mcpReq.envelope
    this.state = readState(context)
    this.tasks = declaresTasksExtension(context) ? connection.tasks : undefined
    this.deadline =
      Date.now() + 1000 * (this.tasks ? Math.min(seconds, SECONDS_BEFORE_TASK) : seconds)
  }

  async carryOut(begin: Begin): Promise<CallToolResult | InputRequiredResult> {
    const { connection, context, state } = this
    const { _meta: meta, inputResponses } = context.mcpReq
    const wantsLogs = connection.wantsLogs || this.envelope?.[LOG_LEVEL_META_KEY] !== undefined
    const isWatched = wantsLogs || meta?.progressToken !== undefined
    const begun: Begun = state ? { run: await this.read(state.run_id, 0) } : await begin()
    const { isNew, task_ids, remark } = begun
    const show = async (shown: Run, note?: string): Promise<CallToolResult> => {
      const result = await runResult(shown, connection, { note, task_ids })
      return remark === undefined ? result : withRemark(result, 'warning', remark)
    }
    let { run } = begun
    if (isNew) this.cancelWithCall(run.id)
    if (isWatched)
      this.reporting = new Reporting(run, isNew ? 0 : run.last_seq, wantsLogs, context.mcpReq)

    const responses = { ...inputResponses }
    for (
      run = await this.wait(run);
      run.input_requests.length > 0;
      run = await this.wait(await this.read(run.id, 0))
    ) {
      const outcomes = await submitResponses(run, responses, state, connection)
      if (outcomes.has('declined')) return show(await this.read(run.id, 0), DECLINED)
      if (outcomes.has('answered')) continue
      if (this.tasks || !this.canElicit) break
      if (this.envelope) return askByResult(run) ?? show(run)
      const outcome = await this.untilDeadline(connection.forms.show(run, context))
      if (outcome !== 'answered')
        return show(run, { declined: DECLINED, late: SHOWING, open: '' }[outcome])
    }
    if (this.tasks && run.completed_at === null)
      return this.tasks.create(context, { context: { run_id: run.id } })
    return show(run)
  }

  /**
   * A host that cancels the call never learns the run's id, so the run goes too. A connection that
   * merely closes leaves it running.
   */
  private cancelWithCall(run_id: string): void {
    const { signal } = this.context.mcpReq
    const { core, caller } = this.connection
    const cancel = (): void => {
      if (signal.reason instanceof SdkError) return
      core
        .call('runs.cancel', { run_id, error_message: 'The tool call was cancelled.' }, caller)
        .catch(() => undefined)
    }
    if (signal.aborted) cancel()
    else signal.addEventListener('abort', cancel, { once: true })
  }

  private get secondsLeft(): number {
    return Math.max(this.deadline - Date.now(), 0) / 1000
  }

  private get canElicit(): boolean {
    const capabilities = this.envelope
      ? this.envelope[CLIENT_CAPABILITIES_META_KEY]
      : this.connection.server.getClientCapabilities()
    const elicitation = isObject(capabilities) ? capabilities.elicitation : undefined
    return isObject(elicitation) && ('form' in elicitation || !('url' in elicitation))
  }

  private read(run_id: string, wait: number): Promise<Run> {
    return this.connection.core.handleStatus(
      { run_id, wait, include_tasks: false },
      this.connection.caller,
    )
  }

  private async wait(run: Run): Promise<Run> {
    if (run.input_requests.length > 0) return run
    if (!this.reporting)
      return run.completed_at === null && this.secondsLeft > 0
        ? this.read(run.id, this.secondsLeft)
        : run
    const stopper = new AbortController()
    const timer = setTimeout(() => stopper.abort(), this.secondsLeft * 1000)
    await this.reporting
      .follow(this.connection, run.last_seq, stopper.signal)
      .finally(() => clearTimeout(timer))
    return this.read(run.id, 0)
  }

  private async untilDeadline<Outcome>(
    work: Promise<Outcome> | undefined,
  ): Promise<Outcome | 'late' | 'open'> {
    if (!work) return 'open'
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<'late'>(
      (resolve) => (timer = setTimeout(resolve, this.secondsLeft * 1000, 'late')),
    )
    return Promise.race([work, late]).finally(() => clearTimeout(timer))
  }
}
