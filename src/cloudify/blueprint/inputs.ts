import { isDeepStrictEqual } from 'node:util';
import { countValues } from '../../readers/yaml.js';
import { asText, isJsonObject, type Json, type JsonObject } from '../../util/json.js';
import { didYouMean, own, quote, truncate } from '../../util/text.js';
import { callIn } from './calls.js';
import type { PropertyDefinition } from './dsl.js';
import type { Source } from './imports.js';
import { compilePattern } from './patterns.js';
import { Report } from './report.js';
import { booleanIn, numberIn } from './stage.js';
import { Types } from './types.js';

function lengthOf(value: Json): number {
  if (typeof value === 'string' || Array.isArray(value)) return value.length;
  return isJsonObject(value) ? Object.keys(value).length : Number.NaN;
}

/** Negative, zero or positive; NaN where the two cannot be compared, which fails every test. */
function compare(value: Json, bound: Json | undefined): number {
  const [a, b] = [numberIn(value), numberIn(bound)];
  if (typeof a === 'number' && typeof b === 'number') return a - b;
  return typeof a === 'string' && typeof b === 'string' ? Number(a > b) - Number(a < b) : Number.NaN;
}

function matchesAtStart(value: Json, pattern: Json): boolean {
  const compiled = compilePattern(asText(pattern));
  return typeof compiled !== 'string' && compiled.matcher(asText(value)).lookingAt();
}

const CONSTRAINTS: Record<string, (value: Json, bound: Json) => boolean> = {
  equal: isDeepStrictEqual,
  greater_than: (value, bound) => compare(value, bound) > 0,
  greater_or_equal: (value, bound) => compare(value, bound) >= 0,
  less_than: (value, bound) => compare(value, bound) < 0,
  less_or_equal: (value, bound) => compare(value, bound) <= 0,
  in_range: (value, bound) => Array.isArray(bound) && compare(value, bound[0]) >= 0 && compare(value, bound[1]) <= 0,
  valid_values: (value, bound) => [bound].flat().some((valid) => asText(valid) === asText(value)),
  length: (value, bound) => lengthOf(value) === bound,
  min_length: (value, bound) => compare(lengthOf(value), bound) >= 0,
  max_length: (value, bound) => compare(lengthOf(value), bound) <= 0,
  pattern: matchesAtStart,
};

/** Later releases' constraints, which ask Cloudify's manager about other resources. */
const UNCHECKED = ['filter_id', 'labels', 'tenants', 'name_pattern', 'deployment_id', 'description', 'error_message'];

function constraintsOf({ constraints = [] }: PropertyDefinition): [name: string, bound: Json][] {
  return constraints.flatMap((constraint) => Object.entries(constraint)).filter(([name]) => !UNCHECKED.includes(name));
}

export function isRequired(input: PropertyDefinition): boolean {
  return input.default === undefined && input.required !== false;
}

export function checkConstraints({ sections }: Source, report: Report): void {
  for (const [input, definition] of Object.entries(sections.inputs)) {
    const path = ['inputs', input, 'constraints'];
    for (const [name, bound] of constraintsOf(definition)) {
      const compiled = name === 'pattern' ? compilePattern(asText(bound)) : undefined;
      if (typeof compiled === 'string') report.error(path, `its pattern ${compiled}`);
      if (!own(CONSTRAINTS, name))
        report.error(path, `there is no constraint ${quote(name)}${didYouMean(name, Object.keys(CONSTRAINTS))}`);
    }
  }
}

function checkNames(source: Source, given: JsonObject, lenient: boolean): void {
  const declared = source.sections.inputs;
  const unknown = new Report(source, 'unknown_deployment_input_error');
  for (const name of Object.keys(given))
    if (!own(declared, name))
      unknown.error(['inputs'], `there is no input ${quote(name)}${didYouMean(name, Object.keys(declared))}`);
  unknown.endStage();
  const missing = new Report(source, 'missing_required_deployment_input_error');
  for (const [name, input] of lenient ? [] : Object.entries(declared))
    if (isRequired(input) && !Object.hasOwn(given, name))
      missing.error(['inputs', name], 'this input is required, and was not given');
  missing.endStage();
}

/** A command line gives text. */
function converted(value: Json, type: string | undefined): Json {
  if (type === 'integer' || type === 'float') return numberIn(value) as Json;
  return type === 'boolean' ? (booleanIn(value) as Json) : value;
}

/** The given inputs, checked, over the defaults. With `lenient`, a required one may stay absent. */
export function completeInputs(source: Source, given: JsonObject, lenient: boolean): JsonObject {
  countValues(given, 'inputs');
  checkNames(source, given, lenient);
  const report = new Report(source, 'bad_parameters_error');
  const { checker } = new Types(source, report);
  const entries = Object.entries(source.sections.inputs).flatMap(([name, input]): [string, Json][] => {
    const path = ['inputs', name];
    const raw = own(given, name);
    // Releases before 5.0 never checked a default against its type, and many do not match.
    if (raw === undefined && (!isJsonObject(input.default) || !own(source.sections.data_types, input.type ?? '')))
      return isRequired(input) ? [] : [[name, input.default ?? null]];
    const placed = { value: converted(raw === undefined ? {} : raw, input.type), path };
    const value = checker.check({ ...input, path }, placed);
    if (callIn(raw ?? input.default)) return [[name, raw ?? input.default ?? null]];
    if (input.type === 'string' && typeof value === 'object' && value !== null) report.error(path, 'must be text');
    for (const [constraint, bound] of constraintsOf(input))
      if (!own(CONSTRAINTS, constraint)?.(value, bound))
        report.error(path, `the value breaks the constraint ${constraint}: ${truncate(JSON.stringify(bound), 200)}`);
    return [[name, value]];
  });
  report.endStage();
  return Object.fromEntries(entries);
}
