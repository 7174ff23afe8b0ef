import type { InstanceGraph } from '../model/instance-graph.js';
import { LIMITS } from '../model/limits.js';
import type { InstanceRecord } from '../model/records.js';
import { TidemarkError } from '../util/errors.js';
import { asText, isJsonObject, type Json, type JsonObject, jsonIn } from '../util/json.js';
import { own, quote } from '../util/text.js';
import { pacer } from '../util/turns.js';

/* The intrinsic functions that wait for run time. The blueprint's reader has resolved the others. */

export interface FunctionScope {
  graph: InstanceGraph;
  self?: InstanceRecord;
  source?: InstanceRecord;
  target?: InstanceRecord;
  /** Throws where there is no such secret. */
  secret(key: string): Promise<string>;
}

/** Text counts against the limit on values, at this many characters to a value. */
export const CHARACTERS_PER_VALUE = 32;
/** What one call of a function counts as. */
const VALUES_PER_CALL = 200;

/** One evaluation: the attributes being resolved, to detect a cycle, and how many more values it may produce. */
interface Walk {
  trail: readonly string[];
  budget: { values: number };
}

const ROLES = { SELF: 'self', SOURCE: 'source', TARGET: 'target' } as const;

function fail(message: string): never {
  throw new TidemarkError('functions_evaluation_error', message);
}

/** Limits the result's size. A chain of properties that each name the next twice would double it at every step. */
function spend({ budget }: Walk, values: number): void {
  budget.values -= values;
  if (budget.values < 0) fail(`with its functions expanded, a value passes the limit of ${LIMITS.yamlValues} values`);
}

/** Each value's length as text. It is cached, since many functions may name one large property, which never changes. */
const lengths = new WeakMap<object, number>();

function counted(value: Json, walk: Walk): Json {
  const isObject = typeof value === 'object' && value !== null;
  const length = (isObject && lengths.get(value)) || asText(value).length;
  if (isObject) lengths.set(value, length);
  spend(walk, length / CHARACTERS_PER_VALUE);
  return value;
}

/** With several instances, the one that the caller is related to, or else shares a scaling group with. */
function instanceNamed(name: string, scope: FunctionScope): InstanceRecord {
  const role = own(ROLES, name);
  if (role) return scope[role] ?? fail(`get_attribute: ${name} means nothing here`);
  const { graph } = scope;
  const callers = [scope.self, scope.source, scope.target].filter((caller) => caller !== undefined);
  const ofNode = (instances: InstanceRecord[]): InstanceRecord[] => instances.filter(({ node }) => node === name);
  const searches = [
    () => graph.instancesOf(name),
    () => ofNode(callers),
    ...callers.map((caller) => () => ofNode(graph.links(caller).map(({ target }) => target))),
    ...callers.map((caller) => () => ofNode(graph.lineage(caller))),
    ...callers.map((caller) => () => graph.peers(caller, name)),
  ];
  for (const search of searches) {
    const found = new Map(search().map((instance) => [instance.instance, instance]));
    if (found.size === 1) return [...found.values()][0] as InstanceRecord;
  }
  return fail(
    `get_attribute: node ${quote(name)} has ${graph.instancesOf(name).length} instances, and no relationship or scaling group picks one`,
  );
}

export function step(value: Json | undefined, key: Json): Json | undefined {
  if (Array.isArray(value)) return typeof key === 'number' ? value.at(key) : undefined;
  return isJsonObject(value) ? own(value, String(key)) : undefined;
}

