import {
  CORE_SCHEMA,
  constructFromEvents,
  defineScalarTag,
  EVENT_ID,
  type Event,
  floatYaml11Tag,
  intYaml11Tag,
  mergeTag,
  NOT_RESOLVED,
  parseEvents,
  YAMLException,
} from 'js-yaml';
import { LIMITS } from '../model/limits.js';
import { type Finding, InvalidInputError, type Problem, refuseFile } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { tooLarge } from './decode.js';
import { lineAt, type Outline, offsetOf, outlineOf, placer } from './yaml-outline.js';
import { causeOfFailure, findSlips, type Slip } from './yaml-slips.js';

const MOST_WARNINGS = 10;
/** A spec is stored as one text, which is written and parsed without a pause. */
const MOST_EXPANDED_MIB = 24;
const SCHEMA = CORE_SCHEMA.withTags(mergeTag);

/** YAML 1.1's booleans, less `y` and `n`, which PyYAML leaves as text. */
const wordBoolean = defineScalarTag('tag:yaml.org,2002:bool', {
  implicit: true,
  implicitFirstChars: [...'tTfFyYnNoO'],
  resolve: (word) => {
    if (/^([tT]rue|TRUE|[yY]es|YES|[oO]n|ON)$/.test(word)) return true;
    return /^([fF]alse|FALSE|[nN]o|NO|[oO]ff|OFF)$/.test(word) ? false : NOT_RESOLVED;
  },
  identify: (value) => typeof value === 'boolean',
});

/** Blueprints were written for PyYAML. `json` lets the last of a repeated key win. */
const DIALECTS = {
  strict: { schema: SCHEMA },
  pyyaml: {
    schema: SCHEMA.withTags(wordBoolean, intYaml11Tag, floatYaml11Tag),
    json: true,
    maxTotalMergeKeys: LIMITS.yamlValues,
  },
};
type Dialect = keyof typeof DIALECTS;

/** Parsed input that can say where each of its values came from. */
export interface Located {
  value: unknown;
  place(finding: Finding): Problem;
  /** Keys given twice, where the dialect lets the last one win. */
  warnings?: Problem[];
}

/** Input without lines, such as a request's JSON. */
export function unlocated(value: unknown, file: string): Located {
  return { value, place: ({ path, message }) => ({ file, key: path.join('.'), message }) };
}

/**
 * Refuses past the limits, since aliases can repeat a value exponentially, or contain themselves. They can repeat a
 * long text too, and what is stored is spelled out.
 */
export function countValues(root: unknown, file: string): number {
  let values = 0;
  let characters = 0;
  const pass = (limit: string): never => refuseFile(file, `with its aliases expanded, it passes the limit of ${limit}`);
  const visit = (value: unknown, depth: number): void => {
    if (++values > LIMITS.yamlValues) pass(`${LIMITS.yamlValues} values`);
    if (depth > LIMITS.yamlDepth) pass(`${LIMITS.yamlDepth} levels`);
    if (typeof value === 'string') characters += value.length;
    else if (Array.isArray(value)) for (const item of value) visit(item, depth + 1);
    else if (isJsonObject(value)) {
      const keys = Object.keys(value);
      if (keys.length > LIMITS.mappingKeys) pass(`${LIMITS.mappingKeys} keys in one mapping`);
      for (const key of keys) {
        characters += key.length;
        visit(value[key], depth + 1);
      }
    }
  };
  visit(root, 0);
  if (characters > MOST_EXPANDED_MIB * 2 ** 20) pass(`${MOST_EXPANDED_MIB} MiB of text`);
  return values;
}

/**
 * PyYAML lets a line inside brackets or quotes start at any column. Indenting such a line changes no value and no
 * line number. Each repair parses the text again, so their number is bounded.
 */
function parse(original: string, dialect: Dialect): { text: string; events: Event[] } {
  let text = original;
  let first: unknown;
  for (let parsed = 0; parsed <= 2 * LIMITS.documentBytes; parsed += text.length) {
    try {
      return { text, events: parseEvents(text, { maxDepth: LIMITS.yamlDepth }) };
    } catch (error) {
      first ??= error;
      if (dialect === 'strict' || !(error instanceof YAMLException) || error.reason !== 'deficient indentation') break;
      if (!error.mark || error.mark.position >= text.length) break;
      const start = error.mark.position - error.mark.column;
      text = `${text.slice(0, start)}${' '.repeat(120)}${text.slice(start)}`;
    }
  }
  throw first;
}

export function dialectOf(text: string): Dialect {
  return /^["']?tosca_definitions_version["']? *:/m.test(text) ? 'pyyaml' : 'strict';
}

function checkMarks(source: string, file: string): void {
  const marks = /[\n\r,:?[{-]\n?/g;
  for (let count = 0; source.length > LIMITS.yamlMarks && marks.test(source); count++)
    if (count === LIMITS.yamlMarks)
      refuseFile(file, `it passes the limit of ${LIMITS.yamlMarks} lines, keys and items`);
}

export function readYaml(source: string, file: string, dialect = dialectOf(source)): Located & { outline(): Outline } {
  if (source.length > LIMITS.documentBytes) throw tooLarge(file, LIMITS.documentBytes);
  checkMarks(source, file);
  let text: string;
  let events: Event[];
  let documents: unknown[];
  try {
    ({ text, events } = parse(source, dialect));
    documents = constructFromEvents(events, { source: text, ...DIALECTS[dialect] });
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const cause = causeOfFailure(source, error.mark?.position ?? -1);
    throw new InvalidInputError([
      cause
        ? { file, line: lineAt(source, cause.offset), message: cause.message }
        : { file, line: error.mark && error.mark.line + 1, message: `invalid YAML: ${error.reason}` },
    ]);
  }
  const placed = ({ offset, message }: Slip): Problem => ({ file, line: lineAt(text, offset), message });
  const [value, ...others] = documents;
  const another = others.findIndex((other) => other !== null);
  if (another >= 0) {
    const roots = events.filter((_event, index) => events[index - 1]?.type === EVENT_ID.DOCUMENT);
    const message = 'it holds several YAML documents; keep one to a file';
    throw new InvalidInputError([placed({ offset: offsetOf(roots[another + 1]), message })]);
  }
  const { slip, repeats } = findSlips(text, events, dialect === 'pyyaml');
  if (slip) throw new InvalidInputError([placed(slip)]);
  if (value === undefined || value === null) refuseFile(file, 'it is empty');
  countValues(value, file);
  let place: Located['place'] | undefined;
  return {
    value,
    warnings: repeats.slice(0, MOST_WARNINGS).map(placed),
    outline: () => outlineOf(text, events),
    place(finding) {
      place ??= placer(outlineOf(text, events), file);
      return place(finding);
    },
  };
}
