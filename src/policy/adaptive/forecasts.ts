import type { NodeState } from '../../model/node-state.js';
import type { FleetSize, RuleObservation } from '../../model/observation.js';
import type { Rule } from '../../model/rule.js';
import { BootTimer } from './boot-timer.js';
import { Forecaster } from './forecaster.js';
import { type Model, newModel } from './model.js';

/** Beyond this the regression's sums would overflow, and it is no load anyway. */
const LARGEST_LOAD = 1e30;
/** The weight of the newest boot time. */
const BOOT_WEIGHT = 0.3;

function sourceOf({ metric, statisticName, members }: Rule): string {
  return JSON.stringify([metric, statisticName, members]);
}

/** The forecasters of one node's adaptive policies. */
export class Forecasts {
  private byPolicy = new Map<string, { rule: Rule; forecaster: Forecaster }>();
  private readonly timer = new BootTimer();

  get isEmpty(): boolean {
    return this.byPolicy.size === 0;
  }

  /** An edited policy keeps what it has learned, unless it reads something else. Returns those that start with nothing. */
  setRules(rules: readonly Rule[]): string[] {
    const earlier = this.byPolicy;
    const fresh: string[] = [];
    this.byPolicy = new Map();
    for (const rule of rules.filter(({ role }) => role.kind === 'adaptive')) {
      const known = earlier.get(rule.name)?.forecaster;
      const forecaster = known?.model.source === sourceOf(rule) ? known : new Forecaster(newModel(sourceOf(rule)));
      if (forecaster !== known) fresh.push(rule.name);
      this.byPolicy.set(rule.name, { rule, forecaster });
    }
    return fresh;
  }

  models(): [policy: string, Model][] {
    return [...this.byPolicy].map(([name, { forecaster }]) => [name, forecaster.model]);
  }

  /** Takes up a stored model, if it was learned from the same source and knows more. */
  restore(policy: string, model: Model): void {
    const entry = this.byPolicy.get(policy);
    const present = entry?.forecaster.model;
    if (entry && present?.source === model.source && model.steps > present.steps)
      entry.forecaster = new Forecaster(model);
  }

  /** @param fleet Undefined where the driver does not say which instances serve. */
  learn(observe: (rule: Rule) => RuleObservation, state: NodeState, fleet: FleetSize | undefined, now: number): void {
    const took = fleet && this.timer.watch(fleet, now);
    for (const { rule, forecaster } of this.byPolicy.values()) {
      const { model } = forecaster;
      if (took !== undefined) model.boot = Math.round(took + (1 - BOOT_WEIGHT) * ((model.boot ?? took) - took));
      if (rule.role.kind !== 'adaptive' || !forecaster.isDue(now)) continue;
      const { scope, instances, flaws } = observe(rule);
      let load: number | undefined;
      let filling = now < (state.lastChange?.at ?? Number.NEGATIVE_INFINITY) + 2 * rule.window;
      for (const { reading } of instances) {
        if (reading.kind === 'value') load = (load ?? 0) + reading.value;
        else if (reading.cause === 'filling') filling = true;
      }
      if (load === undefined || Math.abs(load) > LARGEST_LOAD) continue;
      // Just after a change, part of the load is with instances that have no value, and its absence is no lull.
      // Nor is an answer that came in part.
      const partial = flaws?.some(({ code }) => code === 'source_failing');
      const least = partial || (scope === 'instance' && filling) ? (forecaster.lastLoad ?? 0) : 0;
      forecaster.learn(Math.max(least, load), rule.role, now);
    }
  }

  withOutlook(rule: Rule, observation: RuleObservation): RuleObservation {
    if (rule.role.kind !== 'adaptive') return observation;
    const { scope, listeningSince, instances, flaws } = observation;
    return { scope, listeningSince, instances, flaws, outlook: this.byPolicy.get(rule.name)?.forecaster.outlook };
  }
}
