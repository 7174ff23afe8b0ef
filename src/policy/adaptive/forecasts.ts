import type { NodeState } from '../../model/node-state.js';
import type { FleetSize, RuleObservation } from '../../model/observation.js';
import type { Rule } from '../../model/rule.js';
import { isPending } from '../absence.js';
import type { Study } from '../learner.js';
import { BootTimer } from './boot-timer.js';
import { Forecaster } from './forecaster.js';
import { type Model, newModel, type StoredModel, upgraded } from './model.js';
import type { AdaptiveRole } from './sizing.js';

/** Beyond this the regression's sums would overflow, and it is no load anyway. */
const LARGEST_LOAD = 1e30;
/** The weight of the newest boot time. */
const BOOT_WEIGHT = 0.3;
/** For this long at most, a fleet that is changing is taken to have the load that it had before. */
const LONGEST_CHANGE = 120;
const STEPS_AT_ONCE = 100;

/** NaN is none. */
function isLoad(value: number): boolean {
  return Math.abs(value) <= LARGEST_LOAD;
}

function sourceOf({ metric, statisticName, members }: Rule): string {
  return JSON.stringify([metric, statisticName, members]);
}

/** The sum of the values, and what it would be if each instance that lacks one carried as much as the others. */
function loadOf({ instances }: RuleObservation): { load: number | undefined; withSilent: number } {
  let load = 0;
  let reporting = 0;
  let silent = 0;
  for (const observed of instances) {
    if (observed.reading.kind === 'value') {
      load += observed.reading.value;
      reporting++;
    } else if (!isPending(observed)) silent++;
  }
  return reporting === 0
    ? { load: undefined, withSilent: 0 }
    : { load, withSilent: load + (load * silent) / reporting };
}

/** The forecasters of one node's adaptive policies. */
export class Forecasts {
  private byPolicy = new Map<string, { rule: Rule; forecaster: Forecaster; changingSince?: number }>();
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

  restore(policy: string, model: StoredModel): boolean {
    return this.takeUp(policy, new Forecaster(upgraded(model)));
  }

  study(policy: string): Study | undefined {
    const rule = this.byPolicy.get(policy)?.rule;
    return rule && { rule, learn: (start, loads) => this.learnPast(rule, start, loads) };
  }

  private *learnPast(rule: Rule, start: number, loads: Float64Array): Generator<void, boolean> {
    const forecaster = new Forecaster(newModel(sourceOf(rule)));
    const { model } = forecaster;
    for (let index = 0; index < loads.length; index++) {
      const load = loads[index] as number;
      if (isLoad(load)) forecaster.learn(Math.max(0, load), rule.role as AdaptiveRole, start + index * rule.window);
      if (index % STEPS_AT_ONCE === 0) yield;
    }
    model.recalled = model.steps;
    forecaster.forgetPresent();
    return this.takeUp(rule.name, forecaster);
  }

  /** False where it has learned from another source. It replaces the policy's own only if it knows more. */
  private takeUp(policy: string, forecaster: Forecaster): boolean {
    const entry = this.byPolicy.get(policy);
    const { model } = forecaster;
    if (entry?.forecaster.model.source !== model.source) return false;
    const { steps, boot } = entry.forecaster.model;
    if (model.steps <= steps) return true;
    model.boot ??= boot;
    entry.forecaster = forecaster;
    return true;
  }

  /** @param fleet Undefined where the driver does not say which instances serve. */
  learn(observe: (rule: Rule) => RuleObservation, state: NodeState, fleet: FleetSize | undefined, now: number): void {
    const took = this.timer.watch(fleet, now);
    for (const entry of this.byPolicy.values()) {
      const { rule, forecaster } = entry;
      const { model, lastLoad } = forecaster;
      if (took !== undefined) model.boot = Math.round(took + (1 - BOOT_WEIGHT) * ((model.boot ?? took) - took));
      if (rule.role.kind !== 'adaptive' || !forecaster.isDue(now)) continue;
      const observation = observe(rule);
      const { scope, instances, flaws } = observation;
      const { load, withSilent } = loadOf(observation);
      if (load === undefined || !isLoad(load)) continue;
      // While instances come or go, their windows describe fleets of different sizes, and the sum may be far off.
      const resized = now < (state.lastChange?.at ?? Number.NEGATIVE_INFINITY) + 2 * rule.window;
      const changing =
        scope === 'instance' &&
        (resized || instances.some(({ reading }) => reading.kind === 'none' && reading.cause === 'filling'));
      entry.changingSince = changing ? (entry.changingSince ?? now) : undefined;
      // Neither an answer that came in part nor an instance that is silent is a lull.
      const partial = flaws?.some(({ code }) => code === 'source_failing');
      const least = partial || changing ? (lastLoad ?? 0) : Math.min(lastLoad ?? 0, withSilent);
      const held = changing && now - (entry.changingSince ?? now) < LONGEST_CHANGE ? lastLoad : undefined;
      forecaster.learn(held ?? Math.max(least, load), rule.role, now);
    }
  }

  withOutlook(rule: Rule, observation: RuleObservation): RuleObservation {
    if (rule.role.kind !== 'adaptive') return observation;
    const { scope, listeningSince, instances, flaws, reporters } = observation;
    const outlook = this.byPolicy.get(rule.name)?.forecaster.outlook;
    return { scope, listeningSince, instances, flaws, reporters, outlook };
  }
}
