import { z } from 'zod'
import type { Core } from './core.js'
import { isObject, type JsonObject } from './json.js'
import type { Logger } from './logger.js'
import type { StoredTask } from './model/stored.js'
import type { Task } from './model/task.js'
import type { Hooks, WebhookDelivery, WebhookVerdict } from './plugin.js'
import type { RunState } from './run/run-state.js'
import { endsTask, storedTask, viewRun, viewTask, viewTasks } from './run/views.js'

const verdictSchema = z.strictObject({
  valid: z.boolean(),
  user_id: z.string().optional(),
  idempotency_key: z.string().optional(),
  error: z.string().optional(),
})

/** Calls the hooks of all plugins, in the order in which they were given. */
export class HookRunner {
  readonly changesInputs: boolean
  readonly verifiesWebhooks: boolean
  private readonly running = new Set<Promise<void>>()

  constructor(
    private readonly hooks: readonly Hooks[],
    private readonly core: Core,
    private readonly logger: Logger,
  ) {
    this.changesInputs = hooks.some((hook) => hook.beforeTask !== undefined)
    this.verifiesWebhooks = hooks.some((hook) => hook.verifyWebhook !== undefined)
  }

  async beforeTask(task: Task, given: JsonObject): Promise<JsonObject> {
    let inputs = given
    for (const hook of this.hooks) {
      const replaced = await hook.beforeTask?.({ task, inputs, core: this.core })
      if (isObject(replaced)) inputs = replaced
    }
    return inputs
  }

  /** A hook that throws, or gives anything but `valid: true`, refuses. */
  async verifyWebhook(delivery: WebhookDelivery): Promise<WebhookVerdict | undefined> {
    try {
      for (const hook of this.hooks) {
        const verdict: unknown = await hook.verifyWebhook?.({ ...delivery, core: this.core })
        if (verdict != null) return verdictSchema.parse(verdict)
      }
      return undefined
    } catch (error) {
      this.logger.error({ err: error }, 'The verifyWebhook hook failed')
      return { valid: false, error: 'The call could not be verified.' }
    }
  }

  treeCreated(tasks: readonly StoredTask[]): void {
    this.tell('onTreeCreated', (hook) =>
      hook.onTreeCreated?.({ tasks: viewTasks(tasks), core: this.core }),
    )
  }

  runStarted(run: RunState): void {
    if (run.header.demo) return
    this.tell('onRunStarted', (hook) => hook.onRunStarted?.({ run: viewRun(run), core: this.core }))
  }

  /** The run's events after `after`, up to `upTo`, have become durable. */
  committed(run: RunState, after: number, upTo: number): void {
    if (this.hooks.length === 0 || run.header.demo) return
    const { core } = this
    for (const { type, task: index } of run.events.slice(after, upTo)) {
      const task = index === undefined ? undefined : run.tasks[index]
      if (task && endsTask(type)) {
        this.tell('afterTask', (hook) =>
          hook.afterTask?.({ task: viewTask(storedTask(run, task)), core }),
        )
      }
      if (type === 'final') this.runEnded(run)
    }
  }

  private runEnded(run: RunState): void {
    const { core } = this
    const { trigger, status } = run.header
    this.tell('onRunEnded', (hook) => hook.onRunEnded?.({ run: viewRun(run), core }))
    if (trigger?.type !== 'schedule') return
    const outcome = { task_id: trigger.task_id, success: status === 'completed', core }
    this.tell('onScheduledRunEnded', (hook) =>
      hook.onScheduledRunEnded?.({ ...outcome, run: viewRun(run) }),
    )
  }

  /** Resolves when the hooks that are under way have returned, or after the seconds. */
  async settled(seconds: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined
    const timeUp = new Promise((resolve) => (timer = setTimeout(resolve, seconds * 1000)))
    await Promise.race([Promise.all(this.running), timeUp])
    clearTimeout(timer)
  }

  private tell(name: keyof Hooks, call: (hook: Hooks) => unknown): void {
    for (const hook of this.hooks) {
      if (!hook[name]) continue
      const done: Promise<void> = this.guarded(name, () => call(hook)).finally(() =>
        this.running.delete(done),
      )
      this.running.add(done)
    }
  }

  private async guarded(name: string, call: () => unknown): Promise<void> {
    try {
      await call()
    } catch (error) {
      this.logger.error({ err: error }, `The ${name} hook failed`)
    }
  }
}
