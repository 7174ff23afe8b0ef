import { existsSync, statSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import { describeMapping } from '../../simulate/metrics/mapping.js';
import type { Tuned, TunedPart } from '../../simulate/tune/tune.js';
import { refuseFile } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { formatNumber, formatShare, plural } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { loadDocument, loadWorkload } from '../load-workload.js';
import { type Cell, printable, sections, shortTime, table, wantsJson, warn } from '../output.js';
import { checkOutputs } from '../output-files.js';
import { ProgressBar } from '../progress-bar.js';
import { durationOrZeroArgument, type WorkloadOptions, withTraceOptions } from '../trace-options.js';
import { examples, repeated, wholeNumberArgument } from '../usage.js';

const DEFAULT_RUNS = 100;
const MOST_RUNS = 10_000;

interface Options extends WorkloadOptions {
  maxUnserved: number;
  train: number;
  skip: number;
  runs: number;
  seed: number;
  policy?: string[];
}

/** The sign is required, since 0.1 could mean a tenth or a thousandth. */
function shareArgument(text: string): number {
  const percent = (text.endsWith('%') && parseDecimal(text.slice(0, -1))) || 0;
  if (percent <= 0 || percent >= 100)
    throw new InvalidArgumentError('It must be a share between 0% and 100%, with the sign.');
  return Number(formatNumber(percent / 100));
}

function runsArgument(text: string): number {
  const runs = wholeNumberArgument(text);
  if (runs < 2 || runs > MOST_RUNS) throw new InvalidArgumentError(`It must be from 2 to ${MOST_RUNS}.`);
  return runs;
}

function rowsOf(name: string, part: TunedPart): Cell[][] {
  return (['before', 'after'] as const).map((when) => {
    const { instance_hours, unserved, actions } = part[when];
    return [name, when, instance_hours.toFixed(1), formatShare(unserved), actions];
  });
}

function conclusion({ training, held_out }: Tuned, budget: string): string {
  if (!training.within_budget)
    return `Nothing that was tried met the budget of ${budget} on the training part. These settings came nearest. More --runs, or a higher min or max, may meet it.`;
  return held_out.within_budget
    ? `The budget of ${budget} is met on the training part, and on the held-out part.`
    : `The budget of ${budget} is met on the training part, and MISSED on the held-out part, where ${formatShare(held_out.after.unserved)} is unserved. A tighter --max-unserved leaves a margin.`;
}

function report(tuned: Tuned, budget: number): string {
  const { changes, runs, training, held_out } = tuned;
  const changed = changes.map(({ key, from, to }) => [key, from, to]);
  return sections(
    `${plural(runs, 'run')} on ${shortTime(training.from)} to ${shortTime(training.to)}; held out from there to ${shortTime(held_out.to)}`,
    changes.length > 0
      ? table(['SETTING', 'BEFORE', 'AFTER'], changed)
      : 'No setting that was tried did better, so the document is unchanged.',
    table(
      ['PART', 'SETTINGS', 'INSTANCE-HOURS', 'UNSERVED', 'ACTIONS'],
      [...rowsOf('training', training), ...rowsOf('held out', held_out)],
    ),
    conclusion(tuned, formatShare(budget)),
  );
}

async function tuneFile(file: string, trace: string | undefined, options: Options, command: Command): Promise<void> {
  const { readAnyFile } = await import('../../cloudify/any-file.js');
  const { readYaml } = await import('../../readers/yaml.js');
  const { tune } = await import('../../simulate/tune/tune.js');
  const { retireComments, rewrite } = await import('../../simulate/tune/rewrite.js');
  if (file === '-' || (existsSync(file) && statSync(file).isFIFO()))
    refuseFile(file, 'tune reads the document from a file, so give its path');
  checkOutputs([options.saveTrace], [file, trace, options.secrets]);
  const tested = await loadDocument(file, options);
  const { node, metrics } = tested;
  const workload = await loadWorkload(tested, trace, options);
  for (const mapping of metrics) console.error(printable(describeMapping(mapping)));
  const read = readAnyFile(file);
  const text = read.kind === 'recipe' ? read.converted.yaml : readTextFile(file, LIMITS.documentBytes);
  const document = readYaml(text, file).value as JsonObject;

  const bar = new ProgressBar(options.runs, 'runs');
  const tuned = tune(document, node, workload, {
    ...options,
    policies: options.policy,
    metrics: options.metric,
    onNote: (note) => warn([note]),
    onRun: (done) => bar.update(done),
  });
  bar.clear();
  const { yaml: edited, layoutKept } = rewrite(text, document, tuned.document);
  const yaml = retireComments(text, edited, tuned);
  if (!layoutKept)
    warn([
      'the text could not be edited in place, as where a changed setting has an alias, so its comments and layout are lost',
    ]);
  if (wantsJson(command)) console.log(JSON.stringify({ node, max_unserved: options.maxUnserved, ...tuned, yaml }));
  else {
    process.stdout.write(yaml.endsWith('\n') ? yaml : `${yaml}\n`);
    console.error(printable(`\n${report(tuned, options.maxUnserved)}`));
  }
  if (!tuned.training.within_budget) process.exitCode = 1;
}

export function addTuneCommand(program: Command): void {
  const share = (flags: string, text: string, value: number): Option =>
    new Option(flags, text).argParser(shareArgument).default(value, formatShare(value));
  withTraceOptions(program.command('tune'))
    .description("search a node's policy settings on a trace, and print the tuned document")
    .argument('<document>', 'a document or a recipe')
    .argument('[trace]', 'load over time, as for backtest')
    .option('--skip <duration>', 'run this much of the start without scoring it', durationOrZeroArgument, 0)
    .addOption(share('--max-unserved <share>', 'the budget of unserved load', 0.001))
    .addOption(share('--train <share>', 'the first part, which the search sees; the rest is held out', 0.7))
    .option('--runs <count>', 'how many settings to try', runsArgument, DEFAULT_RUNS)
    .option('--seed <number>', 'the same seed gives the same result', wholeNumberArgument, 1)
    .option('--policy <name>', 'tune only this policy, or group.policy; may be repeated', repeated)
    .addHelpText(
      'after',
      examples(
        'tune shop.yaml load.csv --capacity 100 > tuned.yaml',
        'tune shop.yaml load.csv --capacity 100 --max-unserved 0.5% --policy cpu --runs 300',
      ),
    )
    .action(tuneFile);
}
