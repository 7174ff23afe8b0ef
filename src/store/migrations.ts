import { randomBytes } from 'node:crypto';
import { type CreateTableBuilder, sql } from 'kysely';
import { DEFAULT_TENANT } from '../model/sample.js';
import { TidemarkError } from '../util/errors.js';
import { PARTITIONS } from './leases.js';
import type { Database, Db } from './tables.js';

type Migration = (database: Database, now: number) => Promise<void>;
type Table = CreateTableBuilder<string, string>;

const TYPES = { text: 'text', int: 'integer', time: 'double precision' } as const;
/** A trailing `?` allows null. */
type Columns = Record<string, `${keyof typeof TYPES}${'' | '?'}`>;

function table(db: Db, name: string, columns: Columns): Table {
  let builder: Table = db.schema.createTable(name);
  for (const [column, type] of Object.entries(columns)) {
    const sqlType = TYPES[type.replace('?', '') as keyof typeof TYPES];
    builder = builder.addColumn(column, sqlType, (definition) =>
      type.endsWith('?') ? definition : definition.notNull(),
    );
  }
  return builder;
}

const initialSchema: Migration = async ({ db, dialect }, now) => {
  const scope = ['tenant', 'deployment'];
  const owned = (name: string, columns: Columns): Table =>
    table(db, name, { tenant: 'text', deployment: 'text', ...columns }).addForeignKeyConstraint(
      `${name}_deployment`,
      scope,
      'deployments',
      scope,
      (key) => key.onDelete('cascade'),
    );
  const sequenced = (name: string, columns: Columns): Table =>
    owned(name, columns).addColumn('sequence', dialect === 'sqlite' ? 'integer' : 'bigserial', (column) =>
      dialect === 'sqlite' ? column.primaryKey().autoIncrement() : column.primaryKey(),
    );

  const tables = [
    table(db, 'tenants', { name: 'text', created_at: 'time' }).addPrimaryKeyConstraint('tenants_key', ['name']),
    table(db, 'users', {
      username: 'text',
      password_hash: 'text',
      role: 'text',
      created_at: 'time',
    }).addPrimaryKeyConstraint('users_key', ['username']),
    table(db, 'deployments', {
      tenant: 'text',
      deployment: 'text',
      spec: 'text',
      attached_groups: 'text',
      base_dir: 'text?',
      webhook_secret: 'text',
      revision: 'int',
      created_at: 'time',
      updated_at: 'time',
      created_by: 'text',
    }).addPrimaryKeyConstraint('deployments_key', scope),
    owned('tokens', {
      tenant: 'text?',
      deployment: 'text?',
      id: 'text',
      secret_hash: 'text',
      username: 'text?',
      instance: 'text?',
      description: 'text',
      created_at: 'time',
      expires_at: 'time?',
    }).addPrimaryKeyConstraint('tokens_key', ['id']),
    owned('nodes', {
      node: 'text',
      driver: 'text',
      spec: 'text',
      state: 'text',
      version: 'int',
      held_by: 'text?',
    }).addPrimaryKeyConstraint('nodes_key', [...scope, 'node']),
    owned('instances', {
      node: 'text',
      instance: 'text',
      ordinal: 'int',
      state: 'text',
      created_at: 'time',
      started_at: 'time?',
      properties: 'text',
      version: 'int',
    }).addPrimaryKeyConstraint('instances_key', [...scope, 'instance']),
    sequenced('executions', {
      id: 'text',
      workflow: 'text',
      parameters: 'text',
      nodes: 'text',
      status: 'text',
      error: 'text?',
      dry_run: 'int',
      timeout: 'time',
      claim: 'int',
      worker: 'text?',
      claimed_until: 'time',
      created_by: 'text',
      created_at: 'time',
      started_at: 'time?',
      ended_at: 'time?',
    }).addUniqueConstraint('executions_id', ['id']),
    owned('steps', { execution_id: 'text', step: 'text', result: 'text' }).addPrimaryKeyConstraint('steps_key', [
      ...scope,
      'execution_id',
      'step',
    ]),
    sequenced('events', {
      time: 'time',
      kind: 'text',
      type: 'text',
      level: 'text',
      message: 'text',
      execution_id: 'text?',
      workflow: 'text?',
      node: 'text?',
      instance: 'text?',
      operation: 'text?',
    }),
    sequenced('decisions', {
      node: 'text',
      time: 'time',
      action: 'text',
      from_count: 'int',
      to_count: 'int',
      dry_run: 'int',
      decided_by: 'text',
      reasons: 'text',
      statistics: 'text',
      execution_id: 'text?',
    }),
  ];
  for (const builder of tables) await builder.execute();

  const indexes: [string, string[]][] = [
    ['tokens', [...scope, 'instance']],
    ['executions', [...scope, 'status']],
    ['executions', ['status']],
    ['executions', ['ended_at']],
    ['events', [...scope, 'sequence']],
    ['events', ['execution_id']],
    ['events', ['time']],
    ['decisions', [...scope, 'sequence']],
    ['decisions', ['time']],
  ];
  for (const [name, columns] of indexes) {
    await db.schema
      .createIndex(`${name}_by_${columns.join('_')}`)
      .on(name)
      .columns(columns)
      .execute();
  }
  await db.insertInto('tenants').values({ name: DEFAULT_TENANT, created_at: now }).execute();
};

