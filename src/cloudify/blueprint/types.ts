import type { KeyPath } from '../../util/errors.js';
import { didYouMean, own, quote } from '../../util/text.js';
import { operationNamed } from '../interfaces.js';
import { bound, type OperationBinding, type TypeBinding } from './bindings.js';
import type { Interfaces, OperationDefinition, PropertyDefinition, PropertyDefinitions } from './dsl.js';
import type { Source } from './imports.js';
import { inheritProperty, PropertyChecker } from './properties.js';
import type { Report } from './report.js';
import {
  AGENT_CONFIG,
  COMPUTE,
  CONNECTED_TO,
  CONTAINED_IN,
  DEPENDS_ON,
  HOST_INTERFACES,
  LINK_INTERFACES,
  MANAGER_TYPES,
  NODE_INTERFACES,
  ROOT,
} from './standard.js';

const MOST_ANCESTORS = 64;

type Kind = 'node_types' | 'relationships' | 'data_types';
const NOUNS = { node_types: 'node type', relationships: 'relationship type', data_types: 'data type' };
const SIDES = ['interfaces', 'source_interfaces', 'target_interfaces'] as const;
export type Side = (typeof SIDES)[number];

type TypeDefinition = { derived_from?: string; properties: PropertyDefinitions } & {
  [side in Side]?: Interfaces<PropertyDefinition>;
};

export interface TypeOperation extends OperationDefinition<PropertyDefinition> {
  path: KeyPath;
  /** What the bindings give an absent type. */
  binding?: OperationBinding;
}

/** A type with all that it inherits. */
export interface Type extends Record<Side, Map<string, TypeOperation | null>> {
  hierarchy: string[];
  properties: Map<string, PropertyDefinition & { path: KeyPath }>;
  /** Whether it takes properties that it does not declare. */
  open: boolean;
  /** Whether its place in the hierarchy is a guess from its name. */
  guessed: boolean;
}

function guessBase(kind: Kind, name: string): string | undefined {
  if (kind === 'data_types') return undefined;
  if (kind === 'relationships') {
    if (/contained|hosted/i.test(name)) return CONTAINED_IN;
    return /connect|attach/i.test(name) ? CONNECTED_TO : DEPENDS_ON;
  }
  const isMachine = /(server|instances?|machine|host|vm|compute|droplet)$/i.test(name);
  const isService = /(web|app|application|bus|dns|sql|db|database|rds|virtual)[._]?(server|instance|host)$/i.test(name);
  return isMachine && !isService ? COMPUTE : ROOT;
}

function fullNames(interfaces: Record<string, string[]>): string[] {
  return Object.entries(interfaces).flatMap(([prefix, names]) => names.map((name) => `${prefix}.${name}`));
}

function extend(base: Type | undefined, name: string): Type {
  return {
    hierarchy: [...(base?.hierarchy ?? []), name],
    properties: new Map(base?.properties),
    interfaces: new Map(base?.interfaces),
    source_interfaces: new Map(base?.source_interfaces),
    target_interfaces: new Map(base?.target_interfaces),
    // The agent's settings differ with every release, and few of them matter here.
    open: Boolean(base?.open) || name === AGENT_CONFIG,
    guessed: Boolean(base?.guessed),
  };
}

/** A blueprint's node, relationship and data types, with stand-ins for those of absent plugins. */
export class Types {
  /** The absent types that no binding covers, each with the place that first names it. */
  readonly unbound = new Map<string, KeyPath>();
  readonly checker: PropertyChecker;
  private readonly resolved = new Map<string, Type>();

  constructor(
    private readonly source: Source,
    private readonly report: Report,
  ) {
    this.checker = new PropertyChecker((name, usedAt) => this.get('data_types', name, usedAt), report);
  }

