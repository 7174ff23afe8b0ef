import { writeFileSync } from 'node:fs';
import { basename, dirname, parse, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Command, Option } from 'commander';
import { messageOf, refuseFile } from '../../util/errors.js';
import { print } from '../output.js';
import type { Starter } from '../starter.js';
import { examples } from '../usage.js';

const DEFAULT_FILE = 'tidemark.yaml';
const FAULTS: Record<string, string> = {
  EEXIST: 'it exists already, and was left as it is; name another file',
  ENOENT: 'its folder does not exist',
};

/** Relative where Tidemark is the project's own dependency, so that the line works in every checkout. */
function schemaPathFrom(folder: string): string {
  const file = fileURLToPath(new URL('../../schemas/document.json', import.meta.url));
  const near = relative(folder, file);
  return /^(?:\.\.\/)*node_modules\/[\w./@-]+$/.test(near) ? near.replace(/^n/, './n') : pathToFileURL(file).href;
}

async function init(
  file: string,
  options: Pick<Starter, 'policy'> & { name?: string; driver?: string },
  command: Command,
): Promise<void> {
  const { toName } = await import('../../import/writing.js');
  const { name: nameSchema } = await import('../../model/schema-parts.js');
  const { DRIVERS, PLACEHOLDER } = await import('../../drivers/list.js');
  const { starterDocument } = await import('../starter.js');
  const driver =
    DRIVERS.get(options.driver ?? PLACEHOLDER.type)?.starter ??
    command.error(
      `error: option '--driver <type>' argument '${options.driver}' is invalid. Allowed choices are ${[...DRIVERS.keys()].join(', ')}.`,
    );
  const folder = dirname(resolve(file));
  const unnamed = file === '-' || basename(file) === DEFAULT_FILE;
  const name = options.name ?? toName(unnamed ? basename(folder) : parse(file).name, 'app');
  const fault = nameSchema.safeParse(name).error?.issues[0];
  if (fault) command.error(`error: --name: ${fault.message}`);
  const text = starterDocument({ ...options, name, driver, schema: schemaPathFrom(folder) });
  if (file === '-') return print(command, { deployment: name, text }, () => text.trimEnd());
  try {
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    const message = FAULTS[String((error as NodeJS.ErrnoException).code)] ?? messageOf(error);
    refuseFile(file, message, 'bad_parameters_error');
  }
  const hint = `With a server running, "tidemark apply ${file}" installs it.`;
  print(command, { deployment: name, file }, () => `Wrote ${file}, for deployment ${name}. ${hint}`);
}

/** For help and completion. The lists bring the schemas with them, which every other command starts quicker without. */
export async function offerDrivers(program: Command): Promise<void> {
  const { DRIVERS, PLACEHOLDER } = await import('../../drivers/list.js');
  const { options = [] } = program.commands.find((command) => command.name() === 'init') ?? {};
  const option = (name: string): Option => options.find(({ long }) => long === name) as Option;
  option('--driver').default(PLACEHOLDER.type).argChoices = [...DRIVERS.keys()];
  const { POLICIES, SCALING_POLICIES } = await import('../../policy/list.js');
  option('--policy')
    .choices(SCALING_POLICIES.map(({ type }) => type))
    .default(POLICIES[0].type);
}

export function addInitCommand(program: Command): void {
  program
    .command('init')
    .description('write a commented starter document; it never overwrites')
    .argument('[file]', '- is standard output', DEFAULT_FILE)
    .option('--name <deployment>', "default: the file's name, or its folder's")
    .option('--driver <type>', 'what runs the instances')
    .option('--policy <type>', 'what decides their count')
    .addHelpText('after', examples('init', 'init shop.yaml --driver process --policy target'))
    .action(init);
}
