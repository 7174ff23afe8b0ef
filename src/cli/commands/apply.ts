import { statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Command } from 'commander';
import type { AppliedResource } from '../../api/resources.js';
import { Client } from '../../client/client.js';
import { ApiError } from '../../client/errors.js';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import type { Problem } from '../../util/errors.js';
import {
  ARCHIVE_SUFFIX,
  type InputOptions,
  type PackOptions,
  withInputOptions,
  withPackOptions,
} from '../blueprint-options.js';
import { diffView } from '../diff-view.js';
import { installBlueprint, uninstallAndForget } from '../lifecycle.js';
import { print, sections, wantsJson, warn } from '../output.js';
import { awaitExecutions } from '../progress.js';
import { shadowView } from '../shadow-view.js';
import { examples } from '../usage.js';
import { type IfMatchOptions, ifMatchOption } from '../versions.js';
import { type VisibilityOptions, visibilityFields, withVisibilityOptions } from '../visibility.js';

type ForceOptions = IfMatchOptions & { force?: boolean };
type ApplyOptions = PackOptions &
  IfMatchOptions &
  InputOptions &
  VisibilityOptions & { name?: string; diff?: boolean; shadow?: boolean };

function refuseOptions(command: Command, kind: string, names: string[]): void {
  const given = names.find(
    (name) => command.opts()[name.replace(/-(.)/, (_, letter) => letter.toUpperCase())] !== undefined,
  );
  if (given) command.error(`error: --${given} does not go with a ${kind}`);
}

/** A document's or a recipe's text. Undefined for a blueprint. */
async function documentIn(
  command: Command,
  file: string,
  options: ApplyOptions,
): Promise<{ yaml: string; warnings?: Problem[] } | undefined> {
  const blueprintOnly = ['input', 'inputs', 'main', 'bindings'];
  const { isRecipe, readRecipe } = await import('../../cloudify/recipe/read.js');
  if (isRecipe(file)) {
    refuseOptions(command, 'recipe', blueprintOnly);
    return readRecipe(file, { deployment: options.name });
  }
  if (ARCHIVE_SUFFIX.test(file) || statSync(file, { throwIfNoEntry: false })?.isDirectory()) return undefined;
  const [{ readYaml }, { isBlueprint }] = await Promise.all([
    import('../../readers/yaml.js'),
    import('../../cloudify/blueprint/read.js'),
  ]);
  const yaml = readTextFile(file, LIMITS.documentBytes);
  if (isBlueprint(readYaml(yaml, file))) return undefined;
  refuseOptions(command, 'document', [...blueprintOnly, 'name']);
  return { yaml };
}

function refuseUpdate(name: string, message: string): never {
  const advice = `A blueprint is not updated in place: run "tidemark delete ${name}" first, or give this one another --name`;
  throw new ApiError(`${message}. ${advice}`, 'conflict_error');
}

async function apply(file: string, options: ApplyOptions, command: Command): Promise<void> {
  const client = Client.fromEnvironment();
  const done = (applied: AppliedResource): void =>
    print(
      command,
      applied,
      () =>
        `Deployment ${applied.id} is ${applied.outcome}.${applied.shadow ? ' It is a shadow, and writes nothing.' : ''}`,
    );
  const document = await documentIn(command, file, options);
  if (!document) {
    refuseOptions(command, 'blueprint, which is not updated in place', ['diff', 'if-match']);
    refuseOptions(command, 'blueprint, whose nodes have no target to watch', ['shadow']);
    return done(await installBlueprint(command, client, file, { ...options, onConflict: refuseUpdate }));
  }
  const request = {
    file,
    base_dir: resolve(dirname(file)),
    shadow: options.shadow,
    if_match: options.ifMatch,
    ...visibilityFields(options),
  };
  const reply = await (options.diff ? client.diff(document.yaml, request) : client.apply(document.yaml, request));
  // The server's would point into the converted text, which the user never saw.
  const warnings = document.warnings ?? reply.warnings;
  if (!wantsJson(command)) warn(warnings);
  if ('changes' in reply) return print(command, { ...reply, warnings }, () => diffView(reply));
  done({ ...reply, warnings, executions: await awaitExecutions(command, client, reply.executions) });
}

async function takeOver(name: string, { force, ifMatch }: ForceOptions, command: Command): Promise<void> {
  const taken = await Client.fromEnvironment().takeOver(name, { force, if_match: ifMatch });
  if (!wantsJson(command)) warn(taken.warnings);
  const counts = taken.nodes.map(({ id, count }) => `${id} from its count of ${count}`);
  print(command, taken, () => sections(shadowView(taken.nodes), `Tidemark now scales ${counts.join(', ')}.`));
}

async function remove(name: string, { force, ifMatch }: ForceOptions, command: Command): Promise<void> {
  const deleted = await uninstallAndForget(command, Client.fromEnvironment(), name, force, ifMatch);
  print(command, deleted, () => `Deployment ${name} is deleted.`);
}

export function addApplyCommands(program: Command): void {
  withPackOptions(withInputOptions(withVisibilityOptions(program.command('apply'))))
    .description('create and install a deployment, or update it in place')
    .argument('<file>', 'a document (- is standard input), blueprint or recipe')
    .option('--name <deployment>', "default: a blueprint's folder, or a recipe's service")
    .option('--diff', 'show what would change, and change nothing')
    .option('--shadow', 'watch beside the present scaler, and write nothing until "take-over"')
    .addOption(ifMatchOption('apply --diff'))
    .option('--no-wait', 'do not wait for the executions that it starts')
    .addHelpText(
      'after',
      examples(
        'apply shop.yaml',
        'apply shop.yaml --diff',
        'apply shop.yaml --shadow',
        'apply shop/blueprint.yaml -i port=8080',
        'apply tomcat-service.groovy',
      ),
    )
    .action(apply);

  program
    .command('take-over')
    .description('let a shadow start to scale, from the real count')
    .argument('<deployment>')
    .option('--force', 'go on though something else may still scale it, or max would cut it')
    .addOption(ifMatchOption('apply --diff'))
    .addHelpText('after', examples('take-over shop'))
    .action(takeOver);

  program
    .command('delete')
    .description('uninstall a deployment and forget it')
    .argument('<deployment>')
    .option('--force', 'go on when an instance cannot be removed')
    .addOption(ifMatchOption('apply --diff'))
    .addHelpText('after', examples('delete shop'))
    .action(remove);
}
