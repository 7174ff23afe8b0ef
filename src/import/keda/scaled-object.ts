import { HPA_PERIOD } from '../../simulate/baselines.js';
import { durationText } from '../../util/duration.js';
import { Draft, type Metric, type Part, PUSH_INTERVAL, replicas } from '../draft.js';
import type { Field } from '../field.js';
import { readBehavior } from '../hpa/behavior.js';
import { objectName, passBookkeeping, positiveQuantity, quantity, readReference, Workload } from '../hpa/objects.js';
import { paceOf, policyOf, SAMPLES_IN_WINDOW } from '../hpa/policy.js';
import { workloadTarget } from '../targets.js';
import { readCron, readZone, windowsBetween } from '../windows.js';
import { Parameters } from './parameters.js';
import { activationOf, metricOf, targetOf } from './triggers.js';

const ANNOTATION = 'autoscaling.keda.sh/';
const FALLBACKS = [
  'static',
  'currentReplicas',
  'currentReplicasIfHigher',
  'currentReplicasIfLower',
  'scalingModifiers',
];

const isResource = (trigger: Field): boolean => ['cpu', 'memory'].includes(String(trigger.at('type').peek()));

class ScaledObject {
  private readonly spec: Field;
  private readonly workload: Workload;
  private readonly draft: Draft;
  private readonly pace: Part;
  /** The fewest replicas while a trigger is active. */
  private readonly awake: number;

  constructor(
    private readonly object: Field,
    private readonly objects: Field[],
  ) {
    passBookkeeping(object, /^keda\.(sh|k8s\.io)\/v1alpha1$/);
    this.spec = object.at('spec');
    this.workload = new Workload(readReference(object), objects);
    const count = (key: string, least = 0): number | undefined =>
      this.spec.at(key).exists ? replicas(this.spec.at(key), least) : undefined;
    this.awake = count('minReplicaCount') ?? 0;
    const max = count('maxReplicaCount', this.awake) ?? Math.max(100, this.awake);
    const idle = count('idleReplicaCount');
    if (idle) this.spec.at('idleReplicaCount').note('not converted: KEDA works only with 0 here');
    const bounds = { initial: this.workload.replicas(), min: idle === 0 ? 0 : this.awake, max };
    this.draft = new Draft(object, workloadTarget(this.workload.reference), bounds);
    this.pace = this.readPace();
  }

  convert(): Draft {
    const triggers = this.spec.at('triggers').items();
    if (triggers.length === 0) this.spec.at('triggers').refuse('needs at least one trigger');
    const modifiers = this.spec.at('advanced', 'scalingModifiers');
    const hasFormula = modifiers.at('formula').exists;
    for (const trigger of triggers) {
      if (isResource(trigger)) this.addResource(trigger);
      else if (hasFormula) trigger.skip('it is an input of the formula, whose result is pushed');
      else if (trigger.at('type').text() === 'cron') this.addCron(trigger);
      else this.addTrigger(trigger);
    }
    if (hasFormula) this.addFormula(modifiers);
    const resource = triggers.find(isResource);
    if (resource && this.draft.bounds.min === 0 && !triggers.every(isResource))
      resource.note('KEDA leaves this out when it scales to 0; here any use of it keeps one instance');

    this.spec.at('initialCooldownPeriod').given?.skip('idle_after counts from the start too, and is the only wait');
    const restore = this.spec.at('advanced', 'restoreToOriginalReplicaCount');
    if (restore.flag()) restore.note('not converted: deleting the deployment leaves the count as it is');
    return this.draft;
  }

  private annotation(key: string): Field {
    return this.object.at('metadata', 'annotations', ANNOTATION + key);
  }

  private readPace(): Part {
    const config = this.spec.at('advanced', 'horizontalPodAutoscalerConfig');
    config.pass('name');
    const behavior = readBehavior(config.at('behavior'));
    if (this.annotation('paused-scale-in').flag()) behavior.down.select = 'disabled';
    if (this.annotation('paused-scale-out').flag()) behavior.up.select = 'disabled';
    const pinned = this.annotation('paused-replicas').given;
    if (this.annotation('paused').flag() || pinned) {
      this.draft.group.dry_run = true;
      const count = pinned ? ` at ${pinned.whole()} replicas, which are not set here` : '';
      (pinned ?? this.annotation('paused')).note(`it is paused${count}; remove dry_run from its group to let it scale`);
    }
    return paceOf(behavior, config.at('behavior'));
  }

  private nameOf(trigger: Field): string {
    return (trigger.at('name').given ?? trigger.at('metadata', 'metricName').given ?? trigger.at('type')).text();
  }

