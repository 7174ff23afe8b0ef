import type * as z from 'zod';
import type { Notes } from '../model/notes.js';
import type { DeploymentRecord } from '../model/records.js';
import type { Revealed } from '../model/secret-text.js';
import type { Clock } from '../util/clock.js';
import type { CountCode, InstanceCode, OperationName } from './driver.js';
import type { Host } from './launch.js';

/* All that the rest of Tidemark knows of a driver. A `spec` still holds references in place of its secrets. */

export interface DriverContext {
  deployment: DeploymentRecord;
  host: Host;
  clock: Clock;
}

type AnySchema = z.ZodType<{ type: string }>;

interface Definition<Schema extends AnySchema, Code> {
  type: string;
  /** Its keys in a document. Those made with `orSecret` take secrets. */
  schema: Schema;
  /** A description of each key: its own under its type, and a nested mapping's under that mapping's key. */
  notes: Notes;
  /** What `tidemark init` writes under `driver:`. */
  starter: string;
  /** The keys whose text a diff may show. All other text is hidden. */
  shown?: readonly string[];
  /** Says what it does with the server's own powers, for which its author needs `run_code`. Undefined for nothing. */
  power(spec: z.output<Schema>): string | undefined;
  /** The settings that say which target it reaches. Credentials, headers and timeouts only say how. */
  address?(spec: z.output<Schema>): Record<string, unknown>;
  /** Where it works from one machine only, the refusal for a server that has other replicas or workers. */
  tiedToMachine?(spec: z.output<Schema>): string | undefined;
  /** Called once, on first use. What it gives is called before each operation, with the secrets as they then are. */
  load(): Promise<(spec: Revealed<z.output<Schema>>, context: DriverContext) => Code>;
}

export interface CountDefinition<Schema extends AnySchema = AnySchema> extends Definition<Schema, CountCode> {
  scales: 'count';
  /** Where the status is read, if that is apart from `address`. */
  statusAddress?(spec: z.output<Schema>): unknown;
  /** With `statusInterval`, its code has `read`. CountDriver explains the others. */
  calls(spec: z.output<Schema>): { emptiesOnDelete: boolean; atomic?: boolean; statusInterval?: number };
}

export interface InstanceDefinition<Schema extends AnySchema = AnySchema> extends Definition<Schema, InstanceCode> {
  scales: 'instances';
  /** What to call another `address`, to which an installed node cannot move. Default: "another target". */
  elsewhere?: string;
  /**
   * Its instances are processes of this server, which nothing else could find. The supervisor keeps them running through
   * its code's `check`, they have logs, and no second server may use the database.
   */
  supervised?: boolean;
  /** Its operations outlive a worker. One that is refused still runs, with an aborted signal, to end what is left. */
  detached?: boolean;
  /** Operations that need neither the permission nor the secrets. */
  alwaysAllowed?: readonly OperationName[];
  /** With `watchInterval`, its code has `faults`. */
  calls(spec: z.output<Schema>): { operations: readonly OperationName[]; watchInterval?: number };
}

export type DriverDefinition = CountDefinition | InstanceDefinition;
