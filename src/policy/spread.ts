import type { NodeState } from '../model/node-state.js';
import type { FleetSize, InstanceObservation, RuleObservation } from '../model/observation.js';
import type { Rule } from '../model/rule.js';
import { clampCount } from '../model/rule-set.js';
import { isPending } from './absence.js';
import { type Extremes, rememberBoth } from './pace.js';
import { extremeOf } from './recent.js';

interface Windows {
  observe(rule: Rule, now: number): RuleObservation;
  fleet(node: string): FleetSize | undefined;
}

interface Memory {
  /** Of the real fleet, for as long as a window may still describe them. */
  sizes: Extremes;
  load: number;
}

/** Whether the policy judges what each instance carries, and not the sum. A threshold on a sum is met at any count. */
function judgesShare({ high, low, statistic, isAverage }: Rule, { scope }: RuleObservation): boolean {
  return (high ?? low) ? statistic.instances.kind !== 'sum' : isAverage && scope === 'node';
}

function isNewcomer({ reading }: InstanceObservation): boolean {
  return reading.kind === 'none' && (reading.cause === 'no_samples' || reading.cause === 'filling');
}

function reread(observed: InstanceObservation, change: (value: number) => number): InstanceObservation {
  const { reading } = observed;
  if (reading.kind !== 'value') return observed;
  return { ...observed, reading: { ...reading, value: change(reading.value) }, measured: reading.value };
}

/** With no workers, the jobs that the real ones have taken would still wait. Else a shadow at 0 might never wake. */
function withActive(waiting: RuleObservation, { instances: [active] }: RuleObservation): RuleObservation {
  const taken = active?.reading.kind === 'value' ? active.reading.value : 0;
  return { ...waiting, instances: waiting.instances.map((each) => reread(each, (value) => value + taken)) };
}

/**
 * Shows a shadow's policies the real fleet's load as it would lie on the shadow's count: 3 instances at 80 read as 40
 * for a shadow of 6. Else the readings would never answer its steps, and it would run to a bound. A live node's pass through.
 */
export class Spread implements Windows {
  private memories: WeakMap<Rule, Memory> | undefined;

  constructor(
    private readonly windows: Windows,
    private readonly node: () => { state: NodeState; spec: { warmup: number } },
  ) {}

  /** What a queue's workers get done is measured on the real ones. */
  fleet(node: string): FleetSize | undefined {
    const { count, shadow } = this.node().state;
    return this.windows.fleet(node) ?? (shadow && { ordered: count, serving: count });
  }

  observe(rule: Rule, now: number): RuleObservation {
    const real = this.windows.observe(rule, now);
    const { count, ready, unready = [], shadow } = this.node().state;
    if (!shadow || rule.role.kind === 'guard') return real;
    if (shadow.count === 0 && rule.inputs?.active)
      return withActive(real, this.windows.observe(rule.inputs.active, now));
    const ofInstances = real.scope === 'instance';
    const isShare = judgesShare(rule, real);
    const values = real.instances.flatMap(({ reading }) => (reading.kind === 'value' ? reading.value : []));
    if (values.length === 0 || !(ofInstances || isShare)) return real;

    const listed = ready ? Math.min(count, ready.length + unready.length) : count;
    const serving = Math.max(1, ofInstances ? real.instances.filter((each) => !isPending(each)).length : listed);
    // Where silence counts as 0, the mean of those that report says nothing of the others.
    const { size, resizing } =
      ofInstances && rule.missing === 'zero'
        ? { size: serving, resizing: false }
        : this.sizeBehind(values, serving, rule, now);
    const factor = isShare ? size / Math.max(1, shadow.count) : resizing ? size / values.length : 1;
    // What the other scaler has ordered is no capacity of the shadow's, and no reason for it to wait.
    const instances = real.instances
      .filter((each) => each.standing !== 'missing' && !(resizing && isNewcomer(each)))
      .map((each) => (factor === 1 ? each : reread(each, (value) => value * factor)));
    return { ...real, instances, fleetUnseen: undefined };
  }

  /**
   * The number of instances that the mean of the values was taken over. Just after the real fleet has changed, that may
   * be any of its recent sizes, so it is the one by which the load has changed least.
   */
  private sizeBehind(values: number[], serving: number, rule: Rule, now: number): { size: number; resizing: boolean } {
    this.memories ??= new WeakMap();
    const before = this.memories.get(rule);
    const span = this.node().spec.warmup + 2 * rule.window;
    const sizes = rememberBoth(before?.sizes ?? { out: [], in: [] }, serving, span, span, now);
    // Whoever has a value has served for the whole window.
    const [min, max] = [Math.max(extremeOf(sizes.out), values.length), extremeOf(sizes.in)];
    const mean = values.reduce((sum, value) => sum + value) / values.length;
    const size = mean > 0 ? clampCount((before?.load ?? 0) / mean, { min, max }) : serving;
    this.memories.set(rule, { sizes, load: mean * size });
    return { size, resizing: min < max };
  }
}
