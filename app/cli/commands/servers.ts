import { Argument, type Command } from 'commander'
import type { Flags } from '../../settings.js'
import {
  asking,
  collect,
  examples,
  lazily,
  withDatabase,
  withDataDir,
  withFormat,
  withLoad,
  withNodeFlags,
  withPlace,
  withReadOnly,
  withServerFlags,
} from './flags.js'

function declareDaemon(program: Command): void {
  const code = (): Promise<typeof import('../daemon.js')> => import('../daemon.js')
  const daemon = program.command('daemon').description('serve in the background')
  daemon.addHelpText(
    'after',
    examples('daemon start --port 8000 --load ./tasks', 'daemon logs --follow'),
  )
  withServerFlags(daemon.command('start'))
    .description('start it, and return once it listens')
    .action(lazily(code, (m) => m.start))
  withDataDir(daemon.command('stop'))
    .description('stop it, and return once it has gone')
    .option('--force', 'kill it, as a crash would')
    .action(lazily(code, (m) => m.stop))
  withServerFlags(daemon.command('restart'))
    .description('stop it and start it with the same flags')
    .action(lazily(code, (m) => m.restart))
  withFormat(withDataDir(daemon.command('status')))
    .description('say whether it runs; exit code 4 if not')
    .action(lazily(code, (m) => m.status))
  withDataDir(daemon.command('logs'))
    .description('print the end of its log')
    .option('-n, --lines <count>', 'how many lines (default: 50)')
    .option('-f, --follow', 'go on printing')
    .action(lazily(code, (m) => m.logs))
}

export function declareServers(program: Command): void {
  withServerFlags(program.command('serve'))
    .description('serve every protocol on one port')
    .addArgument(new Argument('[start]', 'may be left out').choices(['start']))
    .option('--reload', 'load the files of --load again whenever they are saved')
    .addHelpText('after', examples('serve --load ./tasks'))
    .action(async (_start: unknown, flags: Flags & { reload?: boolean }) => {
      const { load = [], reload } = flags
      if (!reload || load.length === 0) return (await import('../serve.js')).serve(flags)
      return (await import('../dev.js')).serveWatching({ ...flags, load: [] }, load)
    })

  withServerFlags(program.command('dev'))
    .description('serve, and reload executors and flows whenever they are saved')
    .requiredOption('-w, --watch <folder>', 'where they are (repeatable)', collect)
    .addHelpText('after', examples('dev --watch ./tasks'))
    .action(async (flags: Flags & { watch: string[] }) =>
      (await import('../dev.js')).serveWatching(flags, flags.watch, { ownData: true }),
    )

  declareDaemon(program)

  withNodeFlags(withLoad(withDatabase(program.command('worker'))))
    .description("run a cluster's tasks, without serving")
    .addHelpText('after', examples('worker --load ./tasks --labels gpu --concurrency 8'))
    .action(
      lazily(
        () => import('../worker.js'),
        (m) => m.work,
      ),
    )
  asking(program, 'nodes', 'list the nodes of the cluster')
    .addHelpText('after', examples('nodes -f json'))
    .action(
      lazily(
        () => import('../nodes.js'),
        (m) => m.list,
      ),
    )

  const mcp = withReadOnly(withLoad(withPlace(program.command('mcp'))))
    .description('serve MCP on standard input and output, for a host such as an IDE')
    .option('--workspace <folder>', 'let tools read and write files in this folder')
    .addHelpText('after', examples('mcp config cursor --load ./tasks'))
    .action(
      lazily(
        () => import('../mcp.js'),
        (m) => m.launch,
      ),
    )
  mcp
    .command('config')
    .description('print what to add to the configuration of a host, with the options given here')
    .argument(
      '[host]',
      'claude-desktop, claude-code, cursor, vscode, windsurf, gemini or codex (default: all)',
    )
    .action(async (host: string | undefined) =>
      (await import('../mcp-config.js')).printConfig(host, mcp.opts<Flags>()),
    )
}
