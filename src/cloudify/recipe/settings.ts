import { InvalidInputError, type Problem } from '../../util/errors.js';
import { didYouMean, quote } from '../../util/text.js';
import { numberIn } from './operations.js';
import { Block, isScalar, type Place, Prefix, type Setting, Unknown, type Value } from './values.js';

/* Typed reading of a block's settings. As in Cloudify, text that spells a number or a boolean is one. */

export type Warn = (where: Place | Setting, message: string) => void;

export function problemAt(where: Place | Setting, message: string): Problem {
  return 'key' in where ? { ...where.at, key: where.key, message } : { ...where, message };
}

export function fail(where: Place | Setting, message: string): never {
  throw new InvalidInputError([problemAt(where, message)]);
}

export function whyUnknown({ cause, at }: Unknown, from: Place): string {
  const elsewhere =
    at.file !== from.file ? ` (${at.file}:${at.line})` : at.line !== from.line ? ` (line ${at.line})` : '';
  return `cannot be known without running the recipe: ${cause}${elsewhere}`;
}

function describe(value: Value): string {
  if (isScalar(value)) return typeof value === 'string' ? quote(value) : String(value);
  if (value instanceof Block) return `a ${value.kind} block`;
  if (value instanceof Prefix) return quote(value.path);
  return Array.isArray(value) ? 'a list' : value instanceof Map ? 'a map' : 'code';
}

export function mismatch(setting: Setting, wanted: string): never {
  const { value, at } = setting;
  return fail(setting, value instanceof Unknown ? whyUnknown(value, at) : `must be ${wanted}, not ${describe(value)}`);
}

export function textOf(setting: Setting): string {
  const { value } = setting;
  if (!isScalar(value) || value === null || value === '') return mismatch(setting, 'text');
  if (String(value).includes('\ufffd')) fail(setting, 'this is not UTF-8 text; save the file as UTF-8');
  return String(value);
}

export function numberOf(setting: Setting): number {
  return numberIn(setting.value) ?? mismatch(setting, 'a number');
}

export function wholeNumberOf(setting: Setting | undefined, least: number, absent: number): number {
  if (!setting) return absent;
  const number = numberIn(setting.value);
  return number !== undefined && Number.isInteger(number) && number >= least
    ? number
    : mismatch(setting, `a whole number from ${least}`);
}

export function booleanOf(setting: Setting): boolean {
  const text = isScalar(setting.value) ? String(setting.value).trim() : '';
  if (/^(true|yes|y|on|1)$/i.test(text)) return true;
  return /^(false|no|n|off|0)$/i.test(text) ? false : mismatch(setting, 'true or false');
}

export function blockOf(setting: Setting, kind: string): Block {
  return setting.value instanceof Block && setting.value.kind === kind
    ? setting.value
    : mismatch(setting, `a ${kind} block`);
}

/** A list's items, each as a setting. One item may stand alone, and the list may be written as a block. */
export function itemsOf(setting: Setting | undefined, kind: string): Setting[] {
  if (!setting) return [];
  const { value } = setting;
  if (value instanceof Block && value.kind === `${kind}s`) return value.settings;
  return (Array.isArray(value) ? value : [value]).map((item) => ({ ...setting, value: item }));
}

/** The last setting of any of these keys, since the later line wins. */
export function lastOf(settings: readonly Setting[], ...keys: string[]): Setting | undefined {
  return settings.findLast(({ key }) => keys.includes(key));
}

export function required(block: Block, key: string): Setting {
  return lastOf(block.settings, key) ?? fail(block.at, `this ${block.kind} has no ${key}`);
}

export function refuseRepeats({ settings }: Block, keys: readonly string[]): void {
  for (const key of keys) {
    const [first, second] = settings.filter((setting) => setting.key === key && !setting.isDoubt);
    if (first && second) fail(second, `is already set on line ${first.at.line}`);
  }
}

/** For a block that is all about scaling, where a misspelt key would silently give a default. */
export function checkKeys(block: Block, keys: readonly string[], warn: Warn): Setting[] {
  const stranger = block.settings.find(({ key, isDoubt }) => !isDoubt && !keys.includes(key));
  if (stranger) fail(stranger, `is not a setting of ${block.kind}${didYouMean(stranger.key, keys)}`);
  refuseRepeats(block, keys);
  for (const at of block.code) warn(at, `this statement is not a setting of ${block.kind}, and is passed over`);
  return block.settings;
}
