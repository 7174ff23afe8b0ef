import { writeFileSync } from 'node:fs';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { LIMITS } from '../../model/limits.js';
import { readTextFile } from '../../readers/decode.js';
import type { QueueBacktestOptions } from '../../simulate/backtest-jobs/backtest.js';
import type { Workload } from '../../simulate/closed-loop.js';
import type { HpaSettings } from '../../simulate/hpa.js';
import type { OnProgress } from '../../simulate/progress.js';
import type { TextTable } from '../../simulate/report/text.js';
import { member } from '../../util/json.js';
import { loadDocument, loadWorkload, type TestedNode } from '../load-workload.js';
import { print, sections, table, warn } from '../output.js';
import { checkOutputs } from '../output-files.js';
import { stagedProgress } from '../progress-bar.js';
import { durationOrZeroArgument, type WorkloadOptions, withTraceOptions } from '../trace-options.js';
import { durationArgument, examples } from '../usage.js';

interface Options extends WorkloadOptions {
  skip?: number;
  hpaTarget?: number;
  hpa?: string;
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

type Loaded = TestedNode & { workload: Workload; hpa: HpaSettings | undefined };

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

async function readManifest(file: string, { spec, node }: TestedNode): Promise<HpaSettings> {
  const { readHpaFor } = await import('../../import/convert.js');
  const target = member(spec.nodes[node]?.driver, 'name');
  const names = [...(typeof target === 'string' ? [target] : []), node, spec.deployment];
  const { settings, warnings } = readHpaFor(readTextFile(file, LIMITS.documentBytes), file, names);
  warn(warnings);
  return settings;
}

async function testLoad(
  { spec, node, workload, hpa }: Loaded,
  options: Options,
  onProgress: OnProgress,
): Promise<Outcome> {
  const { backtest } = await import('../../simulate/backtest.js');
  const text = await import('../../simulate/report/text.js');
  const result = backtest(spec, node, workload, { ...options, hpa, metrics: options.metric, onProgress });
  const { summary } = result;
  return {
    summary,
    text: () =>
      sections(
        [text.describeSetting(summary), ...summary.assumptions.map((line) => `${line}.`)].join('\n'),
        shown(text.scoreTable(summary), `${spec.deployment}/${node}`),
        shown(text.elasticityTable(summary), 'ELASTICITY'),
        text.describeMatch(summary),
        ...summary.over_budget.map(({ message }) => `${message}.`),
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

async function runBacktest(
  documentFile: string,
  trace: string | undefined,
  options: Options,
  command: Command,
): Promise<void> {
  const { timeline, report, jobTime } = options;
  if (jobTime === undefined && options.concurrency !== undefined)
    command.error('error: --concurrency goes with --job-time');
  checkOutputs([timeline, report, options.saveTrace], [documentFile, trace, options.hpa, options.secrets]);
  const tested = await loadDocument(documentFile, options);
  // Before the trace, which may take long to fetch.
  const hpa = options.hpa === undefined ? undefined : await readManifest(options.hpa, tested);
  const loaded = { ...tested, hpa, workload: await loadWorkload(tested, trace, options) };
  const { onProgress, clear } = stagedProgress();
  const outcome = await (jobTime === undefined
    ? testLoad(loaded, options, onProgress)
    : testJobs(loaded, { ...options, jobTime, onProgress })
  ).finally(clear);
  if (timeline !== undefined) writeFileSync(timeline, outcome.csv());
  if (report !== undefined) writeFileSync(report, await outcome.page());
  print(command, outcome.summary, outcome.text);
}

export function addBacktestCommand(program: Command): void {
  withTraceOptions(program.command('backtest'))
    .description("show what a node's policies would cost and fail to serve under a recorded load")
    .argument('<document>', 'a document or a recipe')
    .argument(
      '[trace]',
      "CSV, Prometheus JSON, a request log, - for standard input, history:METRIC or query:NAME (default: the past of the node's own query)",
    )
    .option('--skip <duration>', 'score only what follows this learning period', durationOrZeroArgument)
    .option('--hpa-target <percent>', "the Kubernetes HPA's target (default: 70%)", percentArgument)
    .addOption(new Option('--hpa <manifest>', 'compare with this HorizontalPodAutoscaler').conflicts('hpaTarget'))
    .addOption(
      new Option('--job-time <duration>', 'the load is jobs that wait in a queue, and take this long on average')
        .argParser(durationArgument)
        .conflicts(['hpaTarget', 'hpa', 'metric']),
    )
    .option('--concurrency <jobs>', 'with --job-time, the jobs that a worker runs at once (default: 1)', jobsArgument)
    .option('--timeline <file>', 'write time,load,instances,ready for each tick, as CSV')
    .option('--report <file>', 'write an HTML page with charts')
    .addHelpText(
      'after',
      examples(
        'backtest shop.yaml load.csv --capacity 100 --boot 3m --report report.html',
        'backtest shop.yaml --since 7d --capacity 100 --hpa hpa.yaml --save-trace load.csv',
        'backtest shop.yaml access.log --node web --capacity 40 --boot 90s',
        'backtest shop.yaml history:requests --counter --since 7d --capacity 100 --skip 2d',
        'backtest workers.yaml jobs.csv --job-time 30s --boot 1m',
      ),
    )
    .action(runBacktest);
}
