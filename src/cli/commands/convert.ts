import type { Command } from 'commander';
import type { Converted } from '../../cloudify/convert/converted.js';
import type { InputFile } from '../../import/files.js';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import { refuseFile } from '../../util/errors.js';
import { type InputOptions, readInputs, withInputOptions } from '../blueprint-options.js';
import { print, wantsJson, warn } from '../output.js';
import { examples } from '../usage.js';

type Options = InputOptions & { name?: string };

/** At the start of a line, or as JSON has it. A ConfigMap may hold a blueprint further in. */
const BLUEPRINT_KEY = /(^|["'{])(tosca_definitions_version|node_templates)["']? *:/m;

function refuseInputs(file: string, { input, inputs }: Options): void {
  if (input || inputs) refuseFile(file, 'only a blueprint takes inputs');
}

async function convertCloudify(file: string, options: Options): Promise<Converted> {
  const { readAnyFile } = await import('../../cloudify/any-file.js');
  const read = readAnyFile(file, options.name);
  if (read.kind === 'recipe') {
    refuseInputs(file, options);
    return read.converted;
  }
  if (read.kind !== 'blueprint') refuseFile(file, "it is in Tidemark's own format already");
  const { convertBlueprint } = await import('../../cloudify/convert/convert.js');
  return convertBlueprint(read.blueprint, file, read.deployment, (await readInputs(options))(read.blueprint.inputs));
}

async function convertFiles(files: string[], options: Options): Promise<Converted> {
  const { isRecipe } = await import('../../cloudify/recipe/read.js');
  const texts: InputFile[] = [];
  for (const file of files) {
    const text = isRecipe(file) ? undefined : readTextFile(file, LIMITS.documentBytes);
    if (text === undefined || BLUEPRINT_KEY.test(text)) {
      if (files.length > 1) refuseFile(file, 'a recipe or a blueprint is converted alone');
      if (file === '-') refuseFile(file, 'a blueprint is read with its folder, so give its path');
      return convertCloudify(file, options);
    }
    refuseInputs(file, options);
    texts.push({ file, text });
  }
  const { importScalers } = await import('../../import/convert.js');
  return importScalers(texts, options.name);
}

async function convert(files: string[], options: Options, command: Command): Promise<void> {
  const { document, yaml, warnings } = await convertFiles(files, options);
  // On a terminal the document's own comments say the same.
  if (wantsJson(command) || !process.stdout.isTTY) warn(warnings);
  print(command, document, () => yaml.trimEnd());
}

export function addConvertCommand(program: Command): void {
  withInputOptions(program.command('convert'))
    .description("print another scaler's settings as a document")
    .argument(
      '<file...>',
      "an HPA's or KEDA's manifests, the AWS CLI's replies, a *-service.groovy or a blueprint; - is standard input",
    )
    .option('--name <deployment>', "default: what is scaled, or a blueprint's file")
    .addHelpText(
      'after',
      examples(
        'convert hpa.yaml deployment.yaml > web.yaml',
        'convert group.json policies.json alarms.json',
        'convert tomcat-service.groovy > tomcat.yaml',
        'convert blueprint.yaml -i workers=3',
      ),
    )
    .action(convert);
}