const replicas: Migration = async ({ db }) => {
  await table(db, 'installation', { id: 'text' }).addPrimaryKeyConstraint('installation_key', ['id']).execute();
  await table(db, 'members', { id: 'text', folder: 'text', role: 'text', shared: 'int', expires_at: 'time' })
    .addPrimaryKeyConstraint('members_key', ['id'])
    .execute();
  // With the token in a unique key, an action's lock on a lease blocks a change of owner and not a renewal.
  await table(db, 'leases', { partition: 'int', owner: 'text?', token: 'int', expires_at: 'time' })
    .addPrimaryKeyConstraint('leases_key', ['partition'])
    .addUniqueConstraint('leases_token', ['partition', 'token'])
    .execute();
  await db
    .insertInto('installation')
    .values({ id: randomBytes(6).toString('hex') })
    .execute();
  await db
    .insertInto('leases')
    .values(Array.from({ length: PARTITIONS }, (_, partition) => ({ partition, token: 0, expires_at: 0 })))
    .execute();
};

const graphsAndSecrets: Migration = async ({ db }) => {
  for (const [name, column] of [
    ['deployments', 'blueprint'],
    ['instances', 'parent'],
    ['executions', 'kind'],
    ['executions', 'request'],
    ['events', 'source'],
    ['events', 'target'],
  ] as const)
    await db.schema.alterTable(name).addColumn(column, 'text').execute();
  await table(db, 'secrets', {
    tenant: 'text',
    key: 'text',
    sealed: 'text',
    hidden: 'int',
    created_at: 'time',
    updated_at: 'time',
    created_by: 'text',
  })
    .addPrimaryKeyConstraint('secrets_key', ['tenant', 'key'])
    .execute();
};

const blueprints: Migration = async ({ db, dialect }) => {
  await table(db, 'blueprints', {
    tenant: 'text',
    id: 'text',
    upload: 'text',
    main_file: 'text',
    digest: 'text',
    description: 'text?',
    plan: 'text',
    created_at: 'time',
    created_by: 'text',
  })
    .addPrimaryKeyConstraint('blueprints_key', ['tenant', 'id'])
    .addUniqueConstraint('blueprints_upload', ['upload'])
    .execute();
  await table(db, 'archives', { upload: 'text' })
    .addColumn('bytes', dialect === 'sqlite' ? 'blob' : 'bytea', (column) => column.notNull())
    .addPrimaryKeyConstraint('archives_key', ['upload'])
    .execute();
};

