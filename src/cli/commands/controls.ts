import { type Command, Option } from 'commander';
import { Client } from '../../client/client.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import { print } from '../output.js';
import { awaitExecutions } from '../progress.js';
import { durationArgument, examples, repeated, wholeNumberArgument } from '../usage.js';

interface Intent {
  for?: number;
  reason?: string;
}

async function setInstances(
  deployment: string,
  node: string,
  count: number,
  options: Intent & { remove?: string[] },
  command: Command,
): Promise<void> {
  const client = Client.fromEnvironment();
  const started = await client.setInstances(deployment, node, count, {
    for: options.for,
    reason: options.reason,
    remove: options.remove,
  });
  const [execution = started] = await awaitExecutions(command, client, [started]);
  const pinned = options.for === undefined ? '' : `, pinned for ${formatDuration(options.for)}`;
  print(command, execution, () =>
    execution.status === 'terminated'
      ? `${node} has ${plural(count, 'instance')}${pinned}.`
      : `Execution ${execution.id} is ${execution.status}.`,
  );
}

async function pause(
  deployment: string,
  node: string | undefined,
  options: Intent & { only?: 'in' | 'out' },
  command: Command,
): Promise<void> {
  const reply = await Client.fromEnvironment().pause(deployment, { ...options, node });
  const length = options.for === undefined ? 'until "tidemark resume"' : `for ${formatDuration(options.for)}`;
  print(
    command,
    reply,
    () => `Paused ${options.only ? `scale-${options.only}` : 'scaling'} of ${reply.node_ids.join(', ')} ${length}.`,
  );
}

async function resume(
  deployment: string,
  node: string | undefined,
  _options: unknown,
  command: Command,
): Promise<void> {
  const reply = await Client.fromEnvironment().resume(deployment, { node });
  print(command, reply, () =>
    reply.node_ids.length > 0 ? `Resumed ${reply.node_ids.join(', ')}.` : 'Nothing was paused or pinned.',
  );
}

async function protect(
  deployment: string,
  instance: string,
  options: Intent & { node?: string },
  command: Command,
): Promise<void> {
  const reply = await Client.fromEnvironment().protect(deployment, instance, options);
  print(command, reply, () => `Protected ${instance} from scale-in until ${reply.until ?? '"tidemark unprotect"'}.`);
}

async function unprotect(
  deployment: string,
  instance: string,
  options: { node?: string },
  command: Command,
): Promise<void> {
  const reply = await Client.fromEnvironment().unprotect(deployment, instance, options);
  print(command, reply, () =>
    reply.lifted ? `Lifted the protection of ${instance}.` : `${instance} was not protected.`,
  );
}

export function addControlCommands(program: Command): void {
  program
    .command('set-instances')
    .description("set a node's count, within its min and max")
    .argument('<deployment>')
    .argument('<node>')
    .argument('<count>', 'the new count', wholeNumberArgument)
    .option('--for <duration>', 'pin the count for this long', durationArgument)
    .option('--reason <text>', 'why, for the decision log')
    .option('--remove <instance>', 'remove this instance first; may be repeated', repeated)
    .option('--no-wait', 'do not wait for the execution')
    .addHelpText(
      'after',
      examples('set-instances shop web 3', 'set-instances shop web 8 --for 2h --reason "product launch"'),
    )
    .action(setInstances);

  program
    .command('pause')
    .description('stop policies from acting; they keep watching')
    .argument('<deployment>')
    .argument('[node]', 'default: every node')
    .addOption(new Option('--only <direction>', 'pause one direction').choices(['in', 'out']))
    .option('--for <duration>', 'resume after this long', durationArgument)
    .option('--reason <text>', 'why, for "explain"')
    .addHelpText('after', examples('pause shop', 'pause shop web --only in --for 1h'))
    .action(pause);

  program
    .command('resume')
    .description('lift a pause or a pin')
    .argument('<deployment>')
    .argument('[node]', 'default: every node')
    .addHelpText('after', examples('resume shop web'))
    .action(resume);

  program
    .command('protect')
    .description('keep scale-ins from removing an instance')
    .argument('<deployment>')
    .argument('<instance>')
    .option('--for <duration>', 'end the protection after this long', durationArgument)
    .option('--reason <text>', 'why, for the events')
    .option('--node <node>', 'its node, where no target lists it')
    .addHelpText('after', examples('protect shop web_2 --for 2h --reason "long import"'))
    .action(protect);

  program
    .command('unprotect')
    .description("lift an instance's protection")
    .argument('<deployment>')
    .argument('<instance>')
    .option('--node <node>', 'its node, where no target lists it')
    .addHelpText('after', examples('unprotect shop web_2'))
    .action(unprotect);
}
