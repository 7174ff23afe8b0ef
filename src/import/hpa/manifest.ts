import type { HpaMetric, HpaSettings } from '../../simulate/hpa.js';
import { Draft, type Metric, replicas } from '../draft.js';
import type { Field } from '../field.js';
import { type PodResource, resourceMetric } from '../metrics.js';
import { workloadTarget } from '../targets.js';
import { readBehavior } from './behavior.js';
import { objectName, passBookkeeping, positiveQuantity, readReference, Workload } from './objects.js';
import { paceOf, policyOf } from './policy.js';

interface Measure {
  origin: Field;
  kind: HpaMetric['kind'];
  target: number;
  metric: Metric | PodResource;
}

/** The first version keeps what it has no keys for in annotations. */
const ANNOTATION = 'autoscaling.alpha.kubernetes.io/';
const CPU: PodResource = { resource: 'cpu', container: undefined, isShare: true };

function selectorText(selector: Field | undefined): string {
  if (!selector) return '';
  const labels = selector.at('matchLabels');
  const terms = labels.keys().map((key) => `${key}=${labels.at(key).given?.text() ?? ''}`);
  for (const term of selector.at('matchExpressions').items()) {
    const values = term.at('values').items();
    terms.push(`${term.at('key').text()} ${term.at('operator').text()} (${values.map((each) => each.text())})`);
  }
  return terms.length > 0 ? ` where ${terms.join(', ')}` : '';
}

/** The field that holds the target, by the form of each version. Like the controller, it goes by which is set. */
function targetOf(source: Field, forms: Record<string, string[]>): [form: string, value: Field] {
  const target = source.at('target');
  for (const [form, [key = '', ...betaKeys]] of Object.entries(forms)) {
    const value = target.at(key).given ?? source.first(...betaKeys);
    if (!value) continue;
    const type = target.at('type').given;
    if (type && type.choice('Utilization', 'AverageValue', 'Value') !== form)
      type.note(`the target is given as ${key}, so it is taken for ${form}`);
    return [form, value];
  }
  const keys = Object.values(forms).map(([key]) => key);
  return target.refuse(`needs ${keys.join(' or ')}`);
}

function readMeasure(origin: Field): Measure {
  const type = origin.at('type').choice('Resource', 'ContainerResource', 'Pods', 'Object', 'External');
  const source = origin.at(type.charAt(0).toLowerCase() + type.slice(1));
  const AverageValue = ['averageValue', 'targetAverageValue', 'averageValue'];
  if (type === 'Resource' || type === 'ContainerResource') {
    const Utilization = ['averageUtilization', 'targetAverageUtilization'];
    const [form, value] = targetOf(source, { AverageValue, Utilization });
    const container = type === 'Resource' ? undefined : objectName(source.at('container'));
    const metric = { resource: source.at('name').text(), container, isShare: form === 'Utilization' };
    return { origin, kind: metric.isShare ? 'utilization' : 'podAverage', target: positiveQuantity(value), metric };
  }
  const name = (source.at('metricName').given ?? source.at('metric', 'name')).text();
  const series =
    name + selectorText(source.at('metric', 'selector').given ?? source.first('selector', 'metricSelector'));
  if (type === 'Pods') {
    const metric: Metric = { name, scope: 'instance', send: `the pod's ${series}, under the pod's name` };
    return { origin, kind: 'podAverage', target: positiveQuantity(targetOf(source, { AverageValue })[1]), metric };
  }
  const [form, value] = targetOf(source, { AverageValue, Value: ['value', 'targetValue'] });
  let send = `the sum of the external metric ${series}`;
  if (type === 'Object') {
    // Before v2beta2 the object was called the target.
    const object = source.at('describedObject').given ?? source.at('target');
    object.pass('apiVersion');
    send = `${series} of the ${object.at('kind').text()} ${object.at('name').text()}`;
  }
  const kind = form === 'Value' ? 'value' : 'totalPerPod';
  return { origin, kind, target: positiveQuantity(value), metric: { name, scope: 'node', send } };
}

function read(hpa: Field): Omit<HpaSettings, 'metrics'> & { measures: Measure[]; behaviorField: Field } {
  passBookkeeping(hpa, /^autoscaling\/v(1|2|2beta[12])$/);
  const workload = readReference(hpa);
  const spec = hpa.at('spec');
  const isFirstVersion = hpa.at('apiVersion').peek() === 'autoscaling/v1';
  const hasBehaviorKey = !/\/(v1|v2beta1)$/.test(String(hpa.at('apiVersion').peek()));
  const annotation = (key: string): Field => hpa.at('metadata', 'annotations', ANNOTATION + key);

  const annotated = isFirstVersion ? (annotation('metrics').given?.json().items() ?? []) : [];
  const measures = [...spec.at('metrics').items(), ...annotated].map(readMeasure);
  const cpu = spec.at('targetCPUUtilizationPercentage');
  if (cpu.exists || measures.length === 0)
    measures.push({ origin: cpu, kind: 'utilization', target: cpu.given?.whole(1) ?? 80, metric: CPU });
  if (!cpu.exists && measures[0]?.origin === cpu) spec.note('it names no metric, so Kubernetes keeps CPU at 80%');

  const behaviorField =
    spec.at('behavior').given ??
    (hasBehaviorKey ? undefined : annotation('behavior').given?.json()) ??
    spec.at('behavior');
  const min = spec.at('minReplicas').exists ? replicas(spec.at('minReplicas')) : 1;
  const max = replicas(spec.at('maxReplicas'), Math.max(1, min));
  return { workload, min, max, measures, behavior: readBehavior(behaviorField), behaviorField };
}

export function hpaSettings(hpa: Field): HpaSettings {
  const { workload, min, max, measures, behavior } = read(hpa);
  const metrics = measures.map(({ kind, target, metric }) => {
    return { name: ('resource' in metric ? resourceMetric(metric) : metric).name, kind, target };
  });
  return { workload, min, max, metrics, behavior };
}

export function convertHpa(hpa: Field, objects: Field[]): Draft {
  const { min, max, measures, behavior, behaviorField, workload: reference } = read(hpa);
  const workload = new Workload(reference, objects);
  const draft = new Draft(hpa, workloadTarget(workload.reference), { initial: workload.replicas(), min, max });
  const pace = paceOf(behavior, behaviorField);
  for (const { origin, kind, target, metric: given } of measures) {
    const metric = 'resource' in given ? workload.metricOf(origin, given) : given;
    draft.addReader(origin, metric.name, metric, { ...policyOf(kind, target), ...pace });
  }
  return draft;
}
