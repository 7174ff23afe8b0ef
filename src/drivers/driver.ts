import type { Incident } from '../model/incidents.js';
import type { NodeState } from '../model/node-state.js';
import type { DeploymentRecord, InstanceRecord, Properties } from '../model/records.js';
import type { NodeRef } from '../model/sample.js';
import { type Reply, retryAfter } from '../net/request.js';
import { messageOf, TidemarkError } from '../util/errors.js';

/** Trying again cannot help. Any other error from a driver is retried. */
export class FatalDriverError extends Error {}

/** What a driver's error may tell of the call that failed, as properties of the error. */
export interface CallFacts {
  /** The call is known to have changed nothing. Without this, its outcome is unknown. */
  unchanged?: boolean;
  /** Seconds for which the target asks to be left alone. */
  retryAfter?: number;
}

export function withFacts<E extends Error>(error: E, facts: CallFacts): E {
  return Object.assign(error, facts);
}

export function factsOf(error: unknown): CallFacts {
  return error instanceof Error ? (error as CallFacts) : {};
}

/** Whether the answer says that the request was not acted on. A 302 or 303 often follows a POST that was. */
export function isRefusal({ status }: Reply): boolean {
  return (status >= 400 && status < 500 && status !== 408) || [301, 307, 308].includes(status);
}

const LONGEST_RETRY_AFTER = 600;

/** The wait that a 429 or a 5xx asks for, up to 10 minutes. */
export function waitAskedBy(reply: Reply, now: number): number | undefined {
  const asked = reply.status === 429 || reply.status >= 500 ? retryAfter(reply, now) : undefined;
  return asked === undefined ? undefined : Math.min(asked, LONGEST_RETRY_AFTER);
}

/** Whether it failed at the name, the connection or the certificate, and so before any of the request was sent. */
function wasNeverSent(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.every(wasNeverSent);
  const { syscall, code = '' } = (error ?? {}) as NodeJS.ErrnoException;
  return syscall === 'connect' || syscall === 'getaddrinfo' || /CERT|^UNABLE_TO_VERIFY|^ERR_INVALID_URL$/.test(code);
}

/** Why a request to a target got no answer. An address that the outbound policy refuses will stay refused. */
export function unanswered(where: string, error: unknown): Error {
  const refused = error instanceof TidemarkError;
  const failure = new (refused ? FatalDriverError : Error)(`${where}: ${messageOf(error)}`);
  return withFacts(failure, { unchanged: refused || wasNeverSent(error) });
}

/** The target has another count than the change expected, so nothing was written. */
export class CountDiffers extends Error {
  constructor(readonly found: number) {
    super(`the target has a count of ${found}`);
  }
}

/** The operation itself asks for another go. */
export class RetryRequested extends Error {
  /** @param after Seconds to wait first, in place of the retry interval. */
  constructor(
    message: string,
    readonly after?: number,
  ) {
    super(message);
  }
}

/** The worker is letting go of the execution, which will be resumed. What is under way must be left running. */
export class Interrupted extends Error {}

export type OperationName = 'create' | 'configure' | 'start' | 'stop' | 'delete';

export interface OperationContext {
  deployment: DeploymentRecord;
  instance: InstanceRecord;
  /** Absent where a process is being replaced outside any execution. */
  executionId: string | undefined;
  /** Counts from 1. An attempt that a crash cut short is resumed under the same number. */
  attempt: number;
  /** It may have aborted already: the operation then stops what an earlier worker left running, and throws. */
  signal: AbortSignal;
  /** Stores properties at once. It throws where the instance is no longer the caller's to change. */
  remember(properties: Properties): Promise<void>;
  /** A token that can only push samples to this deployment, and ends with the instance. */
  pushToken(): Promise<string>;
  /** Records a command's output among the execution's events. */
  output(text: string): Promise<void>;
  /** Records what went wrong without failing the operation. Secrets in it are masked. */
  report(incident: Incident): Promise<void>;
  /** Set for a `stop` whose failure leaves the instance in service. Any other must go on past a hook that fails. */
  mayRefuse?: boolean;
  /** For a `stop` by the supervisor, what its check found. */
  fault?: string;
}

