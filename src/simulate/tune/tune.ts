import type { DeploymentSpec } from '../../model/deployment-spec.js';
import { toDocument } from '../../readers/document.js';
import { unlocated } from '../../readers/yaml.js';
import { badParameter, InvalidInputError } from '../../util/errors.js';
import type { JsonObject } from '../../util/json.js';
import { formatTime } from '../../util/text.js';
import { liveRules, loopSpec } from '../backtest-spec.js';
import { runPolicies, type Supply, type Workload } from '../closed-loop.js';
import { outOfReach } from '../metrics/infer.js';
import { type Meanings, refuseUnread } from '../metrics/mapping.js';
import { type Scores, score } from '../scores.js';
import { demandOf, ticksIn } from '../workload.js';
import { type Outcome, type Point, search } from './search.js';
import { tunablesOf, withSettings } from './settings.js';

/** An action is charged as one instance for ten minutes, so that of two near equals the calmer wins. */
const HOURS_AN_ACTION = 1 / 6;

interface TuneOptions {
  /** The share of the load that may go unserved, above 0 and below 1. */
  maxUnserved: number;
  /** The share of the scored ticks that the search sees. */
  train: number;
  /** Seconds at the start that run, and are not scored. */
  skip: number;
  runs: number;
  seed: number;
  policies?: readonly string[];
  metrics?: Meanings;
  onNote?(text: string): void;
  onRun?(done: number): void;
}

export interface TunedPart {
  from: string;
  to: string;
  before: Scores;
  after: Scores;
  within_budget: boolean;
}

export interface Tuned {
  document: JsonObject;
  changes: { key: string; from: number | string; to: number | string }[];
  runs: number;
  training: TunedPart;
  held_out: TunedPart;
}

/** Searches on the first part of the workload alone, and then scores both parts. `document` is as parsed from YAML. */
export function tune(document: JsonObject, node: string, workload: Workload, options: TuneOptions): Tuned {
  const { maxUnserved, runs, seed } = options;
  const ticks = workload.load.length;
  const first = ticksIn(options.skip, workload);
  const cut = first + Math.round((ticks - first) * options.train);
  if (cut <= first || cut >= ticks)
    badParameter('too little of the trace is scored to leave both a training and a held-out part');
  const training = { ...workload, load: workload.load.slice(0, cut) };
  if (!training.load.subarray(first).some((load) => load > 0))
    badParameter('the training part of the trace has no load');

  const read = (each: JsonObject): ReturnType<typeof loopSpec> =>
    loopSpec(toDocument(unlocated(each, 'document')).spec, node, options.metrics);
  const { spec: original, metrics } = read(document);
  refuseUnread(
    options.metrics,
    metrics.map(({ metric }) => metric),
  );
  // A metric means the same in every run, whatever the settings that are tried would suggest.
  const run = (spec: DeploymentSpec, load: Workload): Supply => runPolicies(spec, node, load, undefined, { metrics });
  const { settings, notes } = tunablesOf(original, node, workload.tick, options.policies);
  const { initial = 0, max = 0 } = original.nodes[node]?.instances ?? {};
  const [opening, peak] = [training.load[0] as number, training.load.reduce((a, b) => Math.max(a, b))].map((load) =>
    demandOf(load, workload.capacity),
  ) as [number, number];
  if (peak > max) notes.push(`the training part's peak needs ${peak} instances, and ${node} has a max of ${max}`);
  if (first === 0 && opening > 2 * Math.max(1, initial))
    notes.push(
      `the trace opens with a load for ${opening} instances, and ${node} starts with ${initial}; --skip leaves that climb out of the scores`,
    );
  for (const note of notes) options.onNote?.(note);

  const stuckIn = (spec: DeploymentSpec): number => outOfReach(metrics, liveRules(spec, node)).length;
  let done = 0;
  const measure = (point: Point): Outcome | undefined => {
    let spec: DeploymentSpec;
    try {
      spec = read(withSettings(document, settings, point)).spec;
    } catch (error) {
      // Such as a low threshold that has passed the high one.
      if (error instanceof InvalidInputError) return undefined;
      throw error;
    }
    // On a flat trace, never to scale out would look cheapest.
    if (stuckIn(spec) > stuckIn(original)) return undefined;
    const { instance_hours, actions, unserved } = score(training, run(spec, training), first, cut);
    done++;
    options.onRun?.(done);
    return { cost: instance_hours + actions * HOURS_AN_ACTION, unserved };
  };
  const point = search({ axes: settings, measure, budget: maxUnserved, runs, seed });

  const tuned = withSettings(document, settings, point);
  const supplies = {
    before: run(original, workload),
    after: run(read(tuned).spec, workload),
  };
  const part = (from: number, to: number): TunedPart => {
    const after = score(workload, supplies.after, from, to);
    return {
      from: formatTime(workload.start + from * workload.tick),
      to: formatTime(workload.start + to * workload.tick),
      before: score(workload, supplies.before, from, to),
      after,
      within_budget: after.unserved <= maxUnserved,
    };
  };
  const changes = settings.flatMap(({ path, values, start }, axis) => {
    const [from, to] = [values[start], values[point[axis] as number]] as [number | string, number | string];
    return from === to ? [] : { key: path.join('.'), from, to };
  });
  return { document: tuned, changes, runs: done, training: part(first, cut), held_out: part(cut, ticks) };
}