  get(kind: Kind, name: string, usedAt: KeyPath, heirs: readonly string[] = []): Type {
    const known = this.resolved.get(`${kind}.${name}`);
    if (known) return known;
    if (heirs.includes(name))
      this.report.fail(usedAt, `types derive from each other: ${[...heirs, name].join(' -> ')}`);
    const tooDeep = (): never => this.report.fail(usedAt, `passes the limit of ${MOST_ANCESTORS} ancestors`);
    if (heirs.length > MOST_ANCESTORS) tooDeep();
    const definition = own<TypeDefinition>(this.source.sections[kind], name);
    const type = definition
      ? this.declared(kind, name, definition, [...heirs, name])
      : this.absent(kind, name, usedAt, [...heirs, name]);
    if (type.hierarchy.length > MOST_ANCESTORS + 1) tooDeep();
    const members = SIDES.reduce((sum, side) => sum + type[side].size, type.properties.size);
    this.report.spend(usedAt, members);
    this.resolved.set(`${kind}.${name}`, type);
    return type;
  }

  private declared(kind: Kind, name: string, definition: TypeDefinition, heirs: string[]): Type {
    const { derived_from } = definition;
    const base = derived_from ? this.get(kind, derived_from, [kind, name, 'derived_from'], heirs) : undefined;
    const type = extend(base, name);
    for (const [key, property] of Object.entries(definition.properties)) {
      const path = [kind, name, 'properties', key];
      type.properties.set(key, { ...inheritProperty(type.properties.get(key), property), path });
    }
    for (const side of SIDES) {
      for (const [prefix, operations] of Object.entries(definition[side] ?? {})) {
        for (const [key, operation] of Object.entries(operations)) {
          const full = `${prefix}.${key}`;
          // A derived type's operation replaces its parent's whole, inputs and all.
          if (operation) type[side].set(full, { ...operation, path: [kind, name, side, prefix, key] });
          else if (!type[side].has(full)) type[side].set(full, null);
        }
      }
    }
    return type;
  }

  private absent(kind: Kind, name: string, usedAt: KeyPath, heirs: string[]): Type {
    const { bindings, skipped, sections } = this.source;
    const mayBeAbsent = skipped.size > 0 || MANAGER_TYPES.test(name);
    // Where no import was skipped, an unknown type is a misspelling, which a binding's wildcard must not hide.
    const entries = mayBeAbsent ? bindings.types : bindings.types.filter(([pattern]) => pattern === name);
    const binding = kind === 'data_types' ? undefined : bound(entries, name);
    const noSuch = (type: string): string =>
      `there is no ${NOUNS[kind]} ${quote(type)}${didYouMean(type, Object.keys(sections[kind]))}`;
    if (!binding && !mayBeAbsent) this.report.error(usedAt, noSuch(name));
    if (!binding && kind !== 'data_types') this.unbound.set(name, usedAt);
    const base = binding?.derived_from ?? guessBase(kind, name);
    if (binding && base && !own<unknown>(sections[kind], base)) binding.fail('derived_from', noSuch(base));
    const type = extend(base ? this.get(kind, base, usedAt, heirs) : undefined, name);
    if (binding) this.bind(type, kind, name, binding, usedAt);
    return { ...type, open: true, guessed: !binding?.derived_from };
  }

  private bind(type: Type, kind: Kind, name: string, { operations, fail }: TypeBinding, path: KeyPath): void {
    const isLink = kind === 'relationships';
    const standard = fullNames(isLink ? LINK_INTERFACES : { ...NODE_INTERFACES, ...HOST_INTERFACES });
    const shortNames = standard.map((known) => known.replace(/.*\./, ''));
    for (const [key, binding] of Object.entries(operations)) {
      const wanted = isLink ? key.replace(/^(source|target)\./, '') : key;
      const full = operationNamed(standard, wanted) ?? wanted;
      if (!full.includes('.'))
        fail(key, `${NOUNS[kind]} ${quote(name)} has no such operation${didYouMean(key, shortNames)}`);
      const linkSide = key.startsWith('target.') ? 'target_interfaces' : 'source_interfaces';
      const operation = { implementation: `${name}.${wanted}`, inputs: {}, path, binding };
      type[isLink ? linkSide : 'interfaces'].set(full, operation);
    }
  }
}
