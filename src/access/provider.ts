/** Who someone is, as the provider that knows them says. */
export interface Identity {
  username: string;
  /** These count in each of `tenants` that names no roles of its own, and some, such as `administrator`, everywhere. */
  roles: string[];
  /** Authorization groups. */
  groups: string[];
  /** The tenants that they belong to, each with their roles there. */
  tenants: Record<string, string[]>;
  /** The DNs of their groups in a directory, which a user group's `ldap_group_dn` may name. */
  directoryGroups?: string[];
}

export interface KnownUser {
  identity: Identity;
  /** Changes whenever the password does. While it stays the same, a password that matched is not checked again. */
  passwordStamp: string;
}

/**
 * One link of the authentication chain. Undefined means "not by me", and the next is asked.
 * It throws only where it cannot tell, as when a directory is down. No message may hold a password.
 */
export interface Provider {
  /** Unique in the chain. It is in the audit log, and a token remembers it. */
  name: string;
  verifyPassword?(username: string, password: string): Promise<Identity | undefined>;
  /** For tokens that Tidemark did not make. */
  verifyToken?(token: string): Promise<Identity | undefined>;
  /**
   * Cheap, and asked every few seconds. Without it, a token keeps the identity that its user had when it was
   * made, and a password is checked again each minute.
   */
  lookup?(username: string): Promise<KnownUser | undefined>;
  /** For one without `lookup` that can still find a user by name, at some cost. It is asked about authors each minute. */
  describe?(username: string): Promise<Identity | undefined>;
  /** What is wrong with it at the moment, for `status`. */
  fault?(): string | undefined;
}

/** Takes the place of Tidemark's own for a user's token. Some provider's `verifyToken` must know what it makes. */
export interface TokenGenerator {
  generate(identity: Identity, lifetime: number): Promise<string> | string;
}

interface AccessRequest {
  identity: Identity;
  tenant: string;
  method: string;
  /** Decoded, and with `/api` in place of any version's prefix. */
  path: string;
  permission: string;
}

/** False denies, true allows what no role denies, and undefined leaves it to the roles. */
export interface Authorizer {
  authorize(request: AccessRequest): Promise<boolean | undefined> | boolean | undefined;
}
