import type * as z from 'zod';
import type { EventResource } from '../api/resources.js';
import type { documentSchema } from '../model/deployment-spec.js';
import type { groupsFileSchema } from '../model/group-spec.js';

/* What goes to the API is spelled as the API spells it. */

export interface ClientOptions {
  /** Default: `http://127.0.0.1:8100`. */
  url?: string;
  /** It goes before `username` and `password`. */
  token?: string;
  /** Default: `admin`. */
  username?: string;
  password?: string;
  tenant?: string;
  /** PEM certificates to trust in place of the system's. */
  ca?: string;
  /** Accept any certificate, where `ca` is not given. */
  insecure?: boolean;
  /** Seconds for each request. Default: 60, and 300 for archives. */
  timeout?: number;
}

/** A list repeats its key. */
export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

export interface VersionOptions {
  /**
   * Go on only if it still has this `etag`, or one of these. Else the error is a `precondition_failed_error`.
   * The quotes may be left out.
   */
  if_match?: string | readonly string[];
}

export interface RequestOptions extends VersionOptions {
  query?: Query;
  json?: unknown;
  yaml?: string;
  archive?: Uint8Array;
  signal?: AbortSignal;
}

/** Seconds, or text such as `20s` or `1h30m`. */
export type Duration = number | string;
export type DocumentInput = z.input<typeof documentSchema>;
export type GroupsInput = z.input<typeof groupsFileSchema>;

export interface ApplyOptions extends VersionOptions {
  /** The name that errors carry. */
  file?: string;
  /** The folder on the server that the document's commands run in. */
  base_dir?: string;
  /** Watch the targets and write nothing, until `takeOver`. */
  shadow?: boolean;
  visibility?: 'tenant' | 'private';
  auth_groups?: readonly string[];
}

export interface WaitOptions {
  /** Given each of the execution's events once, in order. */
  onEvent?(event: EventResource): void;
  /** Ends the wait, and not the execution. */
  signal?: AbortSignal;
}

export interface DeleteOptions extends WaitOptions, VersionOptions {
  /** Go on when an instance cannot be removed. */
  force?: boolean;
}

export interface SetInstancesOptions {
  /** Pins the count for this long. */
  for?: Duration;
  reason?: string;
  /** Instances to remove first. */
  remove?: readonly string[];
}

export interface PauseOptions {
  /** Default: every node. */
  node?: string;
  only?: 'in' | 'out';
  for?: Duration;
  reason?: string;
}

export interface ExecutionOptions {
  parameters?: Record<string, unknown>;
  /** Wait behind a running execution, where it would be refused. */
  queue?: boolean;
  dry_run?: boolean;
  allow_custom_parameters?: boolean;
}

export interface HistoryOptions {
  node_id?: string;
  instance_id?: string;
  metric?: string | readonly string[];
  /** Epoch seconds, ISO 8601, or a time ago such as `-1h`. Default: the last hour. */
  from?: number | string;
  to?: number | string;
  /** Averages into one point for each step. */
  step?: Duration;
}

export interface ProtectOptions {
  /** Seconds, or text such as `2h`. Default: until it is lifted, or an hour where an instance protects itself. */
  for?: number | string;
  reason?: string;
  /** For an instance that no target lists. */
  node?: string;
}
