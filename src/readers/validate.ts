import type * as z from 'zod';
import { type ErrorCode, type Finding, InvalidInputError, type KeyPath, MOST_PROBLEMS } from '../util/errors.js';
import { didYouMean, quote } from '../util/text.js';
import { withFaultLimit } from './fault-limit.js';
import type { Located } from './yaml.js';

type Issue = z.core.$ZodIssue;

const TYPE_NAMES: Record<string, string> = {
  object: 'a mapping',
  record: 'a mapping',
  array: 'a list',
  string: 'text',
  number: 'a finite number',
  int: 'a whole number',
  boolean: 'true or false',
};

export function describeValue(value: unknown): string {
  if (value === null) return 'empty';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'a mapping';
  return typeof value === 'string' ? quote(value) : String(value);
}

function oneOf(choices: readonly unknown[], given: unknown): string {
  const wanted = `one of ${choices.join(', ')}`;
  return given === undefined ? `is required: ${wanted}` : `must be ${wanted}, not ${describeValue(given)}`;
}

/** Plain wording for the issues that a schema does not word itself. */
function defaultMessage(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}, not ${describeValue(issue.input)}`;
    case 'invalid_value':
      return oneOf(issue.values, issue.input);
    case 'too_small':
      return issue.origin === 'number' ? `must be at least ${issue.minimum}` : 'must not be empty';
    case 'too_big':
      return `must be at most ${issue.maximum}${issue.origin === 'string' ? ' characters' : ''}`;
    case 'invalid_union':
      return Array.isArray(issue.options) ? oneOf(issue.options, (issue.input as { type?: unknown }).type) : undefined;
    default:
      return undefined;
  }
}

function isWrongKind(issue: Issue): boolean {
  if (issue.path.length > 0) return false;
  return (
    issue.code === 'invalid_type' ||
    (issue.code === 'invalid_union' && issue.errors.every((branch) => branch.some(isWrongKind)))
  );
}

function valueAt(root: unknown, path: KeyPath): unknown {
  return path.reduce<unknown>((value, key) => (value as Record<string, unknown> | null | undefined)?.[key], root);
}

function keyHint(key: string, valid: string[]): string {
  const deeper = valid.find((each) => each.endsWith(`.${key}`));
  if (deeper) return `; it belongs under "${deeper.slice(0, -key.length - 1)}"`;
  const direct = valid.filter((each) => !each.includes('.'));
  return didYouMean(key, direct, direct.length);
}

function findingsOf(issue: Issue, parent: KeyPath, root: unknown): Finding[] {
  const path = [...parent, ...(issue.path as KeyPath)];
  if (issue.code === 'unrecognized_keys') {
    const valid = issue.message.split(' ').filter(Boolean);
    return issue.keys.slice(0, MOST_PROBLEMS).map((key) => ({
      path: [...path, key],
      message: `unknown key ${quote(key)}${keyHint(key, valid)}`,
    }));
  }
  if (issue.code === 'invalid_key') return [{ path, message: issue.issues[0]?.message ?? issue.message }];
  if (issue.code === 'invalid_union') {
    // The branch of the right kind knows what is wrong inside it.
    const meant = issue.errors.find((branch) => !branch.some(isWrongKind));
    if (meant) return firstFindings(meant, path, root);
  }
  const absent = valueAt(root, path) === undefined && !issue.message.startsWith('is required');
  return [{ path, message: absent && issue.code !== 'custom' ? 'is required' : issue.message }];
}

function firstFindings(issues: readonly Issue[], parent: KeyPath, root: unknown): Finding[] {
  const findings: Finding[] = [];
  for (const issue of issues) if (findings.push(...findingsOf(issue, parent, root)) >= MOST_PROBLEMS) break;
  return findings;
}

export function refuse(input: Located, findings: readonly Finding[], code?: ErrorCode): never {
  const problems = findings.slice(0, MOST_PROBLEMS).map(input.place);
  problems.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
  throw new InvalidInputError(problems, code);
}

/** The value as the schema reads it, or else what is wrong with it. */
export function examine<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
): { data: z.output<Schema> } | { findings: Finding[] } {
  const result = withFaultLimit(schema).safeParse(value, { error: defaultMessage });
  if (result.success) return { data: result.data };
  return { findings: firstFindings(result.error.issues, [], value) };
}

/** Checks input against a schema, and reports the first problems with their places. */
export function validate<Schema extends z.ZodType>(schema: Schema, input: Located, code?: ErrorCode): z.output<Schema> {
  const result = examine(schema, input.value);
  return 'data' in result ? result.data : refuse(input, result.findings, code);
}
