import { documentTag } from '../control/etags.js';
import { declarationsOf } from '../model/blueprint-spec.js';
import { isSupervised } from '../model/driver-spec.js';
import type { GroupSpec } from '../model/group-spec.js';
import { crashesOf, shownProperties } from '../model/incidents.js';
import { highestCount, inForce, type Override } from '../model/node-state.js';
import {
  type DeploymentRecord,
  type ExecutionRecord,
  type InstanceRecord,
  isActive,
  type Label,
  type NodeRecord,
  type Protection,
  workflowName,
} from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';
import { shadowFigures } from '../model/shadow.js';
import { workflowsOf } from '../model/workflows.js';
import type { ListedRow } from '../store/pages.js';
import { type Row, toExecution } from '../store/rows.js';
import type { SecretRecord } from '../store/secrets.js';
import { formatTime } from '../util/text.js';
import type * as Api from './resources.js';

function optionalTime(seconds: number | null | undefined): string | null {
  return seconds === undefined || seconds === null ? null : formatTime(seconds);
}

function scopeOf({ deployment, tenant }: DeploymentRef): { deployment_id: string; tenant_name: string } {
  return { deployment_id: deployment, tenant_name: tenant };
}

export function visibilityName(resource: { private: number | boolean }): 'private' | 'tenant' {
  return resource.private ? 'private' : 'tenant';
}

export function presentSecret(record: SecretRecord): Api.SecretResource {
  return {
    key: record.key,
    tenant_name: record.tenant,
    visibility: record.every_tenant ? 'global' : visibilityName(record),
    is_hidden_value: record.hidden === 1,
    created_at: formatTime(record.created_at),
    updated_at: formatTime(record.updated_at),
    created_by: record.created_by,
  };
}

export function presentLabel({ key, value, createdAt, createdBy }: Label): Api.LabelResource {
  return { key, value, created_at: formatTime(createdAt), created_by: createdBy };
}

/** Drivers' settings are never shown: their addresses, headers and variables often hold secrets. */
export function presentDeployment(record: DeploymentRecord): Api.DeploymentResource {
  return {
    id: record.deployment,
    tenant_name: record.tenant,
    visibility: visibilityName(record),
    etag: documentTag(record),
    auth_groups: record.authGroups,
    shadow: record.spec.shadow === true,
    blueprint_id: record.blueprint ?? null,
    description: record.spec.description ?? null,
    labels: (record.labels ?? []).map(presentLabel),
    inputs: declarationsOf(record.spec).inputs,
    outputs: declarationsOf(record.spec).outputs,
    groups: record.spec.groups,
    workflows: Object.entries(workflowsOf(record.spec)).map(([name, { mapping, parameters }]) => ({
      name,
      operation: mapping,
      parameters,
      created_at: null,
    })),
    created_at: formatTime(record.createdAt),
    updated_at: formatTime(record.updatedAt),
    created_by: record.createdBy,
  };
}

export function presentGroup({ attachedGroups }: DeploymentRecord, name: string, group: GroupSpec): Api.GroupResource {
  return { name, attached: attachedGroups.includes(name), ...group };
}

function presentOverride({ by, until, reason }: Override): Api.OverrideResource {
  return { by, until: optionalTime(until), reason: reason ?? null };
}

export function presentProtection(node: string, protection: Protection): Api.ProtectionResource {
  return {
    instance_id: protection.instance,
    node_id: node,
    ...presentOverride(protection),
    own: protection.own === true,
  };
}

export function presentNode(record: NodeRecord, now: number): Api.NodeResource {
  const { spec, state } = record;
  const pin = inForce(state.pin, now);
  const [out, into] = [inForce(state.pause?.out, now), inForce(state.pause?.in, now)];
  return {
    id: record.node,
    ...scopeOf(record),
    driver: spec.driver.type,
    keeps_output: isSupervised(spec.driver),
    elastic: spec.elastic,
    installed: state.installedAt !== undefined,
    number_of_instances: state.count,
    deploy_number_of_instances: spec.instances.initial,
    min_number_of_instances: spec.instances.min,
    max_number_of_instances: spec.instances.max,
    warmup: spec.warmup,
    execution_id: record.heldBy ?? null,
    last_change: state.lastChange
      ? { at: formatTime(state.lastChange.at), direction: state.lastChange.direction }
      : null,
    uncertain: state.uncertain
      ? { since: formatTime(state.uncertain.since), to: state.uncertain.to, at_most: highestCount(state) }
      : null,
    pin: pin ? { ...presentOverride(pin), count: pin.count } : null,
    pause: { out: out ? presentOverride(out) : null, in: into ? presentOverride(into) : null },
    protections: (record.protections ?? []).flatMap((each) =>
      inForce(each, now) ? presentProtection(record.node, each) : [],
    ),
    shadow: shadowFigures(state),
    tags: state.tags ?? {},
  };
}

