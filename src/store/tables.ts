import { type Expression, type Generated, type Kysely, type SqlBool, sql } from 'kysely';
import type { EventRecord, ExecutionStatus, InstanceState } from '../model/records.js';
import type { DeploymentRef } from '../model/sample.js';

/** JSON is kept as text and flags as 0 or 1, which both databases read the same way. */
type Json = string;
type Flag = number;

export interface Tables {
  migrations: { version: number; applied_at: number };
  installation: { id: string };
  members: { id: string; folder: string; role: 'replica' | 'worker'; shared: Flag; expires_at: number };
  leases: { partition: number; owner: string | null; token: number; expires_at: number };
  tenants: { name: string; created_at: number };
  /** A `role` may be several, with commas between. */
  users: { username: string; password_hash: string; role: string; active: Flag; created_at: number };
  user_groups: { name: string; role: string; ldap_dn: string | null };
  group_members: { user_group: string; username: string };
  tenant_members: { tenant: string; kind: 'user' | 'group'; name: string; role: string };
  /** It has a row while maintenance mode is on. */
  maintenance: { id: number; requested_by: string; requested_at: number };
  snapshots: { id: string; bytes: number; created_at: number; created_by: string };
  snapshot_parts: { snapshot: string; part: number; content: string };
  tokens: {
    id: string;
    secret_hash: string;
    /** Set for a user's token. A push-only token has a tenant and a deployment instead. */
    username: string | null;
    /** The user's provider, and what it said of them where it cannot be asked again. */
    provider: string | null;
    identity: Json | null;
    tenant: string | null;
    deployment: string | null;
    instance: string | null;
    description: string;
    created_at: number;
    expires_at: number | null;
    /** Set while it is only an offer, which lapses unless it is used by then. */
    offered_until: number | null;
  };
  secrets: {
    tenant: string;
    key: string;
    sealed: string;
    hidden: Flag;
    private: Flag;
    every_tenant: Flag | null;
    created_at: number;
    updated_at: number;
    created_by: string;
  };
  large_specs: DeploymentRef & { spec: Json };
  /** Who wrote each part of a deployment that reads secrets or runs commands. */
  authors: DeploymentRef & { part: string; provider: string; username: string; inherited: Json | null };
  /** Who last set an instance's runtime properties through the API. */
  editors: DeploymentRef & { instance: string; node: string; provider: string; username: string };
  /** What a provider other than the database last said of an author. No identity means that it knows no such user. */
  accounts: { provider: string; username: string; identity: Json | null; confirmed_at: number };
  /** Every value of a secret that a deployment has been given, so that it stays masked. */
  held_secrets: DeploymentRef & { id: string; key: string; sealed: string };
  blueprints: {
    tenant: string;
    id: string;
    /** Tells it from an earlier blueprint of the same id, and names its archive and its unpacked folder. */
    upload: string;
    main_file: string;
    private: Flag;
    digest: string;
    description: string | null;
    plan: Json;
    labels: Json | null;
    created_at: number;
    created_by: string;
  };
  /** SQLite gives a blob back as an ArrayBuffer. */
  archives: { upload: string; bytes: Buffer | ArrayBuffer };
  deployments: DeploymentRef & {
    blueprint: string | null;
    spec: Json;
    spec_digest: string | null;
    attached_groups: Json;
    base_dir: string | null;
    webhook_secret: string;
    private: Flag;
    /** Each on a line of its own, with a line break first and last too, so that `like` finds a whole name. */
    auth_groups: string | null;
    labels: Json | null;
    revision: number;
    created_at: number;
    updated_at: number;
    created_by: string;
  };
  nodes: DeploymentRef & {
    node: string;
    driver: string;
    spec: Json;
    state: Json;
    version: number;
    held_by: string | null;
    protections: Json | null;
  };
  instances: DeploymentRef & {
    node: string;
    instance: string;
    ordinal: number;
    parent: string | null;
    state: InstanceState;
    created_at: number;
    started_at: number | null;
    properties: Json;
    drain: Json | null;
    refusal: Json | null;
    version: number;
  };
  executions: DeploymentRef & {
    sequence: Generated<number>;
    id: string;
    /** The name that it was asked for by, and which work that is. */
    workflow: string;
    kind: string | null;
    request: Json | null;
    parameters: Json;
    nodes: Json;
    warnings: Json | null;
    draining: Generated<Flag>;
    status: ExecutionStatus;
    error: string | null;
    dry_run: Flag;
    timeout: number;
    claim: number;
    worker: string | null;
    claimed_until: number;
    created_by: string;
    created_at: number;
    started_at: number | null;
    ended_at: number | null;
  };
  steps: DeploymentRef & { execution_id: string; step: string; result: Json };
  events: DeploymentRef & {
    sequence: Generated<number>;
    time: number;
    kind: 'cloudify_event' | 'cloudify_log';
    type: string;
    level: EventRecord['level'];
    message: string;
    execution_id: string | null;
    workflow: string | null;
    node: string | null;
    instance: string | null;
    operation: string | null;
    source: string | null;
    target: string | null;
  };
  decisions: DeploymentRef & {
    sequence: Generated<number>;
    node: string;
    time: number;
    action: 'scale_out' | 'scale_in' | 'hold';
    from_count: number;
    to_count: number;
    dry_run: Flag;
    decided_by: string;
    reasons: Json;
    statistics: Json;
    execution_id: string | null;
  };
  notified: DeploymentRef & { content: Json };
  outboxes: { address: string; due_at: number; content: Json };
  models: DeploymentRef & {
    node: string;
    policy: string;
    source: string;
    steps: number;
    content: Json;
    saved_at: number;
  };
}

