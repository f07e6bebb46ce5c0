import { Option, type Command } from 'commander'
import {
  asking,
  examples,
  lazily,
  withBackground,
  withData,
  withDataDir,
  withLoad,
  withPages,
  withPlace,
} from './flags.js'

const schedules = (): Promise<typeof import('../schedules.js')> => import('../schedules.js')
const handOver = (): Promise<typeof import('../schedule-exports.js')> =>
  import('../schedule-exports.js')

const BASE_URL = ['--base-url <url>', "the server's public URL"] as const

function withFilters(command: Command): Command {
  return command
    .option('-u, --user-id <id>', "only this user's")
    .option('-t, --type <type>', 'once, interval, cron, daily, weekly or monthly')
    .option('-a, --all', 'those that are switched off too')
}

/** These two are in both groups, as in apflow. */
function declareLists(group: Command): void {
  withPages(withFilters(asking(group, 'list', 'list schedules')))
    .option('-s, --status <status>', 'only those whose task has this status')
    .action(lazily(schedules, (m) => m.list))
  withFilters(withPlace(group.command('export-ical')))
    .description('write the times to come as an iCalendar file')
    .option('-o, --output <file>', 'default: standard output')
    .option('-n, --name <name>', 'of the calendar')
    .option(...BASE_URL)
    .action(lazily(handOver, (m) => m.exportCalendar))
}

function declareScheduled(tasks: Command): void {
  const scheduled = tasks
    .command('scheduled')
    .description('for outside schedulers: what is due, and what was done')
  declareLists(scheduled)
  asking(scheduled, 'due', 'list what is due and not under way')
    .option('-b, --before <time>', 'due by this time (default: now)')
    .option('-u, --user-id <id>', "only this user's")
    .option('-l, --limit <count>', 'at most this many (default: 100)')
    .action(lazily(schedules, (m) => m.due))
  asking(scheduled, 'init <task-id>', 'work out its next run anew')
    .option('--from-time <time>', 'the first after this')
    .action(lazily(schedules, (m) => m.init))
  asking(scheduled, 'complete <task-id>', 'count a run that was made outside, and move on')
    .addOption(new Option('--success', 'the default').hideHelp())
    .option('--failed', 'it failed')
    .option('-e, --error <text>', 'why')
    .option('--no-next-run', 'leave next_run_at as it is')
    .action(lazily(schedules, (m) => m.complete))
}

function declareProcess(scheduler: Command): void {
  const code = (): Promise<typeof import('../scheduler-process.js')> =>
    import('../scheduler-process.js')
  withLoad(withData(scheduler.command('start')))
    .description('fire schedules without serving; "serve" fires them too')
    .option('-b, --background', 'return once it runs')
    .option('-c, --max-concurrent <count>', 'scheduled runs under way at once (default: no limit)')
    .option('-t, --timeout <seconds>', 'for an attempt of a task that sets none')
    .option('-u, --user-id <id>', "only this user's schedules")
    .option('-v, --verbose', 'log at the level debug')
    .option('-i, --poll-interval <seconds>', 'no effect: it wakes at each due time')
    .action(lazily(code, (m) => m.start))
  withDataDir(scheduler.command('stop'))
    .description('stop that process')
    .option('--force', 'kill it')
    .action(lazily(code, (m) => m.stop))
  asking(
    scheduler,
    'status',
    'say whether schedules are fired; exit code 4 if nothing does',
  ).action(lazily(schedules, (m) => m.status))
  asking(scheduler, 'pause', 'fire nothing until resume').action(lazily(schedules, (m) => m.pause))
  asking(scheduler, 'resume', 'fire schedules again').action(lazily(schedules, (m) => m.resume))
}

export function declareScheduler(program: Command, tasks: Command): void {
  declareScheduled(tasks)
  const scheduler = program.command('scheduler').description('fire, preview and export schedules')
  scheduler.addHelpText(
    'after',
    examples(
      'scheduler preview weekly "mon,wed 9:00" --timezone Europe/Oslo',
      'scheduler start --background',
      'scheduler webhook-url <task-id> --crontab',
    ),
  )
  declareProcess(scheduler)
  declareLists(scheduler)
  asking(
    scheduler,
    'preview <task-id-or-type> [expression...]',
    "show the next times of a task's schedule, or of an expression",
  )
    .option('-z, --timezone <zone>', 'such as Europe/Oslo')
    .option('-n, --count <count>', 'how many (default: 5)')
    .option('--from <time>', 'as if it started then')
    .action(lazily(schedules, (m) => m.preview))
  asking(scheduler, 'history <task-id>', 'show what became of its due times')
    .option('-l, --limit <count>', 'at most this many (default: 100)')
    .action(lazily(schedules, (m) => m.history))
  withBackground(
    asking(scheduler, 'trigger <task-id>', 'run it now, and leave its schedule as it is'),
  )
    .option('--params <json>', 'values for ${params.name}')
    .action(lazily(schedules, (m) => m.trigger))
  asking(scheduler, 'webhook-url <task-id>', 'show the call that triggers it')
    .option(...BASE_URL)
    .option('--show-key', 'with the key that signs calls for this task alone')
    .option('--crontab', 'as a line for a crontab')
    .option('--kubernetes', 'as a CronJob')
    .option('--schedule <cron>', "for those two (default: the task's)")
    .option('--namespace <name>', 'of the CronJob')
    .action(lazily(handOver, (m) => m.webhookUrl))
  asking(scheduler, 'feed-url', 'show the URL that a calendar app subscribes to')
    .option(...BASE_URL)
    .option('-u, --user-id <id>', "only this user's schedules")
    .option('--rotate', 'make a new key; the old URL stops working')
    .action(lazily(handOver, (m) => m.feedUrl))
}
