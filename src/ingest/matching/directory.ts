import type { DeploymentSpec } from '../../model/deployment-spec.js';
import type { LabelMapping } from '../../model/source-spec.js';
import { parseTemplate, type TemplateField, type TemplateSegment } from '../../model/template.js';
import { listNames, quote, suggestion } from '../../util/text.js';
import type { LabelledName, ReportedName } from '../formats/reported.js';
import { PIECE_ITEMS, type Steps } from '../formats/steps.js';
import { findBoundSpellings } from './bound-spellings.js';
import { DeploymentNames, type Place } from './deployment-names.js';
import { hostKey, InstanceNames, type NamedInstance, splitPort } from './instance-names.js';
import { type Match, withAddend } from './match.js';
import { findMetricsRead } from './metrics-read.js';

export type { Match };

/** Says why a name matches nothing. It is a function because few of them are ever shown. */
export interface Mismatch {
  (): string;
  /** Where the sample was meant to go, if it names a deployment and a metric that its policies read. */
  aim?: { deployment: string; nodes: readonly string[]; metric: string };
  /** For a cause that passes by itself: the seconds for which it stands, unless it comes again. */
  stands?: number;
}

export const OUT_OF_SCOPE: Mismatch = () => 'this token may push only to the deployment that it was made for';

/** `sender` is a host that has no say in which instance is meant. */
type Fields = Partial<Record<TemplateField | 'sender', string>>;

/** Diamond's stock path, collectd's with its usual prefix, and collectd's or Telegraf's with none. */
const HOST_TEMPLATES = ['servers.<host>.<metric>', 'collectd.<host>.<metric>', '<host>.<metric>'].map(
  (template) => parseTemplate(template) as TemplateSegment[],
);
/** Stands in the instance's place in a Graphite path for the node as a whole. */
const WHOLE_NODE = '_';
const NO_MAPPING: LabelMapping = {};

function applyTemplate(template: TemplateSegment[], parts: string[]): Fields | undefined {
  if (parts.length < template.length) return undefined;
  const fields: Fields = {};
  for (const [index, segment] of template.entries()) {
    if (segment.kind === 'literal' && segment.text !== parts[index]) return undefined;
    if (segment.kind === 'field')
      fields[segment.field] = segment.field === 'metric' ? parts.slice(index).join('.') : parts[index];
  }
  return fields;
}

function onlyOne<T extends Place>(places: T[], name: string): T | Mismatch {
  if (places.length === 1) return places[0] as T;
  if (places.length === 0)
    return () => `no instance has the host name ${quote(name)}; list it under its node's "hosts"`;
  return () =>
    `${quote(name)} could be ${listNames(places.map((place) => `${place.deployment}/${place.instance ?? place.node}`))}`;
}

/** Matches the names that agents use to one tenant's nodes and instances. */
export class Directory {
  private readonly deployments = new Map<string, DeploymentNames>();
  /** By `hostKey`, the deployments that have it. */
  private readonly byHost = new Map<string, Set<string>>();
  /** The list that each deployment's instances were last read from. */
  private readonly followed = new WeakMap<InstanceNames, readonly NamedInstance[]>();
  private readonly withPatterns = new Set<DeploymentNames>();
  private readonly withTemplates = new Set<DeploymentNames>();
  /** The labels that documents have chosen to name their deployment, with how many chose each. */
  private readonly deploymentLabels = new Map<string, number>();

  /** Returns the nodes whose instances have changed, or `all` for a new document. Let one call end before the next. */
  *follow(spec: DeploymentSpec, instances: readonly NamedInstance[]): Steps<Set<string> | 'all'> {
    const id = spec.deployment;
    const read = yield* findMetricsRead(spec);
    const before = this.deployments.get(id);
    const index = before?.instances ?? new InstanceNames((host) => this.indexHost(id, host));
    if (before?.spec !== spec)
      yield* this.replace(id, new DeploymentNames(spec, index, yield* findBoundSpellings(read)));
    const changed = this.followed.get(index) === instances ? new Set<string>() : yield* index.follow(instances);
    this.followed.set(index, instances);
    return before?.spec === spec ? changed : 'all';
  }

  *delete(deployment: string): Steps {
    const index = this.deployments.get(deployment)?.instances;
    yield* this.replace(deployment, undefined);
    if (index) yield* index.follow([]);
  }

