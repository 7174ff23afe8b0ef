import { LIMITS } from '../../model/limits.js';
import { describeValue } from '../../readers/validate.js';
import type { KeyPath } from '../../util/errors.js';
import { isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { didYouMean, own, quote } from '../../util/text.js';
import { callIn } from './calls.js';
import type { PropertyDefinition } from './dsl.js';
import type { Report } from './report.js';

/** A value, with the place where it is written: in a template, or as a type's default. */
export interface Placed {
  value: Json;
  path: KeyPath;
}
export type PlacedValues = Map<string, Placed>;

export interface Schema {
  properties: Map<string, PropertyDefinition & { path: KeyPath }>;
  open: boolean;
}

const PRIMITIVES: Record<string, [wanted: string, test: (value: Json) => boolean]> = {
  integer: ['a whole number', Number.isInteger],
  float: ['a number', (value) => typeof value === 'number'],
  boolean: ['true or false', (value) => typeof value === 'boolean'],
  list: ['a list', Array.isArray],
  dict: ['a mapping', isJsonObject],
};

/** Cloudify takes any value for these. */
const UNCHECKED =
  /^(string|textarea|regex|secret_key|capability_value|scaling_group|node_(type|instance)|\w+_(id|name))$/;

function isDataType(type: string | undefined): type is string {
  return type !== undefined && !own(PRIMITIVES, type) && !UNCHECKED.test(type);
}

function isPlainMapping(value: unknown): value is JsonObject {
  return isJsonObject(value) && !callIn(value);
}

/** A derived type's property replaces its parent's, except that two defaults of one data type are merged. */
export function inheritProperty(base: PropertyDefinition | undefined, derived: PropertyDefinition): PropertyDefinition {
  if (!base || !isDataType(derived.type) || base.type !== derived.type || !isPlainMapping(base.default)) return derived;
  const given = derived.default ?? {};
  return isPlainMapping(given) ? { ...derived, default: { ...base.default, ...given } } : derived;
}

export function placeAll(values: JsonObject, path: KeyPath): PlacedValues {
  return new Map(Object.entries(values).map(([key, value]) => [key, { value, path: [...path, key] }]));
}

/** Checks values against their definitions, and fills in defaults. What a function gives is not checked. */
export class PropertyChecker {
  constructor(
    private readonly dataType: (name: string, usedAt: KeyPath) => Schema,
    private readonly report: Report,
  ) {}

  fill(schema: Schema, given: JsonObject, path: KeyPath, inherited: JsonObject = {}, depth = 0): PlacedValues {
    this.report.spend(path, schema.properties.size + 1);
    if (depth > LIMITS.yamlDepth) this.report.fail(path.slice(0, 4), 'its data type holds itself without end');
    const filled = placeAll({ ...inherited, ...given }, path);
    for (const key of schema.open ? [] : Object.keys(given)) {
      if (schema.properties.has(key)) continue;
      const hint = didYouMean(key, schema.properties.keys());
      this.report.error([...path, key], `its type has no property ${quote(key)}${hint}`);
    }
    for (const [key, definition] of schema.properties) {
      const fallback = Object.hasOwn(inherited, key) ? inherited[key] : definition.default;
      const placed = filled.get(key) ?? this.defaultOf(definition, [...path, key]);
      if (placed)
        filled.set(key, { ...placed, value: this.check({ ...definition, default: fallback }, placed, depth) });
    }
    return filled;
  }

  check(definition: PropertyDefinition & { path: KeyPath }, { value, path }: Placed, depth = 0): Json {
    const { type, default: fallback } = definition;
    if (type === undefined || value === null || callIn(value)) return value;
    if (!isDataType(type)) {
      const [wanted, test] = own(PRIMITIVES, type) ?? [];
      if (test && !test(value)) this.report.error(path, `must be ${wanted}, not ${describeValue(value)}`);
      return value;
    }
    const schema = this.dataType(type, [...definition.path, 'type']);
    if (!isJsonObject(value)) {
      if (!schema.open) this.report.error(path, `must be a mapping of type ${type}, not ${describeValue(value)}`);
      return value;
    }
    const filled = this.fill(schema, value, path, isPlainMapping(fallback) ? fallback : {}, depth + 1);
    return Object.fromEntries([...filled].map(([key, placed]) => [key, placed.value]));
  }

  private defaultOf(definition: PropertyDefinition & { path: KeyPath }, wantedAt: KeyPath): Placed | undefined {
    const { type, default: value, required, path } = definition;
    // A data type's default may leave out what a template must then give, so errors belong at the template.
    if (value !== undefined)
      return { value, path: isDataType(type) && !callIn(value) ? wantedAt : [...path, 'default'] };
    if (required === false) return undefined;
    return isDataType(type) ? { value: {}, path: wantedAt } : this.report.error(wantedAt, 'is required');
  }
}
