import type { Viewer } from '../model/visibility.js';
import { own } from '../util/text.js';
import type { Identity } from './provider.js';
import { ADMINISTRATOR, builtInRole, isSystemPermission, type Permission, roleName } from './roles.js';
import { allows, denies, type Endpoint, type FileRoles } from './roles-file.js';

export function isAdministrator({ roles }: Pick<Identity, 'roles'>): boolean {
  return roles.some((role) => roleName(role) === ADMINISTRATOR);
}

/** What one user may do in one tenant. */
export class Rights {
  readonly administrator: boolean;
  /** Whether they belong to the tenant. */
  readonly member: boolean;
  private readonly ownRoles: string[];
  /** Empty for one who is no member. */
  private readonly tenantRoles: string[];

  constructor(
    readonly identity: Identity,
    tenant: string,
    private readonly fileRoles: FileRoles,
  ) {
    this.ownRoles = identity.roles.map(roleName);
    this.administrator = isAdministrator(identity);
    const given = own(identity.tenants, tenant)?.map(roleName);
    this.member = this.administrator || given !== undefined;
    const replaced = given?.some((role) => role !== 'code_runner');
    const carried = this.ownRoles.filter((role) => !(replaced && builtInRole(role)?.yields));
    this.tenantRoles = this.member ? [...(given ?? []), ...carried] : [];
  }

  /** `username` is the name under which they own things. Undefined for an administrator, who sees everything. */
  viewerNamed(username: string): Viewer | undefined {
    if (this.administrator) return undefined;
    const seesUngrouped = this.tenantRoles.some((name) => {
      const role = builtInRole(name);
      return role ? role.permissions.includes('view') && role.groups !== 'only' : this.fileRoles.has(name);
    });
    return { username, groups: this.groups, seesUngrouped };
  }

  /** In lower case. */
  get groups(): string[] {
    return [...new Set(this.identity.groups.map((group) => group.toLowerCase()))];
  }

  /** The authorization groups of what they create, unless they name others. */
  get defaultGroups(): string[] {
    return this.tenantRoles.some((role) => builtInRole(role)?.groups) ? this.groups : [];
  }

  /** Whether some role gives the permission, by itself or by an `allow` for this endpoint. */
  grants(permission: Permission, endpoint?: Endpoint): boolean {
    const everywhere = permission === 'account' ? Object.values(this.identity.tenants).flat().map(roleName) : [];
    return [...(isSystemPermission(permission) ? this.ownRoles : this.tenantRoles), ...everywhere].some((name) => {
      const inFile = this.fileRoles.get(name);
      if (builtInRole(name)?.permissions.includes(permission)) return true;
      if (permission === 'run_code') return inFile?.runsCode;
      return inFile && endpoint && allows(inFile, endpoint, permission);
    });
  }

  /** The role that denies the endpoint, if one does. A user's own roles deny everywhere. */
  deniedBy(endpoint: Endpoint): string | undefined {
    return [...this.ownRoles, ...this.tenantRoles].find((name) => {
      const role = this.fileRoles.get(name);
      return role && denies(role, endpoint);
    });
  }
}
