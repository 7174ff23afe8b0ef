import { own } from '../util/text.js';

/** Held in one tenant. `run_code` belongs to no route: it is asked for where a request would run commands on the server. */
const IN_TENANT = ['view', 'push', 'operate', 'deploy', 'secrets', 'run_code'] as const;
/** Held over the whole server, so a role that was given in a tenant never grants one of the last three. */
const IN_SYSTEM = ['account', 'monitor', 'maintain', 'administer'] as const;

export const PERMISSIONS = [...IN_TENANT, ...IN_SYSTEM];
export type Permission = (typeof PERMISSIONS)[number];

export const ADMINISTRATOR = 'administrator';

interface BuiltInRole {
  permissions: readonly Permission[];
  /** 2.x's roles. What they create gets their authorization groups, and under `only` they see nothing without one. */
  groups?: 'only' | 'also';
  /** Whether a role that is given in a tenant takes its place there. */
  yields?: true;
}

const MANAGE = ['account', 'view', 'push', 'operate', 'deploy', 'secrets'] as const;

const BUILT_IN: Record<string, BuiltInRole> = {
  [ADMINISTRATOR]: { permissions: PERMISSIONS },
  user: { permissions: MANAGE, yields: true },
  operator: { permissions: ['account', 'view', 'push', 'operate'], yields: true },
  viewer: { permissions: ['account', 'view'], yields: true },
  cloud_admin: { permissions: [...MANAGE, 'maintain'], groups: 'also' },
  application_manager: { permissions: MANAGE, groups: 'only', yields: true },
  group_viewer: { permissions: ['account', 'view'], groups: 'only', yields: true },
  code_runner: { permissions: ['run_code'] },
  monitor: { permissions: ['account', 'monitor'] },
  default: { permissions: ['account'] },
};

const CLOUDIFY_NAMES: Record<string, string> = {
  sys_admin: ADMINISTRATOR,
  manager: 'user',
  operations: 'operator',
  role_cloudadmins: 'cloud_admin',
  role_appmanagers: 'application_manager',
  role_viewers: 'group_viewer',
};

export const BUILT_IN_ROLES = Object.keys(BUILT_IN);

/** Role names ignore case, and Cloudify's stand for Tidemark's. */
export function roleName(spelled: string): string {
  return own(CLOUDIFY_NAMES, spelled.toLowerCase()) ?? spelled.toLowerCase();
}

export function builtInRole(name: string): BuiltInRole | undefined {
  return own(BUILT_IN, name);
}

export function isSystemPermission(permission: Permission): boolean {
  return (IN_SYSTEM as readonly string[]).includes(permission);
}
