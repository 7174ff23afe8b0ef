import type { Command } from 'commander';
import { commaSeparated } from '../util/text.js';

/** These load plug-ins with the rest of their settings. */
const SERVERS = ['serve', 'worker'];
const READERS = ['init', 'validate', 'replay', 'backtest', 'test', 'tune', 'schema', 'apply'];

async function load(command: Command): Promise<void> {
  const modules: string[] = command.opts().plugins ?? commaSeparated(process.env.TIDEMARK_PLUGINS ?? '');
  if (modules.length > 0) await (await import('../plugins/load.js')).loadPlugins(modules);
}

/** Gives `--plugins` to each command that reads or writes a document. */
export function addPluginOptions(program: Command): void {
  for (const command of program.commands) {
    if (![...SERVERS, ...READERS].includes(command.name())) continue;
    command.option(
      '--plugins <modules>',
      'files or packages that export drivers and sources, with commas between',
      (text, before: string[] = []) => [...before, ...commaSeparated(text)],
    );
    if (READERS.includes(command.name())) command.hook('preAction', load);
  }
}
