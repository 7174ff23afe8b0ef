import type { Command } from 'commander';
import type { AnyFile } from '../../cloudify/any-file.js';
import { readTextFile } from '../../readers/decode.js';
import type { SimulatedHeal } from '../../simulate/simulated-heals.js';
import { type Problem, refuseFile } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { formatTime, plural, sentences } from '../../util/text.js';
import { type InputOptions, readInputs, withInputOptions } from '../blueprint-options.js';
import { print, say, shortTime, table, wantsJson, warn } from '../output.js';
import { examples } from '../usage.js';

/** Just under the longest string that Node can hold. */
const MOST_RECORDING_BYTES = 500 * 2 ** 20;

async function readAny(file: string): Promise<AnyFile> {
  const { readAnyFile } = await import('../../cloudify/any-file.js');
  return readAnyFile(file);
}

async function inputsOf(file: string, read: AnyFile, options: InputOptions): Promise<JsonObject> {
  if (read.kind === 'blueprint') return (await readInputs(options))(read.blueprint.inputs);
  return options.input || options.inputs ? refuseFile(file, 'only a blueprint takes inputs') : {};
}

async function summaryOf(
  read: AnyFile,
  inputs: JsonObject,
): Promise<{ deployment?: string; nodes: string[]; groups: string[]; warnings: Problem[] }> {
  if (read.kind === 'groups') return { nodes: [], groups: Object.keys(read.groups), warnings: [] };
  if (read.kind !== 'blueprint') {
    const { deployment, nodes, groups } = read.spec;
    return { deployment, nodes: Object.keys(nodes), groups: Object.keys(groups), warnings: read.warnings };
  }
  const { instantiate } = await import('../../cloudify/blueprint/read.js');
  const { spec, warnings } = instantiate(read.blueprint, read.deployment, inputs, { lenient: true });
  return { nodes: read.blueprint.nodes, groups: Object.keys(spec.groups), warnings };
}

async function validate(file: string, options: InputOptions, command: Command): Promise<void> {
  const read = await readAny(file);
  const summary = await summaryOf(read, await inputsOf(file, read, options));
  const { deployment, nodes, groups, warnings } = summary;
  if (!wantsJson(command)) warn(warnings);
  const holding = [
    read.kind === 'blueprint' || read.kind === 'recipe' ? `a ${read.kind}` : '',
    deployment && `deployment ${deployment}`,
    nodes.length > 0 && plural(nodes.length, 'node'),
    plural(groups.length, 'policy group'),
  ];
  const text = `${file} is valid: ${holding.filter(Boolean).join(', ')}`;
  print(command, { valid: true, kind: read.kind, ...summary }, () => text);
}

async function replayFile(
  documentFile: string,
  samplesFile: string,
  options: { heals?: boolean },
  command: Command,
): Promise<void> {
  const { readRecording, replay } = await import('../../index.js');
  const { ruleSetsOf } = await import('../../model/rule-set.js');
  const read = await readAny(documentFile);
  if (read.kind === 'blueprint')
    refuseFile(documentFile, 'replay takes a document or a recipe; "tidemark convert" makes a document of a blueprint');
  if (read.kind === 'groups')
    refuseFile(documentFile, 'replay takes a document or a recipe, and this file has no nodes');
  const { spec, warnings } = read;
  const recording = readRecording(spec, readTextFile(samplesFile, MOST_RECORDING_BYTES), samplesFile);
  const { samples, unmatched, unmatchedExample, start, end } = recording;
  warn(warnings);
  if (unmatchedExample)
    warn([
      { ...unmatchedExample, message: `${unmatchedExample.message} (${plural(unmatched, 'sample')} matched nothing)` },
    ]);
  const recorded = new Set(samples.map(({ metric }) => metric));
  const wanted = new Set(
    Object.entries(spec.nodes).flatMap(([name, node]) =>
      ruleSetsOf(name, node, spec.groups).flatMap(({ rules }) => rules.map(({ metric }) => metric)),
    ),
  );
  for (const { policies } of Object.values(spec.groups))
    for (const policy of Object.values(policies)) if ('metric' in policy && policy.metric) wanted.add(policy.metric);
  warn(
    [...wanted].filter((metric) => !recorded.has(metric)).map((metric) => `${samplesFile} has no samples of ${metric}`),
  );

  const heals: SimulatedHeal[] = [];
  const onTrouble = (message: string): void => warn([message]);
  const all = replay(spec, recording, onTrouble, (heal) => heals.push(heal));
  const actions = all.filter((action) => !action.dry_run);
  const healed = heals.filter((heal) => !heal.dry_run);
  if (wantsJson(command)) {
    for (const line of options.heals ? healed : actions) console.log(JSON.stringify(line));
    if (all.length + heals.length > actions.length + healed.length)
      warn(['what dry-run groups would do is not an action; run without --json to see it']);
    if (healed.length > 0 && !options.heals)
      warn([`it would also run ${plural(healed.length, 'heal')}; add --heals to list those`]);
    return;
  }
  const rows = [...(options.heals ? [] : all), ...heals]
    .sort((a, b) => a.time - b.time)
    .map((row) => [
      shortTime(formatTime(row.time)),
      row.node,
      'instance' in row ? `${row.dry_run ? 'would heal' : 'heal'} ${row.instance}` : `${row.from} -> ${row.to}`,
      sentences(row.reasons),
    ]);
  if (rows.length > 0) say(`${table(['TIME', 'NODE', 'COUNT', 'WHY'], rows)}\n`);
  say(
    `${plural(actions.length, 'action')} on ${plural(samples.length, 'sample')}, from ${shortTime(formatTime(start))} to ${shortTime(formatTime(end))}${healed.length > 0 ? `, and ${plural(healed.length, 'heal')}` : ''}`,
  );
}

export function addOfflineCommands(program: Command): void {
  withInputOptions(program.command('validate'))
    .description('check a document, a file of groups, a blueprint or a recipe')
    .argument('<file>', 'the file; - is standard input')
    .addHelpText('after', examples('validate shop.yaml', 'validate blueprint.yaml', 'validate tomcat-service.groovy'))
    .action(validate);

  program
    .command('replay')
    .description("show what a document's policies would do with recorded samples")
    .argument('<document>', 'a document or a recipe')
    .argument('<samples>', 'JSON lines, line protocol or Graphite text; - is standard input')
    .option('--heals', 'list only the heals; without this, --json lists only the changes of count')
    .addHelpText(
      'after',
      examples('replay shop.yaml samples.jsonl', 'history shop --since 30d --samples | tidemark replay shop.yaml -'),
    )
    .action(replayFile);
}