export function presentInstance(record: InstanceRecord): Api.InstanceResource {
  const crashes = crashesOf(record);
  return {
    id: record.instance,
    node_id: record.node,
    ...scopeOf(record),
    index: record.ordinal,
    state: record.state,
    runtime_properties: shownProperties(record.properties),
    version: record.version,
    created_at: formatTime(record.createdAt),
    started_at: optionalTime(record.startedAt),
    // A blueprint's script may store anything under that name.
    restarts:
      Number.isFinite(crashes?.at) && crashes
        ? { count: crashes.count, at: formatTime(crashes.at), cause: crashes.cause }
        : null,
    draining: record.drain ? { since: formatTime(record.drain.since), execution_id: record.drain.execution } : null,
  };
}

const STATUS_DISPLAY: Record<string, string> = { terminated: 'completed', started: 'in_progress' };

export function presentExecution(record: ExecutionRecord, blueprint: string | null | undefined): Api.ExecutionResource {
  return {
    id: record.id,
    ...scopeOf(record),
    visibility: 'tenant',
    blueprint_id: blueprint ?? null,
    workflow_id: workflowName(record),
    status: record.status,
    status_display: STATUS_DISPLAY[record.status] ?? record.status,
    error: record.error ?? '',
    warnings: record.warnings,
    parameters: record.request?.parameters ?? record.parameters,
    node_ids: record.nodes,
    is_draining: record.draining && isActive(record.status),
    is_dry_run: record.dryRun,
    is_system_workflow: false,
    created_by: record.createdBy,
    created_at: formatTime(record.createdAt),
    started_at: optionalTime(record.startedAt),
    ended_at: optionalTime(record.endedAt),
  };
}

export function presentListedExecution(row: ListedRow<'executions'>): Api.ExecutionResource {
  return presentExecution(toExecution(row), row.blueprint);
}

export function presentEvent(row: ListedRow<'events'>): Api.EventResource {
  return {
    id: row.sequence,
    ...scopeOf(row),
    type: row.kind,
    event_type: row.type,
    level: row.level,
    timestamp: formatTime(row.time),
    reported_timestamp: formatTime(row.time),
    message: row.message,
    execution_id: row.execution_id,
    workflow_id: row.workflow,
    node_name: row.node,
    node_instance_id: row.instance,
    operation: row.operation,
    blueprint_id: row.blueprint,
    source_id: row.source,
    target_id: row.target,
    logger: row.kind === 'cloudify_log' ? 'ctx' : null,
    error_causes: null,
  };
}

export function presentDecision(row: Row<'decisions'>): Api.DecisionResource {
  return {
    id: row.sequence,
    ...scopeOf(row),
    node_id: row.node,
    time: formatTime(row.time),
    action: row.action,
    from: row.from_count,
    to: row.to_count,
    dry_run: row.dry_run === 1,
    by: row.decided_by,
    reasons: JSON.parse(row.reasons),
    values: JSON.parse(row.statistics),
    execution_id: row.execution_id,
  };
}

export function presentToken(row: Row<'tokens'>): Api.TokenResource {
  const { id, username, description } = row;
  return {
    id,
    username,
    deployment_id: row.deployment,
    description,
    created_at: formatTime(row.created_at),
    expires_at: optionalTime(row.expires_at),
    expiration_date: optionalTime(row.expires_at),
  };
}

export function presentSnapshot({ id, bytes, created_at, created_by }: Row<'snapshots'>): Api.SnapshotResource {
  return { id, status: 'created', size: bytes, created_at: formatTime(created_at), created_by };
}
