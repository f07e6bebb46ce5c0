import { Option, type Command } from 'commander'
import {
  asking,
  collect,
  examples,
  lazily,
  withCancelFlags,
  withLoad,
  withPages,
  withRunParams,
} from './flags.js'

function withFilters(command: Command): Command {
  return command
    .option('-s, --status <status>', 'pending, in_progress, completed, failed or cancelled')
    .option('-u, --user-id <id>', "only this user's")
    .option('--label <name=value>', 'only those with this label (repeatable)', collect)
}

function withFields(command: Command): Command {
  return withLoad(command)
    .option('--name <name>', 'its name')
    .option('-e, --executor <id>', 'what runs it')
    .addOption(new Option('--method <id>', 'the same as --executor').hideHelp())
    .option('-i, --inputs <json>', 'its inputs')
    .option('--params <json>', 'its params')
    .option('--schemas <json>', 'its schemas')
    .option('--priority <number>', 'lower runs first')
    .option('--timeout <seconds>', 'for one attempt')
    .option('--label <name=value>', 'its labels (repeatable)', collect)
    .option('--enabled', 'let it run')
    .option('--no-enabled', 'have it skipped')
    .option('--schedule-type <type>', 'once, interval, cron, daily, weekly, monthly, or none')
    .option('--schedule-expression <text>', 'such as 5m, 09:00 or "mon,wed 09:00"')
    .option('--schedule-enabled', 'switch the schedule on')
    .option('--schedule-disabled', 'switch it off')
    .option('--schedule-timezone <zone>', 'such as Europe/Oslo (default: UTC)')
    .option('--schedule-start-at <time>', 'no run before this; or none')
    .option('--schedule-end-at <time>', 'no run after this; or none')
    .option('--max-runs <count>', 'switch it off after so many; or none')
    .option('--schedule-missed <policy>', 'run_once (default), run_all or skip')
    .option('--schedule-overlap <policy>', 'skip (default), queue or replace')
}

function declareQueries(tasks: Command): void {
  const code = (): Promise<typeof import('../task-queries.js')> => import('../task-queries.js')
  withPages(withFilters(asking(tasks, 'list', 'list root tasks, newest first')))
    .option('-a, --all-tasks', 'those below them too')
    .action(lazily(code, (m) => m.list))
  withFilters(asking(tasks, 'count', 'count tasks by status'))
    .option('-r, --root-only', 'only roots')
    .action(lazily(code, (m) => m.count))
  asking(tasks, 'get <task-id>', 'show one task').action(lazily(code, (m) => m.get))
  asking(tasks, 'status <task-id...>', 'show the status of tasks').action(
    lazily(code, (m) => m.showStatus),
  )
  asking(tasks, 'tree <task-id>', 'show a task with all below it').action(
    lazily(code, (m) => m.tree),
  )
  asking(tasks, 'children [task-id]', 'list the tasks directly below one')
    .option('-p, --parent-id <id>', 'in place of the argument')
    .action(lazily(code, (m) => m.children))
  withLoad(
    asking(
      tasks,
      'watch [task-id]',
      'follow the run of a task to its end; Ctrl-C leaves it running',
    ),
  )
    .option('-t, --task-id <id>', 'in place of the argument')
    .option('-a, --all', 'follow every run that is under way')
    .option('-u, --user-id <id>', "with --all: only this user's")
    .option('-i, --interval <seconds>', 'with --all: how often to look (default: 1)')
    .action(lazily(code, (m) => m.watch))
}

function declareEdits(tasks: Command): void {
  const code = (): Promise<typeof import('../task-edits.js')> => import('../task-edits.js')
  withFields(asking(tasks, 'create', 'store a task or a tree, without running it'))
    .option('--file <file>', 'a task, a list of them or a flow file')
    .option('--stdin', 'read that from standard input')
    .option('--id <id>', 'its id')
    .option('-u, --user-id <id>', 'whose it is')
    .action(lazily(code, (m) => m.create))
  withFields(asking(tasks, 'update <task-id>', 'change fields of a task'))
    .option('--status <status>', 'pending also clears its result')
    .option('--progress <fraction>', 'from 0 to 1')
    .option('--result <json>', 'its result')
    .option('--error <text>', 'its error')
    .action(lazily(code, (m) => m.update))
  withRunParams(asking(tasks, 'execute <task-id>', 'run a stored tree, or one task of it')).action(
    lazily(code, (m) => m.execute),
  )
  withCancelFlags(
    asking(tasks, 'cancel <task-id...>', 'cancel tasks, with those below them'),
  ).action(lazily(code, (m) => m.cancel))
  asking(tasks, 'delete <task-id>', 'delete a pending task and those below it')
    .option('--ended', 'also if they have ended; their runs are kept')
    .addOption(new Option('--force', 'no effect: nothing is asked').hideHelp())
    .action(lazily(code, (m) => m.remove))
  withLoad(asking(tasks, 'clone <task-id>', 'copy, link or archive a task with those below it'))
    .alias('copy')
    .option('--origin-type <type>', 'copy (default), link, archive or mixed')
    .option('--recursive', 'with the tasks below it (default)')
    .option('--no-recursive', 'the task alone')
    .option('--link-task-ids <ids>', 'for mixed: those to link')
    .option('--reset-fields <fields>', 'such as status=pending,priority=1')
    .option('--dry-run', 'show it, and store nothing')
    .action(lazily(code, (m) => m.clone))
}

export function declareTasks(program: Command): Command {
  const tasks = program.command('tasks').description('store, look at and change tasks')
  tasks.addHelpText(
    'after',
    examples(
      'tasks create --id cpu --executor system_info_executor',
      'tasks execute cpu',
      'tasks list --status failed -f json',
    ),
  )
  declareQueries(tasks)
  declareEdits(tasks)
  return tasks
}
