import { withCount } from '../../src/model/node-state.js';
import { ruleSetsOf } from '../../src/model/rule-set.js';
import { Forecasts } from '../../src/policy/adaptive/forecasts.js';
import { decide, INITIAL_STATE } from '../../src/policy/decide.js';
import { describeReasons } from '../../src/policy/describe.js';
import { NodeWindows } from '../../src/series/node-windows.js';
import { PollLedger } from '../../src/series/poll-ledger.js';
import { specOf } from '../support/documents.js';

export const COUNTED = { driver: { type: 'webhook', url: 'http://127.0.0.1/' } };

export function pods(count: number, value: number) {
  return Object.fromEntries(Array.from({ length: count }, (_, index) => [`pod-${index}`, value]));
}

/** Node `web` as under a count driver, with a state that the test may set, polls, and restarts. */
export class Rig {
  now = 0;
  /** As [second, from, to]. */
  actions: number[][] = [];
  state;
  private spec;
  private rules;
  private windows;
  private polls;
  private forecasts;
  private verdict;

  constructor(document, state = {}) {
    const { nodes, groups } = specOf(document);
    this.spec = nodes.web;
    [this.rules] = ruleSetsOf('web', this.spec, groups);
    this.state = { count: this.spec.instances.initial, installedAt: 0, ...state };
    this.restart();
  }

  /** Forgets all but the state. */
  restart() {
    this.polls = new PollLedger(() => this.now);
    this.polls.follow(this.spec, []);
    this.windows = new NodeWindows(this.shape());
    this.windows.setRules(this.rules.rules, this.now);
    this.forecasts = new Forecasts();
    this.forecasts.setRules(this.rules.rules);
    this.verdict = undefined;
  }

  /** Gives the windows a sample from before now, as history does. */
  recall(instance: string, time: number, value: number) {
    this.windows.add(instance, 'cpu', time, value, time);
  }

  /** Ends a poll of the query `cpu`, and gives node-level samples for `run`. */
  poll(fault?, values = {}) {
    this.polls.note({ poll: 'query', instance: undefined, metrics: ['cpu'], fault });
    return { _: values };
  }

  refuse(instance?: string) {
    const fault = { quality: 'failed', cause: 'its time is out of bounds' };
    this.polls.note({ poll: 'refused samples', instance, metrics: ['cpu'], fault, lapsesAfter: 60 });
    return {};
  }

  /** `feed` gives each second's samples, as for `simulate`. */
  run(seconds: number, feed = () => ({})) {
    for (const end = this.now + seconds; this.now < end; this.now++) {
      const { now, windows, forecasts, rules } = this;
      windows.reshape(this.shape());
      for (const [instance, metrics] of Object.entries(feed()))
        for (const [metric, value] of Object.entries(typeof metrics === 'number' ? { cpu: metrics } : metrics))
          windows.add(instance === '_' ? undefined : instance, metric, now, value, now);
      forecasts.learn((rule) => windows.observe(rule, now), this.state, undefined, now);
      const observed = rules.rules.map((rule) => forecasts.withOutlook(rule, windows.observe(rule, now)));
      this.verdict = decide(rules, { node: this.state, rules: observed }, this.verdict?.state ?? INITIAL_STATE, now);
      const { from, to, acts } = this.verdict;
      if (!acts) continue;
      this.actions.push([now, from, to]);
      this.state = { ...withCount(this.state, to, rules, now), uncertain: undefined };
    }
  }

  codes() {
    return this.verdict.reasons.map(({ code }) => code);
  }

  says() {
    return describeReasons(this.verdict.reasons, this.now)
      .map(({ message }) => message)
      .join('. ');
  }

  private shape() {
    const { warmup, queries = {} } = this.spec;
    return { name: 'web', warmup, state: this.state, queried: Object.keys(queries), polls: this.polls };
  }
}