const security: Migration = async ({ db }) => {
  for (const [name, column] of [
    ['deployments', 'private'],
    ['blueprints', 'private'],
    ['secrets', 'private'],
    ['users', 'active'],
  ] as const)
    await db.schema
      .alterTable(name)
      .addColumn(column, 'integer', (definition) => definition.notNull().defaultTo(Number(column === 'active')))
      .execute();
  for (const [name, column] of [
    ['deployments', 'auth_groups'],
    ['tokens', 'provider'],
    ['tokens', 'identity'],
  ] as const)
    await db.schema.alterTable(name).addColumn(column, 'text').execute();
  await db.updateTable('tokens').set({ provider: 'database' }).where('username', 'is not', null).execute();
  const tables: [string, Columns, key: string[]][] = [
    ['user_groups', { name: 'text', role: 'text', ldap_dn: 'text?' }, ['name']],
    ['group_members', { user_group: 'text', username: 'text' }, ['user_group', 'username']],
    ['tenant_members', { tenant: 'text', kind: 'text', name: 'text', role: 'text' }, ['tenant', 'kind', 'name']],
    ['maintenance', { id: 'int', requested_by: 'text', requested_at: 'time' }, ['id']],
    ['snapshots', { id: 'text', bytes: 'int', created_at: 'time', created_by: 'text' }, ['id']],
  ];
  for (const [name, columns, key] of tables)
    await table(db, name, columns).addPrimaryKeyConstraint(`${name}_key`, key).execute();
  await table(db, 'snapshot_parts', { snapshot: 'text', part: 'int', content: 'text' })
    .addPrimaryKeyConstraint('snapshot_parts_key', ['snapshot', 'part'])
    .addForeignKeyConstraint('snapshot_parts_snapshot', ['snapshot'], 'snapshots', ['id'], (key) =>
      key.onDelete('cascade'),
    )
    .execute();
};

const models: Migration = async ({ db }) => {
  const node = ['tenant', 'deployment', 'node'] as const;
  await table(db, 'models', {
    tenant: 'text',
    deployment: 'text',
    node: 'text',
    policy: 'text',
    source: 'text',
    steps: 'int',
    content: 'text',
    saved_at: 'time',
  })
    .addPrimaryKeyConstraint('models_key', [...node, 'policy'])
    .addForeignKeyConstraint('models_node', [...node], 'nodes', [...node], (key) => key.onDelete('cascade'))
    .execute();
};

const notifications: Migration = async ({ db }) => {
  const scope = ['tenant', 'deployment'];
  await table(db, 'notified', { tenant: 'text', deployment: 'text', content: 'text' })
    .addPrimaryKeyConstraint('notified_key', scope)
    .addForeignKeyConstraint('notified_deployment', scope, 'deployments', scope, (key) => key.onDelete('cascade'))
    .execute();
  await table(db, 'outboxes', { address: 'text', due_at: 'time', content: 'text' })
    .addPrimaryKeyConstraint('outboxes_key', ['address'])
    .execute();
  await db.schema.createIndex('decisions_by_execution_id').on('decisions').column('execution_id').execute();
};

const specDigests: Migration = async ({ db }) => {
  await db.schema.alterTable('deployments').addColumn('spec_digest', 'text').execute();
};

const authorship: Migration = async ({ db }) => {
  const scope = ['tenant', 'deployment'];
  const owned = (name: string, key: string, columns: Columns): Table =>
    table(db, name, { tenant: 'text', deployment: 'text', [key]: 'text', ...columns })
      .addPrimaryKeyConstraint(`${name}_key`, [...scope, key])
      .addForeignKeyConstraint(`${name}_deployment`, scope, 'deployments', scope, (link) => link.onDelete('cascade'));
  const instance = [...scope, 'instance'];
  await owned('authors', 'part', { provider: 'text', username: 'text', inherited: 'text?' }).execute();
  await owned('editors', 'instance', { node: 'text', provider: 'text', username: 'text' })
    .addForeignKeyConstraint('editors_instance', instance, 'instances', instance, (link) => link.onDelete('cascade'))
    .execute();
  await owned('held_secrets', 'id', { key: 'text', sealed: 'text' }).execute();
  await table(db, 'accounts', { provider: 'text', username: 'text', identity: 'text?', confirmed_at: 'time' })
    .addPrimaryKeyConstraint('accounts_key', ['provider', 'username'])
    .execute();
};

