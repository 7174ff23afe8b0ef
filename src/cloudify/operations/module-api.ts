import type { Json, JsonObject } from '../../util/json.js';

/** An instance, as a bound operation sees it. */
export interface OperationSubject {
  node: string;
  instance: string;
  /** With their functions evaluated. Reading one that cannot be evaluated throws. */
  readonly properties: Readonly<JsonObject>;
  /** Change them in place. They are stored by `save`, and when the function ends, even with an error. */
  readonly runtimeProperties: JsonObject;
  hostIp(): string | null;
}

/** Whose operation it is; for a relationship's, `source` and `target` too. */
export interface OperationModuleContext extends OperationSubject {
  /** Such as `cloudify.interfaces.lifecycle.create`. */
  operation: string;
  /** As the blueprint spells it, such as `openstack.nova_plugin.server.create`. */
  mapping: string;
  deployment: string;
  executionId: string;
  /** The same for every attempt at this operation in this execution. */
  idempotencyKey: string;
  /** Counts from 1. */
  attempt: number;
  inputs: JsonObject;
  source: OperationSubject | undefined;
  target: OperationSubject | undefined;
  log(message: string, level?: 'debug' | 'info' | 'warning' | 'error'): void;
  /** Stores the runtime properties now. */
  save(): void;
  /** The text of a file in the blueprint's folder. With `variables`, it is rendered as a template. */
  resource(path: string, variables?: JsonObject): string;
  /** Ends the attempt and asks for another, after so many seconds. */
  retry(message: string, after?: number): never;
  /** Fails the operation with no retry. Any other error is retried. */
  abort(message: string): never;
}

/** What it returns is the operation's result. */
export type OperationModule = (context: OperationModuleContext) => Promise<Json | undefined> | Promise<void>;