  /** @param within The only deployment that the sender may write to, which also settles a shared host name. */
  match(name: ReportedName, within?: string): Match | Mismatch {
    if (name.kind === 'path') {
      const placed = this.matchPath(name.path.split('.'), within);
      if (typeof placed === 'function' || !name.labels) return placed;
      const tagged = { kind: 'labels', metric: placed.metric, labels: name.labels } as const;
      return withAddend(placed, tagged, this.deployments.get(placed.deployment) as DeploymentNames);
    }
    const fields = this.fieldsOf(name, within);
    if (within !== undefined && fields.deployment !== within) return OUT_OF_SCOPE;
    const isPath = name.orPath && fields.deployment === undefined;
    // StatsD clients add a host tag by themselves, whatever the name is.
    let match = isPath ? this.matchPath(name.metric.split('.'), within) : this.matchFields(fields);
    if (isPath && typeof match === 'function' && fields.host !== undefined) match = this.matchFields(fields);
    if (typeof match === 'function') return match;
    const names = this.deployments.get(match.deployment) as DeploymentNames;
    const spellings = names.spellingsOf(match.metric, name);
    if (spellings.length > 1)
      match.twins = spellings.slice(1).map((metric) => withAddend({ ...match, metric }, name, names));
    match.metric = spellings[0] as string;
    return withAddend(match, name, names);
  }

  clashesOf(deployment: string, node: string): string[] {
    return this.deployments.get(deployment)?.clashes.of(node) ?? [];
  }

  sweep(): void {
    for (const { clashes } of this.deployments.values()) clashes.sweep();
  }

  /** Whether a policy reads the metric. */
  isRead(deployment: string, metric: string): boolean {
    return this.deployments.get(deployment)?.read.has(metric) ?? false;
  }

  labelsOf(deployment: string): LabelMapping | undefined {
    return this.deployments.get(deployment)?.labels;
  }

  private *replace(id: string, names: DeploymentNames | undefined): Steps {
    const before = this.deployments.get(id);
    if (before) {
      this.countLabel(before, -1);
      this.withPatterns.delete(before);
      this.withTemplates.delete(before);
    }
    if (names) {
      this.deployments.set(id, names);
      this.countLabel(names, 1);
      if (names.hostPatterns.length > 0) this.withPatterns.add(names);
      if (names.templates.length > 0) this.withTemplates.add(names);
    } else this.deployments.delete(id);
    let work = 0;
    for (const version of [names, before])
      for (const host of version?.listedHosts.keys() ?? []) {
        if (++work % PIECE_ITEMS === 0) yield;
        this.indexHost(id, host);
      }
  }

  private indexHost(deployment: string, host: string): void {
    const sharing = this.byHost.get(host) ?? new Set();
    if (this.deployments.get(deployment)?.hasHost(host)) this.byHost.set(host, sharing.add(deployment));
    else if (sharing.delete(deployment) && sharing.size === 0) this.byHost.delete(host);
  }

  private fieldsOf({ labels, metric, place }: LabelledName, within: string | undefined): Fields {
    if (place) return { deployment: place.deployment, node: place.node, instance: place.instance, metric };
    const deployment = this.deploymentIn(labels, within) ?? within;
    const names = this.deployments.get(deployment ?? '');
    const mapping = names?.labels ?? NO_MAPPING;
    const mapped = (field: keyof LabelMapping): string | undefined => mapping[field] && labels.get(mapping[field]);
    // Where a mapping is in use, a sample without its instance label is the node's, whatever `instance` says.
    const remapped = mapping.instance && (mapped('deployment') ?? mapped('node') ?? mapped('instance')) !== undefined;
    const job = labels.get('job');
    return {
      deployment,
      node: mapped('node') ?? labels.get('node') ?? (job !== undefined && names?.hasNode(job) ? job : undefined),
      instance: remapped ? mapped('instance') : labels.get('instance'),
      [remapped ? 'sender' : 'host']: labels.get('host'),
      metric,
    };
  }

  /** A deployment's own choice of label comes first, since in Kubernetes `deployment` means something else. */
  private deploymentIn(labels: ReadonlyMap<string, string>, within: string | undefined): string | undefined {
    if (within !== undefined)
      return labels.get(this.deployments.get(within)?.labels?.deployment ?? 'deployment') ?? labels.get('deployment');
    for (const label of this.deploymentLabels.keys()) {
      const names = this.deployments.get(labels.get(label) ?? '');
      if (names?.labels?.deployment === label) return names.id;
    }
    return labels.get('deployment');
  }

  private countLabel({ labels }: DeploymentNames, change: number): void {
    if (labels?.deployment === undefined) return;
    const count = (this.deploymentLabels.get(labels.deployment) ?? 0) + change;
    if (count > 0) this.deploymentLabels.set(labels.deployment, count);
    else this.deploymentLabels.delete(labels.deployment);
  }

