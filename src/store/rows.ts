import { createHash } from 'node:crypto';
import type { Selectable } from 'kysely';
import type { DeploymentRecord, ExecutionRecord, InstanceRecord, NodeRecord, Work } from '../model/records.js';
import type { Visibility } from '../model/visibility.js';
import { intern } from '../util/intern.js';
import { WeakValues } from '../util/weak-values.js';
import type { Tables } from './tables.js';

export type Row<Name extends keyof Tables> = Selectable<Tables[Name]>;

export function toDeployment(row: Row<'deployments'>, spec: DeploymentRecord['spec']): DeploymentRecord {
  return {
    tenant: row.tenant,
    deployment: row.deployment,
    spec,
    attachedGroups: JSON.parse(row.attached_groups),
    blueprint: row.blueprint ?? undefined,
    labels: row.labels ? JSON.parse(row.labels) : undefined,
    baseDir: row.base_dir ?? undefined,
    webhookSecret: row.webhook_secret,
    revision: row.revision,
    createdAt: row.created_at,
    updatedAt: row.updated_at,
    ...toVisibility(row),
  };
}

export function toVisibility(row: Pick<Row<'deployments'>, 'created_by' | 'private' | 'auth_groups'>): Visibility {
  return {
    createdBy: row.created_by,
    private: row.private === 1,
    authGroups: row.auth_groups?.split('\n').filter(Boolean) ?? [],
  };
}

export function fromVisibility(visibility: Visibility): Parameters<typeof toVisibility>[0] {
  return {
    created_by: visibility.createdBy,
    private: Number(visibility.private),
    auth_groups: visibility.authGroups.length > 0 ? `\n${visibility.authGroups.join('\n')}\n` : null,
  };
}

export function fromDeployment(record: DeploymentRecord): Row<'deployments'> {
  const spec = JSON.stringify(record.spec);
  return {
    tenant: record.tenant,
    deployment: record.deployment,
    spec,
    spec_digest: createHash('sha256').update(spec).digest('base64'),
    attached_groups: JSON.stringify(record.attachedGroups),
    blueprint: record.blueprint ?? null,
    labels: record.labels ? JSON.stringify(record.labels) : null,
    base_dir: record.baseDir ?? null,
    webhook_secret: record.webhookSecret,
    revision: record.revision,
    created_at: record.createdAt,
    updated_at: record.updatedAt,
    ...fromVisibility(record),
  };
}

/** By their text. Nobody alters a spec, so a node keeps its own while only its state changes, and equal nodes share one. */
const nodeSpecs = new WeakValues<NodeRecord['spec']>();
/** A longer text is not worth keeping beside its spec. */
const LONGEST_SHARED_SPEC = 2048;

function toNodeSpec(text: string): NodeRecord['spec'] {
  if (text.length > LONGEST_SHARED_SPEC) return JSON.parse(text);
  return nodeSpecs.get(text) ?? nodeSpecs.add(text, JSON.parse(text));
}

export function toNode(row: Row<'nodes'>): NodeRecord {
  const { tenant, deployment, node, spec, state, version, held_by, protections } = row;
  return {
    tenant,
    deployment,
    node,
    spec: toNodeSpec(spec),
    state: JSON.parse(state),
    version,
    heldBy: held_by ?? undefined,
    protections: protections ? JSON.parse(protections) : undefined,
  };
}

type Pool = <Text extends string>(text: Text) => Text;

/** Each row brings its own copy of each text. A pool keeps one for all that are equal. */
export function stringPool(): Pool {
  const texts = new Map<string, string>();
  return <Text extends string>(text: Text) => (texts.get(text) ?? texts.set(text, intern(text)).get(text)) as Text;
}

const NO_PROPERTIES = Object.freeze({});

export function toInstance(row: Row<'instances'>, shared: Pool = (text) => text): InstanceRecord {
  // Spelled out, since a spread makes an object that is several times larger and slower.
  return {
    tenant: shared(row.tenant),
    deployment: shared(row.deployment),
    node: shared(row.node),
    instance: shared(row.instance),
    ordinal: row.ordinal,
    state: shared(row.state),
    version: row.version,
    parent: row.parent ?? undefined,
    createdAt: row.created_at,
    startedAt: row.started_at ?? undefined,
    properties: row.properties === '{}' ? NO_PROPERTIES : JSON.parse(row.properties),
    drain: row.drain ? JSON.parse(row.drain) : undefined,
    refusal: row.refusal ? JSON.parse(row.refusal) : undefined,
  };
}

export function fromInstance(record: InstanceRecord): Row<'instances'> {
  const { createdAt, startedAt, properties, drain, refusal, ...plain } = record;
  return {
    ...plain,
    parent: record.parent ?? null,
    created_at: createdAt,
    started_at: startedAt ?? null,
    properties: JSON.stringify(properties),
    drain: drain ? JSON.stringify(drain) : null,
    refusal: refusal ? JSON.stringify(refusal) : null,
  };
}

export function toExecution(row: Row<'executions'>): ExecutionRecord {
  return {
    request: row.request === null ? undefined : { workflow: row.workflow, parameters: JSON.parse(row.request) },
    id: row.id,
    sequence: row.sequence,
    tenant: row.tenant,
    deployment: row.deployment,
    nodes: JSON.parse(row.nodes),
    draining: row.draining === 1,
    status: row.status,
    error: row.error ?? undefined,
    warnings: row.warnings ? JSON.parse(row.warnings) : [],
    dryRun: row.dry_run === 1,
    timeout: row.timeout,
    claim: row.claim,
    createdBy: row.created_by,
    createdAt: row.created_at,
    startedAt: row.started_at ?? undefined,
    endedAt: row.ended_at ?? undefined,
    // Last, since Node 20 is slow to add keys after a leading spread.
    ...({ workflow: row.kind ?? row.workflow, parameters: JSON.parse(row.parameters) } as Work),
  };
}

/** PostgreSQL's text cannot hold NUL, which a command's output may. */
export function storable(text: string): string {
  return text.replaceAll('\0', '\ufffd');
}
