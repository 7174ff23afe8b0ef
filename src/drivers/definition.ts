import type * as z from 'zod';
import type { Conflict, NodeLimits } from '../model/driver-parts.js';
import type { Notes } from '../model/notes.js';
import type { DeploymentRecord } from '../model/records.js';
import type { Revealed } from '../model/secret-text.js';
import type { Clock } from '../util/clock.js';
import type { CountCode, InstanceCode, OperationName } from './driver.js';
import type { Host } from './launch.js';

/*
 * All that the rest of Tidemark knows of a driver. A `spec` still holds references in place of its secrets.
 * The published types of a document lead here, so whatever names the server's own types is left out of them.
 */

/** @internal */
export interface DriverContext {
  deployment: DeploymentRecord;
  host: Host;
  clock: Clock;
  /** Checks the author's rights now, and gives the spec with its secrets. For what an `alwaysAllowed` operation runs. */
  authorize(): Promise<unknown>;
}

type AnySchema = z.ZodType<{ type: string }>;

/** @internal A method's type, so that definitions with different schemas fit in one list. */
type Opener<Schema extends AnySchema, Code> = {
  open(spec: Revealed<z.output<Schema>>, context: DriverContext): Code;
}['open'];

interface Definition<Schema extends AnySchema> {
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
  /** @internal Settings that contradict each other or the node's. Paths begin at the node. */
  conflicts?(spec: z.output<Schema>, node: NodeLimits): Conflict[];
  /** Where it works from one machine only, the refusal for a server that has other replicas or workers. */
  tiedToMachine?(spec: z.output<Schema>): string | undefined;
}

export interface CountDefinition<Schema extends AnySchema = AnySchema> extends Definition<Schema> {
  scales: 'count';
  /** The key that says where the status is read, if that is apart from `address`. */
  statusKey?: string;
  /** Whether the target can be made to replace an instance that it lists. Its code then has `markUnhealthy`. */
  heals?: boolean;
  /** Whether the target cannot be told which instances go, and removes those whose names end in the highest numbers. */
  removesHighest?(spec: z.output<Schema>): boolean;
  /** With `statusInterval`, its code has `read`. CountDriver explains the others. */
  calls(spec: z.output<Schema>): { emptiesOnDelete: boolean; atomic?: boolean; statusInterval?: number };
  /** @internal Called on first use. What it gives is called for each call, with the secrets as they then are. */
  load(): Promise<Opener<Schema, CountCode>>;
}

export interface InstanceDefinition<Schema extends AnySchema = AnySchema> extends Definition<Schema> {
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
  /** Seconds for which an instance may take to stop. An execution that stops one gets them on top of its timeout. */
  stopTime?(spec: z.output<Schema>): number;
  /** @internal Operations that need neither the permission nor the secrets. */
  alwaysAllowed?: readonly OperationName[];
  /** @internal With `watchInterval`, its code has `faults`. */
  calls(spec: z.output<Schema>): { operations: readonly OperationName[]; watchInterval?: number };
  /** @internal As for a count driver. */
  load(): Promise<Opener<Schema, InstanceCode>>;
}

export type DriverDefinition = CountDefinition | InstanceDefinition;
