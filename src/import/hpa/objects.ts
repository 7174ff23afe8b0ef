import { member } from '../../util/json.js';
import { parseQuantity } from '../../util/quantity.js';
import type { Metric } from '../draft.js';
import type { Field } from '../field.js';
import { type PodResource, resourceMetric } from '../metrics.js';
import type { WorkloadReference } from '../targets.js';

/* What all of Kubernetes's objects have in common, and the workload that a scaler names. */

const OLD_GROUPS = /^(extensions\/v1beta1|apps\/v1beta[12])$/;
const APPS = ['Deployment', 'StatefulSet', 'ReplicaSet'];

/** A number such as 500m or 2Gi. */
export function quantity(field: Field): number {
  return parseQuantity(field.text()) ?? field.refuse('must be a quantity, such as 10, 500m or 2Gi');
}

export function positiveQuantity(field: Field): number {
  return quantity(field) || field.refuse('must be more than 0');
}

export function kindOf(object: Field): unknown {
  return member(object.peek(), 'kind');
}

export function metadataOf(object: Field, key: string): unknown {
  return member(member(object.peek(), 'metadata'), key) ?? undefined;
}

/** One without a namespace goes wherever it is applied, so it may be in any. */
export function findObject(objects: Field[], kind: string, name: string, namespace?: string): Field | undefined {
  const named = objects.filter((object) => kindOf(object) === kind && metadataOf(object, 'name') === name);
  return (
    named.find((object) => metadataOf(object, 'namespace') === namespace) ??
    named.find((object) => namespace === undefined || metadataOf(object, 'namespace') === undefined)
  );
}

/** Settles the keys that identify an object, and those that the cluster keeps for itself. */
export function passBookkeeping(object: Field, knownVersions?: RegExp): void {
  object.at('kind').take();
  const version = object.at('apiVersion');
  if (!knownVersions) object.pass('apiVersion');
  else if (version.exists && !knownVersions.test(version.text()))
    version.note('this version is not known, and is read as the latest');
  object.pass('status');
  const metadata = object.at('metadata');
  metadata.pass('name', 'labels', 'uid', 'resourceVersion', 'generation', 'creationTimestamp', 'selfLink');
  metadata.pass('managedFields', 'finalizers');
  const annotations = metadata.at('annotations');
  const kept = /last-applied-configuration$|\/(conditions|current-metrics|revision)$|^meta\.helm\.sh\//;
  annotations.pass(...annotations.keys().filter((key) => kept.test(key)));
}

export function objectName(field: Field): string {
  const name = field.text();
  return /^[a-z0-9]([a-z0-9.-]{0,251}[a-z0-9])?$/.test(name)
    ? name
    : field.refuse('must be a name of lower-case letters, digits, "-" and "."; fill in any placeholder first');
}

export function readReference(scaler: Field): WorkloadReference {
  const reference = scaler.at('spec', 'scaleTargetRef');
  if (!reference.exists) reference.refuse('is required; if this is a patch, convert what "kubectl kustomize" prints');
  const given = reference.at('kind').given?.text() ?? 'Deployment';
  if (!/^[a-z][a-z\d-]*$/i.test(given)) reference.at('kind').refuse('must be a kind such as Deployment');
  const kind = APPS.find((each) => each.toLowerCase() === given.toLowerCase()) ?? given;
  const version = reference.at('apiVersion');
  const usual = kind === 'ReplicationController' ? 'v1' : 'apps/v1';
  let apiVersion = version.given?.text() ?? usual;
  if (!/^([a-z\d][a-z\d.-]*\/)?[a-z][a-z\d-]*$/.test(apiVersion))
    version.refuse('must be a group and version such as apps/v1');
  if (APPS.includes(kind) && (OLD_GROUPS.test(apiVersion) || apiVersion === 'v1')) {
    version.note(`Kubernetes serves no ${kind} under ${apiVersion}, so apps/v1 is used`);
    apiVersion = usual;
  }
  const namespace = scaler.at('metadata', 'namespace').given;
  const name = objectName(reference.first('name', 'deploymentName') ?? reference.at('name'));
  return { apiVersion, kind, name, namespace: namespace && objectName(namespace) };
}

/** The scaled object itself, where it is among the files. */
export class Workload {
  readonly reference: WorkloadReference;
  private readonly object: Field | undefined;

  constructor(reference: WorkloadReference, objects: Field[]) {
    this.object = findObject(objects, reference.kind, reference.name, reference.namespace);
    const namespace = this.object?.at('metadata', 'namespace').given;
    this.reference = { ...reference, namespace: namespace ? objectName(namespace) : reference.namespace };
    if (!this.object) return;
    passBookkeeping(this.object);
    this.object.at('spec').pass('selector', 'template', 'strategy', 'revisionHistoryLimit', 'progressDeadlineSeconds');
  }

  replicas(): number | undefined {
    return this.object?.at('spec', 'replicas').given?.whole();
  }

  /** Notes at `origin` where the workload's pods could not give it. */
  metricOf(origin: Field, measured: PodResource): Metric {
    const lack = this.lackOf(measured);
    if (lack) origin.note(`${lack}, so this metric has no value unless the cluster adds that to its pods`);
    return resourceMetric(measured);
  }

  private lackOf({ resource, container, isShare }: PodResource): string | undefined {
    const pod = this.object?.at('spec', 'template', 'spec').given;
    if (!pod) return undefined;
    const sidecars = pod
      .at('initContainers')
      .items()
      .filter((each) => each.at('restartPolicy').peek() === 'Always');
    const containers = [...pod.at('containers').items(), ...sidecars].filter(
      (each) => container === undefined || each.at('name').peek() === container,
    );
    if (container !== undefined && containers.length === 0) return `the workload has no container ${container}`;
    // Without a request, the limit stands for it.
    const requests = (holder: Field): boolean =>
      ['requests', 'limits'].some((key) => holder.at('resources', key, resource).exists);
    if (!isShare || (container === undefined && requests(pod))) return undefined;
    const lacking = containers.find((each) => !requests(each));
    return lacking && `the container ${lacking.at('name').peek()} has no ${resource} request`;
  }
}
