import type { Command } from 'commander'
import {
  asking,
  examples,
  lazily,
  withBackground,
  withBudget,
  withCancelFlags,
  withOutcome,
  withPages,
  withPlace,
  withRunParams,
} from './flags.js'

export function declareRuns(program: Command): void {
  withRunParams(withPlace(program.command('run')))
    .description('run a flow file, a list of tasks or one executor, and print the result')
    .argument(
      '[file]',
      'JSON or YAML; - reads standard input. With --tasks: "flow", "batch", or a name to group runs by',
    )
    .argument('[executor]', 'after "flow": the executor or loaded flow to run')
    .option('-t, --tasks <json>', 'a list of tasks')
    .option('--tasks-file <file>', 'a file with one')
    .option('-i, --inputs <json>', "an executor's inputs, or the params of tasks")
    .option('--inputs-file <file>', 'a file with them')
    .option('-u, --user-id <id>', 'whose run it is')
    .option('-f, --format <format>', 'json prints the whole run, and no progress')
    .option('--json', 'the same as -f json')
    .addHelpText(
      'after',
      examples(
        'run flow.yaml --param city=Oslo --load ./greet.ts',
        'run flow system_info_executor --param resource=cpu',
        `run batch --tasks '[{"executor": "system_info_executor"}]' --background`,
      ),
    )
    .action(
      lazily(
        () => import('../run.js'),
        (m) => m.run,
      ),
    )

  const code = (): Promise<typeof import('../runs.js')> => import('../runs.js')
  const runs = program.command('runs').description('list, follow, answer, cancel and resume runs')
  runs.addHelpText('after', examples('runs list --status failed', 'runs answer <run-id> yes'))
  withPages(asking(runs, 'list', 'list runs, newest first'))
    .option('-s, --status <status>', 'pending, in_progress, completed, failed or cancelled')
    .option('-u, --user-id <id>', "only this user's")
    .option('--task-id <id>', 'only those of this stored tree')
    .option('--context-id <id>', 'only those of this conversation or batch')
    .option('--asking', 'only those that wait for an answer')
    .action(lazily(code, (m) => m.list))
  asking(runs, 'get <run-id>', 'show a run with its tasks and result').action(
    lazily(code, (m) => m.get),
  )
  asking(runs, 'events <run-id>', 'print its events; as JSON, one a line')
    .option('--after <seq>', 'only later ones')
    .option('--follow', 'go on until the run ends')
    .action(lazily(code, (m) => m.events))
  withOutcome(
    asking(runs, 'watch <run-id>', 'follow a run to its end; Ctrl-C leaves it running'),
  ).action(lazily(code, (m) => m.watch))
  withBackground(asking(runs, 'answer <run-id> <value>', 'answer its question, and follow it'))
    .option('--task-id <id>', 'the task that asks, if several do')
    .option('--name <name>', 'the question, if there are several')
    .action(lazily(code, (m) => m.answer))
  withCancelFlags(asking(runs, 'cancel <run-id>', 'cancel a run')).action(
    lazily(code, (m) => m.cancel),
  )
  withBudget(
    withBackground(asking(runs, 'resume <run-id>', 'go on from a failed or cancelled run')),
  )
    .option('--retry-interrupted', 'also repeat once steps whose outcome is unknown')
    .option('--retry-caught', 'also repeat failed steps that a fallback has replaced')
    .option('--accept-changes', 'go on with code that no longer reaches stored once steps')
    .action(lazily(code, (m) => m.resume))
}
