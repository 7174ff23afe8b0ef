import { LIMITS } from '../../model/limits.js';
import type { KeyPath } from '../../util/errors.js';
import type { Json, JsonObject } from '../../util/json.js';
import { own, quote, suggestion } from '../../util/text.js';
import { CHARACTERS_PER_VALUE, concatText, step } from '../intrinsics.js';
import { awaitsInput, callIn, callsIn, UNSUPPORTED_FUNCTIONS } from './calls.js';
import type { Gaps } from './gaps.js';
import { hintFor, type Source } from './imports.js';
import type { Placed, PlacedValues } from './properties.js';
import type { Report } from './report.js';
import type { Template } from './templates.js';

/** What one call counts as, against the limit on values. */
const VALUES_PER_CALL = 5;
const MOST_DEPTH = 4 * LIMITS.yamlDepth;
const ROLES = ['SELF', 'SOURCE', 'TARGET'] as const;

export interface Scope extends Partial<Record<(typeof ROLES)[number], string>> {
  /** What replaces SELF in a `get_attribute` that `get_property` has copied from another node. */
  selfAs?: string;
  /** In a trigger, SELF is the triggering event, which is known only at run time. */
  inTrigger?: boolean;
}

function isKey(part: Json): part is string | number {
  return typeof part === 'string' || typeof part === 'number';
}

/** Resolves `get_input`, `get_property` and `concat`, and checks the functions that wait for run time. */
export class Resolver {
  private readonly trail: string[] = [];
  private depth = 0;

  /** @param inputs A declared input that is not among them leaves its `get_input` in place. */
  constructor(
    private readonly templates: Map<string, Template>,
    private readonly source: Source,
    private readonly inputs: JsonObject,
    private readonly report: Report,
    private readonly gaps: Gaps,
  ) {}

  each(values: PlacedValues, scope: Scope): JsonObject {
    return Object.fromEntries([...values].map(([key, { value, path }]) => [key, this.resolve(value, path, scope)]));
  }

  resolve(value: Json, path: KeyPath, scope: Scope): Json {
    this.report.spend(path, 1 + (typeof value === 'string' ? value.length / CHARACTERS_PER_VALUE : 0));
    if (typeof value !== 'object' || value === null) return value;
    if (++this.depth > MOST_DEPTH)
      this.report.fail(path, `with its functions expanded, it passes the limit of ${MOST_DEPTH} levels`);
    const resolved = this.resolveInside(value, path, scope);
    this.depth--;
    return resolved;
  }

  private resolveInside(value: Json[] | JsonObject, path: KeyPath, scope: Scope): Json {
    if (Array.isArray(value)) return value.map((item, index) => this.resolve(item, [...path, index], scope));
    const call = callIn(value);
    if (!call) {
      const entries = Object.entries(value);
      this.report.spend(path, entries.reduce((sum, [key]) => sum + key.length, 0) / CHARACTERS_PER_VALUE);
      return Object.fromEntries(entries.map(([key, item]) => [key, this.resolve(item, [...path, key], scope)]));
    }
    this.report.spend(path, VALUES_PER_CALL);
    const args = this.resolve(call.args, [...path, call.name], scope);
    if (UNSUPPORTED_FUNCTIONS.includes(call.name)) this.gaps.note('function', call.name, path);
    return this.apply(call.name, args, path, scope) ?? null;
  }

  private apply(name: string, args: Json, path: KeyPath, scope: Scope): Json | undefined {
    if (name === 'get_input') return this.getInput(args, path);
    if (name === 'get_property') return this.getProperty(args, path, scope);
    if (name === 'get_attribute') return this.getAttribute(args, path, scope);
    if (name === 'get_secret' && ![args].flat().every((part) => isKey(part) || callIn(part)))
      return this.report.error(path, "get_secret takes a secret's name");
    if (name !== 'concat' || callIn(args)) return { [name]: args };
    if (!Array.isArray(args)) return this.report.error(path, 'concat takes a list');
    if (!callsIn(args).next().done) return { concat: args };
    const joined = args.map(concatText).join('');
    this.report.spend(path, joined.length / CHARACTERS_PER_VALUE);
    return joined;
  }

