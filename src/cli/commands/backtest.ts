import { accessSync, constants, existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import type { BacktestOptions } from '../../simulate/backtest.js';
import type { TextTable } from '../../simulate/report/text.js';
import { InvalidInputError, messageOf } from '../../util/errors.js';
import { print, sections, table } from '../output.js';
import { durationOrZeroArgument, loadWorkload, type WorkloadOptions, withTraceOptions } from '../trace-options.js';
import { examples } from '../usage.js';

interface Options extends WorkloadOptions, BacktestOptions {
  timeline?: string;
  report?: string;
}

function percentArgument(text: string): number {
  if (!/^(?:100|[1-9]\d?)%?$/.test(text)) throw new InvalidArgumentError('It must be a whole percent from 1% to 100%.');
  return Number.parseInt(text, 10);
}

/** Before the run, so that a slip costs neither the wait nor the trace. */
function checkOutputs(outputs: string[], inputs: string[]): void {
  const identity = (file: string): string => {
    const stats = existsSync(file) ? statSync(file) : undefined;
    return stats ? `${stats.dev}:${stats.ino}` : resolve(file);
  };
  const used = inputs.map(identity);
  for (const file of outputs) {
    const refuse = (cause: string): never => {
      throw new InvalidInputError([{ file, message: `cannot write here: ${cause}` }], 'bad_parameters_error');
    };
    if (used.includes(identity(file))) refuse('the backtest already reads or writes this file');
    used.push(identity(file));
    if (!existsSync(dirname(file))) refuse('there is no such folder');
    if (existsSync(file) && statSync(file).isDirectory()) refuse('this is a folder');
    try {
      accessSync(existsSync(file) ? file : dirname(file), constants.W_OK);
    } catch (error) {
      refuse(messageOf(error));
    }
  }
}

async function runBacktest(documentFile: string, trace: string, options: Options, command: Command): Promise<void> {
  const { timeline, report } = options;
  checkOutputs([timeline ?? [], report ?? []].flat(), [documentFile, trace]);
  const { spec, node, workload } = await loadWorkload(documentFile, trace, options);
  const { backtest } = await import('../../simulate/backtest.js');
  const text = await import('../../simulate/report/text.js');
  const result = backtest(spec, node, workload, options);
  if (timeline !== undefined) writeFileSync(timeline, text.timelineCsv(result));
  if (report !== undefined) writeFileSync(report, (await import('../../simulate/report/page.js')).reportPage(result));
  const { summary } = result;
  const shown = ({ headings, rows }: TextTable, corner: string): string =>
    table([corner, ...headings.slice(1).map((heading) => heading.toUpperCase())], rows);
  print(command, summary, () =>
    sections(
      text.describeSetting(summary),
      shown(text.scoreTable(summary), `${spec.deployment}/${node}`),
      shown(text.elasticityTable(summary), 'ELASTICITY'),
      text.describeMatch(summary),
    ),
  );
}

export function addBacktestCommand(program: Command): void {
  withTraceOptions(program.command('backtest'))
    .description("show what a node's policies would cost and fail to serve under a recorded load")
    .argument('<document>', 'a document or a recipe')
    .argument('<trace>', 'CSV, Prometheus JSON, a request log, or history:METRIC; - is standard input')
    .option('--skip <duration>', 'score only what follows this learning period', durationOrZeroArgument)
    .option('--hpa-target <percent>', "the Kubernetes HPA's target (default: 70%)", percentArgument)
    .option('--timeline <file>', 'write time,load,instances,ready for each tick, as CSV')
    .option('--report <file>', 'write an HTML page with charts')
    .addHelpText(
      'after',
      examples(
        'backtest shop.yaml load.csv --capacity 100 --boot 3m --report report.html',
        'backtest shop.yaml access.log --node web --capacity 40 --boot 90s',
        'backtest shop.yaml history:requests --counter --since 7d --capacity 100 --skip 2d',
      ),
    )
    .action(runBacktest);
}