/** Running it again after a crash must not do its work twice. */
export type Operation = (context: OperationContext) => Promise<void>;

/** What the supervisor remembers of an instance between checks. */
export interface Checks {
  checkAt: number;
  failedChecks: number;
}

/** What a definition loads. */
export interface InstanceCode {
  operations: Partial<Record<OperationName, Operation>>;
  /**
   * The cause for each instance that has died, by name.
   * @param moved Is told the new properties of one that is sound, and has another address than on record.
   */
  faults?(
    instances: readonly InstanceRecord[],
    signal: AbortSignal,
    moved?: (instance: InstanceRecord, properties: Properties) => Promise<void>,
  ): Promise<Map<string, string>>;
  /** Says what is wrong with a supervised instance, if anything. It gets no secrets. */
  check?(instance: InstanceRecord, checks: Checks): Promise<string | undefined>;
}

export interface InstanceDriver extends Omit<InstanceCode, 'faults'> {
  kind: 'instances';
  /** Present where the target can say which instances have died. */
  watch?: Required<Pick<InstanceCode, 'faults'>> & { interval: number };
}

export interface CountChange extends NodeRef {
  from: number;
  to: number;
  /** Set where the change holds only if the target still has this count. */
  expected?: number;
  executionId: string;
  /** Higher for each later change, so a target can refuse one that arrives late. */
  sequence: number;
  /** Present on a scale-in where it matters which instances go. */
  choice?: InstanceChoice;
}

export interface InstanceChoice {
  /** Those that should go, the most dispensable first. Places in the count that have no instance are not named. */
  remove: string[];
  /** Those that must stay. A driver that cannot see to that should fail, and change nothing. */
  keep: string[];
  /** Records that the choice could not be passed on, and the count is set all the same. */
  warn(message: string): Promise<void>;
}

export interface TargetStatus extends Pick<NodeState, 'protected' | 'addresses'> {
  count: number;
  /** Set where the target has that count and is set to another, so that setting the same count is not needless. */
  unsettled?: boolean;
  ready: string[] | undefined;
  /** Those that have been ready, still exist, and are not ready now. */
  unready?: string[];
  /** Those that exist and are not ready, where the target cannot say whether they ever were. */
  notReady?: string[];
  /** Those that have left the count and are not gone yet. */
  draining?: string[];
  /** Why the instances could not be listed. The count holds all the same. */
  listFailure?: Error;
  /** The counts that the target itself allows. */
  bounds?: { min: number; max: number };
  /** What `status` should show, such as why the target cannot reach its count. */
  warnings?: string[];
}

/** What a definition loads. */
export interface CountCode {
  setCount(change: CountChange, signal: AbortSignal): Promise<void>;
  read?(signal: AbortSignal): Promise<TargetStatus>;
  /** What would keep Tidemark from scaling the target alone, such as another scaler: a sentence each, with what to do. It only reads. */
  obstacles?(signal: AbortSignal): Promise<string[]>;
  /** With `heals` in its definition: has the target count a listed instance as sick. The count stays. */
  markUnhealthy?(instance: string, signal: AbortSignal): Promise<void>;
  /** The rest of a heal, for a target that does not replace a sick instance by itself. */
  replaceUnhealthy?(signal: AbortSignal): Promise<void>;
}

export interface CountDriver extends Omit<CountCode, 'read'> {
  kind: 'count';
  /** Whether uninstalling sets the count to 0, or leaves the target as it is. */
  emptiesOnDelete: boolean;
  /** Whether `setCount` itself compares `expected` as it writes, and throws CountDiffers. */
  atomic?: boolean;
  /** A digest of the target's address, with its secrets as they now are. It asks the target nothing. */
  identify?(): Promise<string>;
  /** Present where the target can say its own count. */
  status: { interval: number; read(signal: AbortSignal): Promise<TargetStatus> } | undefined;
}

export type Driver = InstanceDriver | CountDriver;