  private getInput(args: Json, path: KeyPath): Json | undefined {
    if (awaitsInput(args)) return { get_input: args };
    const keys = [args].flat();
    const [name, ...rest] = keys;
    if (name === undefined || !keys.every(isKey))
      return this.report.error(path, "get_input takes an input's name, or a list of that and keys within it");
    const input = String(name);
    const declared = this.source.sections.inputs;
    if (!own(declared, input)) return this.noSuch('input', input, Object.keys(declared), path);
    const value = own(this.inputs, input);
    if (value === undefined) return { get_input: args };
    const found = this.follow(`input ${input}`, { value, path: ['inputs', input] }, rest, {}, path);
    return found === undefined
      ? this.report.error(path, `input ${quote(input)} has no ${quote(rest.join('.'))}`)
      : found;
  }

  private getProperty(args: Json, path: KeyPath, scope: Scope): Json | undefined {
    const [name, first, ...rest] = Array.isArray(args) ? args : [];
    if (awaitsInput(args) || (scope.inTrigger && name === 'SELF' && rest.length === 0)) return { get_property: args };
    if (typeof name !== 'string' || first === undefined || ![first, ...rest].every(isKey))
      return this.report.error(path, 'get_property takes a list of a node and a property, such as [SELF, port]');
    const node = this.nodeNamed(name, path, scope);
    const template = node === undefined ? undefined : this.templates.get(node);
    if (!template) return undefined;
    const key = String(first);
    const placed = template.properties.get(key);
    const selfAs = name === 'SELF' ? scope.selfAs : name;
    const found = placed && this.follow(`${node}.${key}`, placed, rest, { SELF: node, selfAs }, path);
    if (found !== undefined) return found;
    if (!placed && template.type.properties.has(key)) return null;
    const wanted = [key, ...rest].join('.');
    // The absent plugin's type may have had a default for it.
    if (template.type.open) return this.gaps.note('property', `${node}.${wanted}`, path);
    const hint = placed ? '' : suggestion(key, template.properties.keys());
    return this.report.error(path, `node "${node}" has no property ${quote(wanted)}${hint}`);
  }

  /** Goes down the keys before resolving, so that one key of a mapping may refer to another. */
  private follow(label: string, from: Placed, keys: Json[], scope: Scope, usedAt: KeyPath): Json | undefined {
    const place = [label, ...keys].join('.');
    if (this.trail.includes(place)) {
      const circle = [...this.trail.slice(this.trail.indexOf(place)), place];
      this.report.fail(usedAt, `functions go round in a circle: ${circle.join(' -> ')}`);
    }
    let value: Json | undefined = from.value;
    let taken = 0;
    for (; taken < keys.length && !callIn(value); taken++) value = step(value, keys[taken] as Json);
    if (value === undefined) return undefined;
    this.trail.push(place);
    value = this.resolve(value, [...from.path, ...(keys.slice(0, taken) as KeyPath)], scope);
    this.trail.pop();
    for (; taken < keys.length && !callIn(value); taken++) value = step(value, keys[taken] as Json);
    const call = callIn(value);
    if (!call || taken === keys.length || awaitsInput(value)) return value;
    // The keys that are left go into a value that only run time knows.
    return call.name === 'concat' ? undefined : { [call.name]: [...[call.args].flat(), ...keys.slice(taken)] };
  }

  private getAttribute(args: Json, path: KeyPath, scope: Scope): Json | undefined {
    const [name, ...keys] = Array.isArray(args) ? args : [];
    if (callIn(args) || callIn(name)) return { get_attribute: args };
    if (typeof name !== 'string' || keys.length === 0)
      return this.report.error(path, 'get_attribute takes a list of a node and an attribute, such as [SELF, ip]');
    this.nodeNamed(name, path, scope);
    return { get_attribute: [name === 'SELF' ? (scope.selfAs ?? name) : name, ...keys] };
  }

  private nodeNamed(name: string, path: KeyPath, scope: Scope): string | undefined {
    const role = ROLES.find((each) => each === name);
    if (role)
      return (
        scope[role] ??
        this.report.error(path, `${role} has a meaning only in a ${role === 'SELF' ? 'node' : 'relationship'}`)
      );
    return this.templates.has(name) ? name : this.noSuch('node', name, this.templates.keys(), path);
  }

  private noSuch(what: string, name: string, known: Iterable<string>, path: KeyPath): undefined {
    return this.report.error(path, `there is no ${what} ${quote(name)}${hintFor(this.source, name, known)}`);
  }
}
