import { own } from '../../util/text.js';
import { parseDecimal } from '../../util/time.js';
import { isScalar, Prefix, type Scalar, Unknown, type Value } from './values.js';

/* The pure part of Groovy that constants are written in. Each gives undefined for what it does not cover. */

export function truthOf(value: Value): boolean | undefined {
  if (isScalar(value)) return Boolean(value);
  if (value instanceof Map) return value.size > 0;
  if (Array.isArray(value)) return value.length > 0;
  return value instanceof Unknown || value instanceof Prefix ? undefined : true;
}

export function numberIn(value: Value | undefined): number | undefined {
  if (typeof value === 'string') return parseDecimal(value.trim());
  return typeof value === 'number' && Number.isFinite(value) ? value : undefined;
}

const ON_NUMBERS: Record<string, (left: number, right: number) => Scalar> = {
  '+': (left, right) => left + right,
  '-': (left, right) => left - right,
  '*': (left, right) => left * right,
  '/': (left, right) => left / right,
  '%': (left, right) => left % right,
  '**': (left, right) => left ** right,
  '<': (left, right) => left < right,
  '<=': (left, right) => left <= right,
  '>': (left, right) => left > right,
  '>=': (left, right) => left >= right,
  intdiv: (left, right) => Math.trunc(left / right),
  'Math.max': Math.max,
  'Math.min': Math.min,
};

export function combine(operator: string, left: Value, right: Value): Value | undefined {
  if (operator === '&&' || operator === '||') {
    const first = truthOf(left);
    return first === undefined || first === (operator === '||') ? first : truthOf(right);
  }
  if (operator === '+' && Array.isArray(left)) return right instanceof Unknown ? undefined : left.concat(right);
  if (operator === '+' && left instanceof Map && right instanceof Map) return new Map([...left, ...right]);
  if (!isScalar(left) || !isScalar(right)) return undefined;
  if (operator === '==' || operator === '!=') return (left === right) === (operator === '==');
  if (operator === '+' && (typeof left === 'string' || typeof right === 'string')) return `${left}${right}`;
  if (typeof left !== 'number' || typeof right !== 'number') return undefined;
  const result = own(ON_NUMBERS, operator)?.(left, right);
  // Groovy's decimals are exact, so 0.1 * 3 is 0.3.
  return typeof result === 'number' && !Number.isInteger(result) ? Number(result.toPrecision(15)) : result;
}

/** `value as type`. */
export function cast(value: Value, type: string): Value | undefined {
  if (/^(String|GString)$/.test(type)) return isScalar(value) ? String(value) : undefined;
  if (/^[bB]oolean$/.test(type)) return truthOf(value);
  if (/^(List|Map)$/.test(type)) return value;
  const number = numberIn(value);
  if (/^([dD]ouble|[fF]loat|BigDecimal|Number)$/.test(type)) return number;
  return number !== undefined && /^(int|Int|Integer|[lL]ong|[sS]hort|BigInteger)$/.test(type)
    ? Math.trunc(number)
    : undefined;
}

const ON_TEXT: Record<string, (text: string) => Scalar> = {
  trim: (text) => text.trim(),
  toLowerCase: (text) => text.toLowerCase(),
  toUpperCase: (text) => text.toUpperCase(),
  toBoolean: (text) => /^(true|y|1)$/i.test(text.trim()),
};
const UNIT_SECONDS: Record<string, number> = { SECONDS: 1, MINUTES: 60, HOURS: 3600, DAYS: 86_400 };

function callStatic(owner: string, name: string, [first = null, second = null]: Value[]): Value | undefined {
  if (owner === 'Math') return combine(`Math.${name}`, first, second);
  if (owner.startsWith('TimeUnit.') && name === 'toSeconds')
    return combine('*', first, own(UNIT_SECONDS, owner.slice(9)) ?? null);
  if (!/^(valueOf$|parse)/.test(name) || !isScalar(first) || second !== null) return undefined;
  return owner === 'Boolean' ? String(first).toLowerCase() === 'true' : cast(first, owner);
}

export function callMethod(target: Value, name: string, args: Value[]): Value | undefined {
  const [first = null] = args;
  if (target instanceof Prefix) return callStatic(target.path, name, args);
  if (name === 'size' && (Array.isArray(target) || target instanceof Map))
    return Array.isArray(target) ? target.length : target.size;
  if (!isScalar(target)) return undefined;
  if (name === 'intdiv' || name === 'equals') return combine(name === 'equals' ? '==' : name, target, first);
  if (args.length > 0) return undefined;
  return (
    own(ON_TEXT, name)?.(String(target)) ??
    (name.startsWith('to') && name !== 'toList' ? cast(target, name.slice(2)) : undefined)
  );
}
