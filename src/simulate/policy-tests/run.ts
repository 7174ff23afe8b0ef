import type { ReasonText } from '../../model/records.js';
import { describeReasons } from '../../policy/describe.js';
import { durationText } from '../../util/duration.js';
import type { KeyPath } from '../../util/errors.js';
import { formatTime, quote } from '../../util/text.js';
import { SimulatedHeals } from '../simulated-heals.js';
import { SimulatedNode } from '../simulated-node.js';
import { Feed } from './feed.js';
import type { Expectation, ExpectedAction, PolicyTest } from './plan.js';
import type { TestFile } from './read.js';

export interface TestFailure {
  file: string;
  line: number | undefined;
  /** Seconds from the test's start. */
  at: number;
  time: string;
  expected: string;
  got: string;
  /** What `explain` would have said at that moment. */
  explain: string;
}

export interface TestResult {
  file: string;
  line: number | undefined;
  name: string;
  passed: boolean;
  failures: TestFailure[];
}

interface Mismatch {
  path: KeyPath;
  expected: string;
  got: string;
}

/** One verdict, put into words. */
interface Judgement {
  from: number;
  to: number;
  reasons: ReasonText[];
}

function judgementOf(node: SimulatedNode, dryRun: string | undefined, now: number): Judgement {
  // A node whose every group is a dry run has no live verdict.
  const unjudged = { from: node.count, to: node.count, reasons: [{ code: 'no_policies' as const }] };
  const { from, to, reasons } = node.latest.get(dryRun) ?? unjudged;
  return { from, to, reasons: describeReasons(reasons, now) };
}

function explain(node: SimulatedNode, heals: SimulatedHeals, dryRun: string | undefined, now: number): string {
  const { from, to, reasons } = judgementOf(node, dryRun, now);
  const moving = `${dryRun === undefined ? 'is scaling' : 'would scale'} from ${from} to ${to}`;
  const sentences = [...reasons.map(({ message }) => message), ...heals.explain(now)];
  return `${node.name} ${from === to ? `stays at ${from}` : moving}: ${sentences.join('. ')}.`;
}

function describeRange({ min, max }: { min: number; max: number }): string {
  if (min === max) return String(min);
  return Number.isFinite(max) ? `from ${min} to ${max}` : `at least ${min}`;
}

function compareState(wanted: Expectation, node: SimulatedNode, heals: SimulatedHeals, now: number): Mismatch[] {
  const { to, reasons } = judgementOf(node, wanted.dry_run, now);
  const codes = [...new Set<string>(reasons.map(({ code }) => code))];
  const found: Mismatch[] = [];
  const differ = (key: string, expected: string, got: string): number => found.push({ path: [key], expected, got });
  const counts = { count: wanted.dry_run === undefined ? node.count : to, serving: node.serving.length };
  for (const key of ['count', 'serving'] as const) {
    const range = wanted[key];
    if (range && (counts[key] < range.min || counts[key] > range.max))
      differ(key, `${key} ${describeRange(range)}`, `${key} ${counts[key]}`);
  }
  for (const code of wanted.reasons ?? [])
    if (!codes.includes(code)) differ('reasons', `reason ${code}`, codes.join(', '));
  for (const code of wanted.not_reasons ?? [])
    if (codes.includes(code)) differ('not_reasons', `no reason ${code}`, codes.join(', '));
  for (const fragment of wanted.says ?? [])
    if (!explain(node, heals, wanted.dry_run, now).includes(fragment))
      differ('says', `an explanation with ${quote(fragment)}`, 'one without it');
  return found;
}

function describeAction({ at, from, to }: ExpectedAction): string {
  return `${from === undefined ? 'a change' : `${from}`} to ${to} at ${durationText(at)}`;
}

/** `taken` is this second's action, and `next` the first expected one that has not happened. */
function compareAction(
  next: ExpectedAction | undefined,
  taken: ExpectedAction | undefined,
  at: number,
): Omit<Mismatch, 'path'> | undefined {
  if (!taken) return next && next.at <= at ? { expected: describeAction(next), got: 'no action' } : undefined;
  if (next?.at === at && next.to === taken.to && (next.from ?? taken.from) === taken.from) return undefined;
  return { expected: next ? describeAction(next) : 'no further action', got: describeAction(taken) };
}

function describeHeal(instance: string, at: number): string {
  return `a heal of ${instance} at ${durationText(at)}`;
}

function runTest(test: PolicyTest, place: (path: KeyPath) => Pick<TestFailure, 'file' | 'line'>): TestFailure[] {
  const node = new SimulatedNode(test.node, test.spec, test.start, test.boot);
  const heals = new SimulatedHeals(test.spec.groups, [node], test.start, test.heals !== undefined);
  const feeds = test.series.map((series) => new Feed(series, test));
  const failures: TestFailure[] = [];
  const waiting = [...test.expect.entries()].sort(([, a], [, b]) => b.at - a.at);
  const open = new Map<number, Expectation>();
  // After the first difference, the rest of the list would differ only because of it.
  let actions = test.actions;
  let matched = 0;
  let wantedHeals = test.heals;
  let healed = 0;

  for (let at = 0; at <= test.end; at++) {
    const now = test.start + at;
    const fail = ({ path, expected, got }: Mismatch, dryRun?: string): void => {
      const explained = explain(node, heals, dryRun, now);
      failures.push({ ...place(path), at, time: formatTime(now), expected, got, explain: explained });
    };
    if (at % test.interval === 0) for (const feed of feeds) feed.sendNext(node, heals, now);
    const live = node.evaluate(now).find(({ dryRun }) => !dryRun)?.verdict;

    if (actions) {
      const mismatch = compareAction(actions[matched], live && { at, from: live.from, to: live.to }, at);
      if (mismatch) {
        fail({ ...mismatch, path: ['actions', matched] });
        actions = undefined;
      } else if (live) matched++;
    }
    const started = heals.evaluate(now).find((heal) => !heal.dry_run);
    const next = wantedHeals?.[healed];
    if (started && next?.at === at && next.instance === started.instance) healed++;
    else if (wantedHeals && (started || (next && next.at <= at))) {
      const expected = next ? describeHeal(next.instance, next.at) : 'no further heal';
      fail({ path: ['heals', healed], expected, got: started ? describeHeal(started.instance, at) : 'no heal' });
      wantedHeals = undefined;
    }
    while (waiting.at(-1)?.[1].at === at) open.set(...(waiting.pop() as [number, Expectation]));
    for (const [index, expectation] of open) {
      const mismatches = compareState(expectation, node, heals, now);
      for (const mismatch of mismatches)
        fail({ ...mismatch, path: ['expect', index, ...mismatch.path] }, expectation.dry_run);
      if (mismatches.length > 0 || at === expectation.until) open.delete(index);
    }
  }
  return failures;
}

export function runTestFile({ tests, place }: TestFile): TestResult[] {
  return tests.map((test, index) => {
    const placeOf = (path: KeyPath): Pick<TestFailure, 'file' | 'line'> => {
      const { file, line } = place({ path: ['tests', index, ...path], message: '' });
      return { file, line };
    };
    const failures = runTest(test, placeOf);
    return { ...placeOf([]), name: test.name, passed: failures.length === 0, failures };
  });
}