/** Each change rewrites its deployment's row, so a large spec is kept apart from it. */
const largeDeployments: Migration = async ({ db }) => {
  const scope = ['tenant', 'deployment'];
  await db.schema
    .createIndex('instances_by_node')
    .on('instances')
    .columns([...scope, 'node', 'ordinal'])
    .execute();
  await table(db, 'large_specs', { tenant: 'text', deployment: 'text', spec: 'text' })
    .addPrimaryKeyConstraint('large_specs_key', scope)
    .addForeignKeyConstraint('large_specs_deployment', scope, 'deployments', scope, (link) => link.onDelete('cascade'))
    .execute();
  const large = sql`length(spec) >= 8192`;
  await sql`insert into large_specs (tenant, deployment, spec) select tenant, deployment, spec from deployments where ${large}`.execute(
    db,
  );
  await sql`update deployments set spec = '' where ${large}`.execute(db);
};

const drains: Migration = async ({ db }) => {
  for (const [name, column] of [
    ['instances', 'drain'],
    ['instances', 'refusal'],
    ['nodes', 'protections'],
    ['executions', 'warnings'],
  ] as const)
    await db.schema.alterTable(name).addColumn(column, 'text').execute();
  await db.schema
    .alterTable('executions')
    .addColumn('draining', 'integer', (definition) => definition.notNull().defaultTo(0))
    .execute();
};

const labelsAndSharing: Migration = async ({ db }) => {
  for (const [name, column, type] of [
    ['deployments', 'labels', TYPES.text],
    ['blueprints', 'labels', TYPES.text],
    ['secrets', 'every_tenant', TYPES.int],
    ['tokens', 'offered_until', TYPES.time],
  ] as const)
    await db.schema.alterTable(name).addColumn(column, type).execute();
};

/** Else each execution reads all of its deployment's nodes to find its own. */
const holders: Migration = async ({ db }) => {
  await db.schema.createIndex('nodes_by_holder').on('nodes').columns(['tenant', 'deployment', 'held_by']).execute();
};

/** Version n is entry n - 1. A released entry never changes; a change of format is a new one. */
const MIGRATIONS: Migration[] = [
  initialSchema,
  replicas,
  graphsAndSecrets,
  blueprints,
  security,
  models,
  notifications,
  specDigests,
  authorship,
  largeDeployments,
  drains,
  labelsAndSharing,
  holders,
];

/** Any fixed number will do; this one spells "tide". */
const MIGRATION_LOCK = 0x74696465;

/** Brings the schema up to date in one transaction, so a failure or a newer schema leaves it untouched. */
export async function migrate({ db, dialect }: Database, now: number): Promise<void> {
  await db.transaction().execute(async (transaction) => {
    // Replicas that start together take turns, and all but the first find nothing to do.
    if (dialect === 'postgres') await sql`select pg_advisory_xact_lock(${MIGRATION_LOCK})`.execute(transaction);
    await table(transaction, 'migrations', { version: 'int', applied_at: 'time' })
      .addPrimaryKeyConstraint('migrations_key', ['version'])
      .ifNotExists()
      .execute();
    const applied = await transaction.selectFrom('migrations').select('version').execute();
    const current = Math.max(0, ...applied.map(({ version }) => version));
    if (current > MIGRATIONS.length) {
      throw new TidemarkError(
        'illegal_action_error',
        `the database has format ${current}, from a newer Tidemark; this one reads up to ${MIGRATIONS.length}. Nothing was changed`,
      );
    }
    for (const [index, migration] of MIGRATIONS.entries()) {
      if (index < current) continue;
      await migration({ db: transaction, dialect }, now);
      await transaction
        .insertInto('migrations')
        .values({ version: index + 1, applied_at: now })
        .execute();
    }
  });
}
