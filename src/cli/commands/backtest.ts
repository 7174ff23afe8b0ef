import { accessSync, constants, existsSync, statSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { BacktestOptions } from '../../simulate/backtest.js';
import type { QueueBacktestOptions } from '../../simulate/backtest-jobs/backtest.js';
import type { TextTable } from '../../simulate/report/text.js';
import { messageOf, refuseFile } from '../../util/errors.js';
import { print, sections, table } from '../output.js';
import { durationOrZeroArgument, loadWorkload, type WorkloadOptions, withTraceOptions } from '../trace-options.js';
import { durationArgument, examples } from '../usage.js';

interface Options extends WorkloadOptions, BacktestOptions {
  timeline?: string;
  report?: string;
}

function percentArgument(text: string): number {
  if (!/^(?:100|[1-9]\d?)%?$/.test(text)) throw new InvalidArgumentError('It must be a whole percent from 1% to 100%.');
  return Number.parseInt(text, 10);
}

function jobsArgument(text: string): number {
  if (!/^(?:1000|[1-9]\d{0,2})$/.test(text))
    throw new InvalidArgumentError('It must be a whole number from 1 to 1000.');
  return Number(text);
}

/** Before the run, so that a slip costs neither the wait nor the trace. */
function checkOutputs(outputs: string[], inputs: string[]): void {
  const identity = (file: string): string => {
    const stats = existsSync(file) ? statSync(file) : undefined;
    return stats ? `${stats.dev}:${stats.ino}` : resolve(file);
  };
  const used = inputs.map(identity);
  for (const file of outputs) {
    const refuse = (cause: string): never => refuseFile(file, `cannot write here: ${cause}`, 'bad_parameters_error');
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

type Loaded = Awaited<ReturnType<typeof loadWorkload>>;

/** A backtest's result, in each of its forms. */
interface Outcome {
  summary: object;
  text(): string;
  csv(): string;
  page(): Promise<string>;
}

function shown({ headings, rows }: TextTable, corner: string): string {
  return table([corner, ...headings.slice(1).map((heading) => heading.toUpperCase())], rows);
}

async function testLoad({ spec, node, workload }: Loaded, options: Options): Promise<Outcome> {
  const { backtest } = await import('../../simulate/backtest.js');
  const text = await import('../../simulate/report/text.js');
  const result = backtest(spec, node, workload, options);
  const { summary } = result;
  return {
    summary,
    text: () =>
      sections(
        text.describeSetting(summary),
        shown(text.scoreTable(summary), `${spec.deployment}/${node}`),
        shown(text.elasticityTable(summary), 'ELASTICITY'),
        text.describeMatch(summary),
      ),
    csv: () => text.timelineCsv(result),
    page: async () => (await import('../../simulate/report/page.js')).reportPage(result),
  };
}

async function testJobs({ spec, node, workload }: Loaded, options: QueueBacktestOptions): Promise<Outcome> {
  const { backtestQueue } = await import('../../simulate/backtest-jobs/backtest.js');
  const text = await import('../../simulate/report/queue-text.js');
  const result = backtestQueue(spec, node, workload, options);
  const { summary } = result;
  return {
    summary,
    text: () =>
      sections(
        text.describeJobs(summary),
        shown(text.waitTable(summary), `${spec.deployment}/${node}`),
        text.describeKeda(summary),
      ),
    csv: () => text.queueTimelineCsv(result),
    page: async () => (await import('../../simulate/report/queue-page.js')).queueReportPage(result),
  };
}

async function runBacktest(documentFile: string, trace: string, options: Options, command: Command): Promise<void> {
  const { timeline, report, jobTime } = options;
  if (jobTime === undefined && options.concurrency !== undefined)
    command.error('error: --concurrency goes with --job-time');
  checkOutputs([timeline ?? [], report ?? []].flat(), [documentFile, trace]);
  const loaded = await loadWorkload(documentFile, trace, options);
  const outcome = await (jobTime === undefined ? testLoad(loaded, options) : testJobs(loaded, { ...options, jobTime }));
  if (timeline !== undefined) writeFileSync(timeline, outcome.csv());
  if (report !== undefined) writeFileSync(report, await outcome.page());
  print(command, outcome.summary, outcome.text);
}

export function addBacktestCommand(program: Command): void {
  withTraceOptions(program.command('backtest'))
    .description("show what a node's policies would cost and fail to serve under a recorded load")
    .argument('<document>', 'a document or a recipe')
    .argument('<trace>', 'CSV, Prometheus JSON, a request log, or history:METRIC; - is standard input')
    .option('--skip <duration>', 'score only what follows this learning period', durationOrZeroArgument)
    .option('--hpa-target <percent>', "the Kubernetes HPA's target (default: 70%)", percentArgument)
    .addOption(
      new Option('--job-time <duration>', 'the load is jobs that wait in a queue, and take this long on average')
        .argParser(durationArgument)
        .conflicts('hpaTarget'),
    )
    .option('--concurrency <jobs>', 'with --job-time, the jobs that a worker runs at once (default: 1)', jobsArgument)
    .option('--timeline <file>', 'write time,load,instances,ready for each tick, as CSV')
    .option('--report <file>', 'write an HTML page with charts')
    .addHelpText(
      'after',
      examples(
        'backtest shop.yaml load.csv --capacity 100 --boot 3m --report report.html',
        'backtest shop.yaml access.log --node web --capacity 40 --boot 90s',
        'backtest shop.yaml history:requests --counter --since 7d --capacity 100 --skip 2d',
        'backtest workers.yaml jobs.csv --job-time 30s --boot 1m',
      ),
    )
    .action(runBacktest);
}