  private addResource(trigger: Field): void {
    const metadata = trigger.at('metadata');
    const form = (trigger.at('metricType').given ?? metadata.at('type')).choice('Utilization', 'AverageValue');
    const container = metadata.at('containerName').exists ? objectName(metadata.at('containerName')) : undefined;
    const resource = { resource: trigger.at('type').text(), container, isShare: form === 'Utilization' };
    const metric = this.workload.metricOf(trigger, resource);
    const policy = policyOf(resource.isShare ? 'utilization' : 'podAverage', positiveQuantity(metadata.at('value')));
    this.draft.addReader(trigger, trigger.at('name').given?.text() ?? metric.name, metric, { ...policy, ...this.pace });
  }

  private addCron(trigger: Field): void {
    const metadata = trigger.at('metadata');
    const [start, end] = [readCron(metadata.at('start')), readCron(metadata.at('end'))];
    if (start === end) metadata.at('end').refuse('must differ from start');
    const timezone = readZone(metadata.at('timezone'));
    const min = Math.max(this.awake, replicas(metadata.at('desiredReplicas')));
    for (const window of windowsBetween(trigger, start, [end], true))
      this.draft.addPolicy(this.nameOf(trigger), { type: 'schedule', timezone, ...window, min });
    trigger.note('the count may fall as soon as the window ends, where KEDA waits some minutes more');
  }

  private addTrigger(trigger: Field): void {
    const isFirstGroup = String(this.object.at('apiVersion').peek()).startsWith('keda.k8s.io/');
    const parameters = new Parameters(trigger, this.workload.reference, this.objects, isFirstGroup);
    const name = this.nameOf(trigger);
    const interval = this.intervalOf(trigger);
    const { metric, keys } = metricOf(trigger, name, parameters, durationText(interval));
    const { metadata } = parameters;
    const window = durationText(SAMPLES_IN_WINDOW * (metric.query ? interval : PUSH_INTERVAL));
    const target = targetOf(trigger.at('type').text(), metadata);
    this.addExternal(trigger, metric, target, activationOf(metadata), { window, ...keys });
  }

  private addFormula(modifiers: Field): void {
    const send = `the value of ${modifiers.at('formula').text().trim()}`;
    const metric: Metric = { name: 'formula', scope: 'node', send };
    const target = positiveQuantity(modifiers.at('target'));
    this.addExternal(modifiers, metric, target, modifiers.at('activationTarget').given);
  }

  /** Above 0 replicas it is the HPA that asks, at its own pace, unless KEDA answers from its last poll. */
  private intervalOf(trigger: Field): number {
    const field = this.spec.at('pollingInterval');
    const polling = field.given?.whole(1, 86_400) ?? 30;
    if (trigger.at('useCachedMetrics').flag() || polling <= PUSH_INTERVAL) return polling;
    if (field.exists)
      field.note(`queries run every ${PUSH_INTERVAL} s, to keep up with the HPA, which does not wait ${polling} s`);
    return PUSH_INTERVAL;
  }

  private addExternal(origin: Field, metric: Metric, target: number, activation: Field | undefined, keys?: Part): void {
    const form = origin.at('metricType').given?.choice('AverageValue', 'Value');
    this.draft.addReader(origin, metric.name, metric, {
      ...policyOf(form === 'Value' ? 'value' : 'totalPerPod', target),
      ...keys,
      ...this.pace,
      ...this.idleKeys(activation),
      fallback: this.fallback(),
    });
  }

  private idleKeys(activation: Field | undefined): Part {
    const cooldown = this.spec.at('cooldownPeriod');
    // Idling and waking would pass a pause.
    const isPaused = this.annotation('paused-scale-in').flag() || this.annotation('paused-scale-out').flag();
    if (this.draft.bounds.min > 0 || isPaused) {
      const reason = isPaused ? 'one direction is paused' : 'it matters only where the count may be 0';
      for (const field of [activation, cooldown.given]) field?.skip(reason);
      return {};
    }
    return {
      idle_after: durationText(cooldown.given?.seconds() ?? 300),
      idle_load: (activation && quantity(activation)) || undefined,
      min_awake: this.awake > 1 ? this.awake : undefined,
    };
  }

  private fallback(): Part | undefined {
    const fallback = this.spec.at('fallback').given;
    if (!fallback) return undefined;
    const behavior = fallback.at('behavior').given?.choice(...FALLBACKS) ?? 'static';
    const count = Math.min(this.draft.bounds.max, fallback.at('replicas').whole());
    if (count === 0 || behavior === 'currentReplicas' || behavior === 'currentReplicasIfLower') {
      fallback.skip('without data the count stays as it is');
      return undefined;
    }
    if (behavior !== 'currentReplicasIfHigher') fallback.note('here a fallback raises the count, and never lowers it');
    const failures = Math.max(1, fallback.at('failureThreshold').whole(0, 100_000));
    return { count, after: durationText(failures * HPA_PERIOD) };
  }
}

export function convertScaledObject(object: Field, objects: Field[]): Draft {
  return new ScaledObject(object, objects).convert();
}
