import type { Context } from 'koa';
import type * as z from 'zod';
import type { AuditLog } from '../access/audit.js';
import type { Authenticator } from '../access/authenticator.js';
import type { Authority } from '../access/authority.js';
import type { Principal, UserPrincipal } from '../access/chain.js';
import type { Authorizer, TokenGenerator } from '../access/provider.js';
import type { Rights } from '../access/rights.js';
import type { Permission } from '../access/roles.js';
import type { FileRoles } from '../access/roles-file.js';
import type { Answers } from '../cluster/messenger.js';
import type { DriverFactory } from '../drivers/drivers.js';
import type { History } from '../history/history.js';
import type { Intake } from '../ingest/intake.js';
import type { DeploymentRef } from '../model/sample.js';
import type { Viewer } from '../model/visibility.js';
import type { OutboundPolicy } from '../net/outbound.js';
import type { Catalog } from '../store/catalog.js';
import type { Secrets } from '../store/secrets.js';
import type { Store } from '../store/store.js';
import type { Runtime } from '../telemetry/runtime.js';

export interface ServiceStatus {
  name: string;
  /** Such as `sqlite`. */
  backend: string;
  healthy: boolean;
  /** Whether scaling stops without it. */
  essential: boolean;
  detail?: string;
}

export interface Security {
  authenticator: Authenticator;
  authority: Authority;
  audit: AuditLog;
  fileRoles(): FileRoles;
  authorizer: Authorizer | undefined;
  tokenGenerator: TokenGenerator | undefined;
  /** Whether a client's address is the last one in X-Forwarded-For. */
  behindProxy: boolean;
}

/** What every process's routes are given, a worker's too. */
export interface BaseServices extends Runtime, Security {
  store: Store;
  health(): Promise<ServiceStatus[]>;
  prometheusText(): Promise<Iterable<string>>;
}

export interface Services extends BaseServices, Answers {
  drivers: DriverFactory;
  history: History;
  intake: Intake;
  secrets: Secrets;
  outbound: OutboundPolicy;
  /** For files that a request needs for a moment. */
  scratchFolder: string;
  /** Resolves once samples are matched against every change that this server has answered. */
  catchUp(): Promise<void>;
  catalog: Pick<Catalog, 'all' | 'current'>;
  readLog(ref: DeploymentRef & { instance: string }): string;
  deleteLogs(ref: DeploymentRef): Promise<void>;
}

export interface Caller {
  /** Undefined on an open route. */
  principal: Principal | undefined;
  /** The user's name, for the record. */
  by: string;
  tenant: string;
  /** Undefined for an agent. */
  rights: Rights | undefined;
  /** Undefined where nothing is hidden from them. */
  viewer: Viewer | undefined;
  /** Set for a list that is asked for with `_all_tenants`: the caller, in each tenant that lets them read it. */
  everywhere?: Caller[];
  /** For what a request needs beyond its route's permission. */
  may(permission: Permission): boolean;
  demand(permission: Permission, why?: string): void;
}

export interface Call<Given = Services> extends Caller {
  http: Context;
  services: Given;
  /** The version of the API that was asked for, such as 2.1. */
  version: number;
  /** A parameter of the path. */
  param(name: string): string;
  /** The deployment that the path's `:deployment` names. */
  deployment(): DeploymentRef;
}

/** permissions.ts says what each one needs, and declare.ts ties a handler to its schemas. */
export interface Route<Given = Services> {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  path: string;
  summary?: string;
  query?: z.ZodObject;
  /** A JSON body. */
  body?: z.ZodType;
  /** By media type, the bodies that the handler parses for itself. Null is plain text or bytes. */
  takes?: Record<string, z.ZodType | null>;
  /** JSON, or a media type, or null for no content. */
  reply?: z.ZodType | string | null;
  /** Those that it gives with `reply`; of several, the handler sets one. Default: 200, or 204 for no content. */
  statuses?: number[];
  /** Whether the reply holds a secret, and so must not be cached. */
  secret?: boolean;
  /** Whether the reply's `etag` is also sent as the ETag header. */
  tagged?: boolean;
  /** Whether its handler honours If-Match and If-None-Match. */
  conditional?: boolean;
  /** Whether `_include` picks the reply's fields. */
  include?: boolean;
  /** What a list is filtered and sorted by, and the names of its text search. */
  list?: { fields: string[]; searches: string[] };
  /** What it returns is the reply's body, with status 200 unless it sets another. */
  handle(call: Call<Given>): unknown;
}

export const LATEST_VERSION = 3.1;
/** A route under this prefix is served under each version's. */
export const API = `/api/v${LATEST_VERSION}`;

/** For a route that no agent reaches. */
export function userOf({ principal }: Caller): UserPrincipal {
  return principal as UserPrincipal;
}