  private matchFields({ deployment, node, instance, host, sender, metric = '' }: Fields): Match | Mismatch {
    const names = this.deployments.get(deployment ?? '');
    if (deployment !== undefined && !names) return this.noDeployment(deployment);
    let place: Place | Mismatch;
    if (names && (instance !== undefined || host === undefined)) {
      if (instance === undefined && sender !== undefined) return this.matchStranger(names, node, sender, metric);
      place = names.locate(node, instance === WHOLE_NODE ? undefined : instance);
    } else if (host === undefined) {
      place = () => 'it names neither a deployment nor a host';
    } else {
      const places = [...(names ? [names] : this.mayHave(host))].flatMap((candidate) => {
        const known = candidate.onHost(host, node);
        const isNew = known.length === 0 && node !== undefined && candidate.takesAnyHost(node, metric);
        return isNew ? { deployment: candidate.id, node, instance: host } : known;
      });
      if (places.length === 0 && names && node !== undefined) return this.matchStranger(names, node, host, metric);
      place = onlyOne(places, host);
    }
    if (typeof place !== 'function')
      return { deployment: place.deployment, node: place.node, instance: place.instance, metric };
    const read = names?.asRead(metric) ?? metric;
    if (names?.read.has(read))
      place.aim = { deployment: names.id, nodes: names.meantBy(node, instance ?? host ?? ''), metric: read };
    return place;
  }

  /** Telegraf tags everything with its host, even a queue's depth that names only its node. */
  private matchStranger(
    names: DeploymentNames,
    node: string | undefined,
    host: string,
    metric: string,
  ): Match | Mismatch {
    const place = names.locate(node, undefined);
    if (typeof place === 'function') return place;
    if (names.isAbsentInstance(host, place.node))
      return () => `the host ${quote(host)} names an instance that "${place.node}" does not have now`;
    return host === '' ? { ...place, metric } : { ...place, metric, stranger: host };
  }

  private mayHave(host: string): Set<DeploymentNames> {
    const ids = this.byHost.get(hostKey(host)) ?? this.byHost.get(hostKey(splitPort(host).host ?? host)) ?? [];
    const listing = [...ids].flatMap((id) => this.deployments.get(id) ?? []);
    return new Set([...listing, ...this.withPatterns]);
  }

  private matchPath(parts: string[], within: string | undefined): Match | Mismatch {
    const attempts: (Match | Mismatch)[] = [];
    for (const names of this.withTemplates) {
      if (within !== undefined && names.id !== within) continue;
      for (const template of names.templates) {
        const fields = applyTemplate(template, parts);
        if (!fields || (fields.deployment ?? names.id) !== names.id) continue;
        const attempt = this.matchTemplated(names, fields);
        attempts.push(attempt);
        if (typeof attempt !== 'function') break;
      }
    }
    const templated = attempts.filter((attempt) => typeof attempt !== 'function');
    if (templated.length > 0) return onlyOne(templated, parts.join('.'));

    const inScope = within === undefined || within === parts[0];
    const names = inScope ? this.deployments.get(parts[0] as string) : undefined;
    if (names) return this.matchDefaultPath(names, parts);
    const fields = HOST_TEMPLATES.map((template) => applyTemplate(template, parts)).find(Boolean);
    const byHost = fields && this.matchFields({ ...fields, deployment: within });
    if (byHost && typeof byHost !== 'function') return byHost;
    if (attempts[0]) return attempts[0];
    if (byHost && (fields.host !== parts[0] || this.byHost.has(hostKey(parts[0] as string)))) return byHost;
    return inScope ? this.noDeployment(parts[0] as string) : OUT_OF_SCOPE;
  }

  /** A template that has `<host>` means an instance, so an unknown host is not taken for the whole node. */
  private matchTemplated(names: DeploymentNames, fields: Fields): Match | Mismatch {
    const match = this.matchFields({ ...fields, deployment: names.id });
    const lostHost =
      typeof match !== 'function' && match.instance === undefined && fields.host !== undefined && !fields.instance;
    return lostHost ? onlyOne<Match>([], fields.host as string) : match;
  }

  /** `deployment.node.instance.metric`, or Cloudify's `deployment.host.node.instance.metric`. */
  private matchDefaultPath(names: DeploymentNames, parts: string[]): Match | Mismatch {
    const deployment = names.id;
    if (parts.length < 3) return () => 'the path is shorter than deployment.node.metric';
    if (parts.length === 3) return this.matchFields({ deployment, node: parts[1], metric: parts[2] });
    const at = (index: number): Match | Mismatch =>
      this.matchFields({
        deployment,
        node: parts[index],
        instance: parts[index + 1],
        metric: parts.slice(index + 2).join('.'),
      });
    const plain = at(1);
    return typeof plain === 'function' && parts.length > 4 && names.hasNode(parts[2] as string) ? at(2) : plain;
  }

  private noDeployment(name: string): Mismatch {
    return () => `there is no deployment ${quote(name)}${suggestion(name, this.deployments.keys())}`;
  }
}
