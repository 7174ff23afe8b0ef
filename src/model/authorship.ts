import { createHash } from 'node:crypto';
import { isJsonObject } from '../util/json.js';
import { declarationsOf, hasOneAuthor } from './blueprint-spec.js';
import { type DeploymentSpec, type NodeSpec, templateOf } from './deployment-spec.js';
import type { ReceiverSpec } from './notification-spec.js';
import { codeIn, powerOf } from './running-code.js';
import { secretKeysIn } from './secret-text.js';
import { instanceSourcesOf, type SourceUse, sourcesOf } from './source-spec.js';

/*
 * A deployment's parts act with the rights of their authors. A part is a driver, a node's polls, an address to notify, or
 * a whole blueprint. It is named by its content, so that an execution that still holds an earlier version of a node
 * never acts with the rights of whoever wrote the next.
 */

export interface Part {
  id: string;
  /** Those that it names in so many words. */
  secrets: string[];
  /** Whether it needs `run_code`. */
  code: boolean;
}

/** All of a blueprint. A document has it too, with nothing in it, so that every deployment has some author. */
export const WHOLE = 'deployment';

const pollParts = new WeakMap<NodeSpec, Part>();

function part(content: unknown, code: boolean): Part {
  const sorted = (_key: string, value: unknown): unknown => {
    if (!isJsonObject(value)) return value;
    const keys = Object.keys(value).sort();
    return Object.fromEntries(keys.map((key) => [key, value[key]]));
  };
  const secrets = secretKeysIn(content);
  const id =
    code || secrets.length > 0 ? createHash('sha256').update(JSON.stringify(content, sorted)).digest('base64url') : '';
  return { id, secrets, code };
}

export function driverPart(driver: NodeSpec['driver']): Part {
  return part(driver, powerOf(driver) !== undefined);
}

/** Whatever names a secret in a node, beside its driver. */
export function pollsPart(spec: NodeSpec): Part {
  let found = pollParts.get(spec);
  if (!found) {
    const polls = Object.entries(spec).filter(([key, value]) => key !== 'driver' && secretKeysIn(value).length > 0);
    found = part(Object.fromEntries(polls), false);
    pollParts.set(spec, found);
  }
  return found;
}

/** For a source that needs `run_code`. Its secrets belong to the node's polls. */
export function sourcePart({ spec }: SourceUse): Part {
  return { ...part({ source: spec }, true), secrets: [] };
}

export function receiverPart({ url, headers }: Pick<ReceiverSpec, 'url' | 'headers'>): Part {
  return part({ url, headers }, false);
}

/** The `operation_kwargs` that an execution was given. */
export function kwargsPart(executionId: string): string {
  return `execution ${executionId}`;
}

/**
 * Those that read a secret or need `run_code`. Equal ones may repeat.
 * @param nodes Default: the document's. The stored ones also hold those that it has dropped.
 */
export function* partsOf(spec: DeploymentSpec, nodes: NodeSpec[] = Object.values(spec.nodes)): Generator<Part> {
  const { groups, notifications = [] } = spec;
  const secrets = hasOneAuthor(spec) ? secretKeysIn([spec.nodes, groups, declarationsOf(spec).outputs]) : [];
  yield { id: WHOLE, secrets, code: hasOneAuthor(spec) && codeIn(spec) !== undefined };
  for (const node of nodes) {
    const parts = templateOf(node) ? [pollsPart(node)] : [pollsPart(node), driverPart(node.driver)];
    yield* parts.filter(({ id }) => id);
    for (const use of sourcesOf(node)) if (use.source?.power(use.spec)) yield sourcePart(use);
  }
  yield* notifications.map(receiverPart).filter(({ id }) => id);
}

/** The secrets that go to an address which is made of an instance's runtime properties. */
export function secretsSentByProperties(node: NodeSpec): string[] {
  const isFilled = (url: unknown): boolean => typeof url !== 'string' || url.includes('{');
  const polls = instanceSourcesOf(node).filter(({ source, spec }) => source.addresses(spec).some(isFilled));
  return secretKeysIn(polls.map(({ spec }) => spec));
}