/** Each table with its key, parents first. Null is a table that belongs to the installation, and is in no snapshot. */
export const TABLE_KEYS: Record<keyof Tables, string[] | null> = {
  migrations: null,
  installation: null,
  members: null,
  leases: null,
  maintenance: null,
  snapshots: null,
  snapshot_parts: null,
  notified: null,
  outboxes: null,
  tenants: ['name'],
  users: ['username'],
  user_groups: ['name'],
  group_members: ['user_group', 'username'],
  tenant_members: ['tenant', 'kind', 'name'],
  secrets: ['tenant', 'key'],
  blueprints: ['tenant', 'id'],
  archives: ['upload'],
  deployments: ['tenant', 'deployment'],
  tokens: ['id'],
  large_specs: ['tenant', 'deployment'],
  nodes: ['tenant', 'deployment', 'node'],
  models: ['tenant', 'deployment', 'node', 'policy'],
  instances: ['tenant', 'deployment', 'instance'],
  authors: ['tenant', 'deployment', 'part'],
  editors: ['tenant', 'deployment', 'instance'],
  accounts: ['provider', 'username'],
  held_secrets: ['tenant', 'deployment', 'id'],
  executions: ['sequence'],
  steps: ['tenant', 'deployment', 'execution_id', 'step'],
  events: ['sequence'],
  decisions: ['sequence'],
};

export type Db = Kysely<Tables>;

/** A connection, and the little that differs between SQLite and PostgreSQL. */
export interface Database {
  db: Db;
  dialect: 'sqlite' | 'postgres';
}

/** Rows to a statement. Both databases limit a statement's parameters, to 32,766 at the least. */
export const BATCH_ROWS = 500;

export function within({ tenant, deployment }: DeploymentRef): Expression<SqlBool> {
  return sql<SqlBool>`tenant = ${tenant} and deployment = ${deployment}`;
}

/** Reads as of one moment. */
export function consistently<T>({ db, dialect }: Database, read: (db: Db) => Promise<T>): Promise<T> {
  const transaction = db.transaction();
  return (dialect === 'postgres' ? transaction.setIsolationLevel('repeatable read') : transaction).execute(read);
}