async function getAttribute(args: Json, scope: FunctionScope, walk: Walk): Promise<Json> {
  const [name, first, ...rest] = Array.isArray(args) ? args : [];
  if (typeof name !== 'string' || first === undefined) return fail('get_attribute takes a node and a path');
  const { graph } = scope;
  const found = instanceNamed(name, scope);
  const instance = graph.instance(found.instance) ?? found;
  // What a script stored is data. A function in it is never run, or a script could read any secret.
  const stored = [first, ...rest].reduce<Json | undefined>(step, instance.properties);
  if (stored !== undefined && stored !== null) return counted(stored, walk);
  if (rest.length === 0 && first === 'node_instance_id') return instance.instance;
  if (rest.length === 0 && first === 'node_instance_index') return instance.ordinal;

  const place = [instance.instance, first, ...rest].join('.');
  const { trail } = walk;
  if (trail.length > LIMITS.yamlDepth) return fail(`get_attribute passes the limit of ${LIMITS.yamlDepth} levels`);
  if (trail.includes(place)) return fail(`get_attribute goes round in a circle: ${[...trail, place].join(' -> ')}`);
  let value = step(graph.template(instance.node)?.properties, first);
  for (; rest.length > 0 && !callOf(value); rest.shift()) value = step(value, rest[0] as Json);
  const itsScope = { graph, secret: scope.secret, self: instance };
  const resolved = await resolve(value ?? null, itsScope, { ...walk, trail: [...trail, place] });
  return rest.reduce<Json | undefined>(step, resolved) ?? null;
}

/** With keys after its name, the secret is JSON. No message here holds any of its value. */
async function getSecret(args: Json, scope: FunctionScope): Promise<Json> {
  const [name, ...keys] = Array.isArray(args) ? args : [args];
  if (typeof name !== 'string' && typeof name !== 'number') return fail("get_secret takes a secret's name");
  const text = await scope.secret(String(name));
  if (keys.length === 0) return text;
  const parsed = jsonIn(text) as Json | undefined;
  if (parsed === undefined) fail(`get_secret: secret ${quote(String(name))} is not JSON, so it has no keys`);
  const found = keys.reduce<Json | undefined>(step, parsed);
  return found === undefined
    ? fail(`get_secret: secret ${quote(String(name))} has no ${quote(keys.join('.'))}`)
    : found;
}

/** A function is a mapping with its name as the only key. */
function callOf(value: Json | undefined): [name: string, args: Json] | undefined {
  if (!isJsonObject(value)) return undefined;
  const name = ['get_attribute', 'get_secret', 'concat'].find((each) => Object.hasOwn(value, each));
  return name && Object.keys(value).length === 1 ? [name, value[name] as Json] : undefined;
}

async function resolve(value: Json, scope: FunctionScope, walk: Walk): Promise<Json> {
  spend(walk, 1);
  if (typeof value !== 'object' || value === null) return counted(value, walk);
  if (Array.isArray(value)) return Promise.all(value.map((item) => resolve(item, scope, walk)));
  const call = callOf(value);
  if (!call) {
    const entries = Object.entries(value).map(async ([key, item]) => [
      counted(key, walk),
      await resolve(item, scope, walk),
    ]);
    return Object.fromEntries(await Promise.all(entries));
  }
  spend(walk, VALUES_PER_CALL);
  const args = await resolve(call[1], scope, walk);
  if (call[0] === 'get_attribute') return getAttribute(args, scope, walk);
  if (call[0] === 'get_secret') return counted(await getSecret(args, scope), walk);
  return Array.isArray(args) ? args.map(concatText).join('') : fail('concat takes a list');
}

/** As Python prints it, which is what Cloudify joins. */
export function concatText(part: Json): string {
  if (part === null) return 'None';
  return typeof part === 'boolean' ? (part ? 'True' : 'False') : asText(part);
}

export function evaluate(value: Json, scope: FunctionScope): Promise<Json> {
  return resolve(value, scope, { trail: [], budget: { values: LIMITS.yamlValues } });
}

/** Evaluates each value by itself, so that a mapping whose only key is `concat` is not taken for the function. */
export async function evaluateEach(values: JsonObject, scope: FunctionScope): Promise<JsonObject> {
  const pace = pacer();
  const entries: [string, Json][] = [];
  for (const [key, value] of Object.entries(values)) {
    entries.push([key, await evaluate(value, scope)]);
    await pace();
  }
  return Object.fromEntries(entries);
}
