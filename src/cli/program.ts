import { Command } from 'commander';
import { VERSION } from '../util/version.js';
import { addAdministrationCommands } from './commands/administration.js';
import { addApplyCommands } from './commands/apply.js';
import { addBacktestCommand } from './commands/backtest.js';
import { addBlueprintCommands } from './commands/blueprints.js';
import { addCompletionCommand } from './commands/completion.js';
import { addControlCommands } from './commands/controls.js';
import { addConvertCommand } from './commands/convert.js';
import { addDeploymentCommands, addNodeCommands } from './commands/deployments.js';
import { addGroupCommands } from './commands/groups.js';
import { addInitCommand } from './commands/init.js';
import { addInspectCommands } from './commands/inspect.js';
import { addLocalCommands } from './commands/local.js';
import { addOfflineCommands } from './commands/offline.js';
import { addPeopleCommands } from './commands/people.js';
import { addRecordCommands } from './commands/records.js';
import { addSecretCommands } from './commands/secrets.js';
import { addServerCommands } from './commands/serve.js';
import { addTestCommand } from './commands/test.js';
import { addTokenCommands } from './commands/tokens.js';
import { addToolCommands } from './commands/tools.js';
import { addTuneCommand } from './commands/tune.js';
import { addPluginOptions } from './plugins.js';
import { examples } from './usage.js';

const ENVIRONMENT = `
Environment:
  TIDEMARK_URL (default http://127.0.0.1:8100), TIDEMARK_USERNAME, TIDEMARK_PASSWORD,
  TIDEMARK_TOKEN, TIDEMARK_TENANT, TIDEMARK_CA_FILE, TIDEMARK_PLUGINS.
  On the server's own machine and account no credentials are needed.`;

/** Commands load what is heavy only when they run, so that the quick ones start quickly. */
export function createProgram(): Command {
  const program = new Command('tidemark')
    .description('Scales your services on their metrics, and explains every decision.')
    .version(VERSION, '-V, --version', 'print the version')
    .option('--json', 'print JSON')
    .option('--ca-file <file>', "the certificate that the server's must chain to")
    .on('option:ca-file', (file: string) => Object.assign(process.env, { TIDEMARK_CA_FILE: file }))
    .configureHelp({ showGlobalOptions: true })
    .helpOption('-h, --help', 'show usage and examples')
    .showHelpAfterError('(add --help for usage and examples)')
    .exitOverride()
    .addHelpText(
      'after',
      `${examples('demo', 'serve', 'init shop.yaml', 'apply shop.yaml', 'explain shop web')}\n${ENVIRONMENT}`,
    );
  addServerCommands(program.commandsGroup('Run:'));
  addInitCommand(program.commandsGroup('Without a server:'));
  addOfflineCommands(program);
  addConvertCommand(program);
  addBacktestCommand(program);
  addLocalCommands(program);
  addTestCommand(program);
  addTuneCommand(program);
  addApplyCommands(program.commandsGroup('Change:'));
  addBlueprintCommands(program);
  addDeploymentCommands(program);
  addGroupCommands(program);
  addControlCommands(program);
  addInspectCommands(program.commandsGroup('Look:'));
  addNodeCommands(program);
  addRecordCommands(program);
  addTokenCommands(program.commandsGroup('Access:'));
  addPeopleCommands(program);
  addSecretCommands(program);
  addAdministrationCommands(program.commandsGroup('Administer:'));
  addToolCommands(program.commandsGroup('For editors and tools:'));
  addCompletionCommand(program);
  addPluginOptions(program);
  program.helpCommand('help [command]', "show a command's usage and examples");
  return program;
}
