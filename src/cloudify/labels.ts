import type { Label } from '../model/records.js';
import { badParameter, type Problem, TidemarkError } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { quote } from '../util/text.js';
import { parseDecimal } from '../util/time.js';

export type LabelPair = Pick<Label, 'key' | 'value'>;

/** The only keys that may start with `csys-`. They are stored like any other, and do nothing more. */
export const RESERVED_KEYS = `consumer-id env-type environment location-lat location-long location-name obj-name
  obj-parent obj-type wrcp-group-id wrcp-services`
  .split(/\s+/)
  .map((key) => `csys-${key}`);

const MOST_LABELS = 1000;
const MOST_DEGREES = new Map([
  ['csys-location-lat', 90],
  ['csys-location-long', 180],
]);

/** A label as Cloudify stores it, and as a filter must spell it. */
export function normalLabel(spelled: string, text: string): LabelPair {
  const [key, value] = [spelled.toLowerCase(), text.normalize('NFKC')];
  return { key, value: key === 'csys-obj-type' ? value.toLowerCase() : value };
}

function checkedLabel(spelled: unknown, given: unknown): LabelPair {
  if (typeof spelled !== 'string' || !/^[\w.~-]{1,256}$/.test(spelled))
    badParameter(`labels: the key ${quote(String(spelled))} must have up to 256 letters, digits, "_", "-" and "."`);
  const refuse = (cause: string): never => badParameter(`labels: ${quote(spelled)} ${cause}`);
  const text =
    typeof given === 'string' || typeof given === 'number' ? String(given) : refuse('must have text as its value');
  if (text.length > 256 || /[\p{C}"]/u.test(text))
    refuse('must have a value of up to 256 characters, without control characters or double quotes');
  const label = normalLabel(spelled, text);
  if (label.key.startsWith('csys-') && !RESERVED_KEYS.includes(label.key))
    refuse('starts with "csys-", which is reserved');
  const most = MOST_DEGREES.get(label.key);
  if (most && !(Math.abs(parseDecimal(label.value) ?? Number.NaN) <= most))
    refuse(`must be a number from -${most} to ${most}`);
  return label;
}

/** Cloudify's clients write `{env: [a, b]}`, `{key: env, value: a}`, or in a query `env=a`. */
function entryOf(item: unknown): [key: unknown, values: unknown] {
  if (typeof item === 'string' && item.includes('=')) return [item.split('=', 1)[0], item.slice(item.indexOf('=') + 1)];
  if (isJsonObject(item) && 'key' in item && 'value' in item) return [item.key, item.value];
  const [only, other] = isJsonObject(item) ? Object.entries(item) : [];
  return only && !other ? only : badParameter('labels: must be a list of one-key mappings, such as [{"env": "prod"}]');
}

export function parseLabels(given: unknown): LabelPair[] {
  const labels = new Map<string, LabelPair>();
  for (const item of [given ?? []].flat()) {
    const [key, values] = entryOf(item);
    for (const value of [values].flat()) {
      const label = checkedLabel(key, value);
      if (labels.has(idOf(label))) badParameter(`labels: ${quote(idOf(label))} is given twice`);
      if (labels.set(idOf(label), label).size > MOST_LABELS) badParameter(`labels: the limit is ${MOST_LABELS}`);
    }
  }
  return [...labels.values()];
}

function idOf({ key, value }: LabelPair): string {
  return `${key}=${value}`;
}

/** The labels that replace `before`. One that stays keeps its time and its maker. */
export function stampLabels(pairs: LabelPair[], by: string, now: number, before: Label[] = []): Label[] {
  const kept = new Map(before.map((label) => [idOf(label), label]));
  const stamped = pairs.map((pair) => kept.get(idOf(pair)) ?? { ...pair, createdAt: now, createdBy: by });
  return [...new Map(stamped.map((label) => [idOf(label), label])).values()];
}

/** Labels that cannot be stored do not stop what they came with from being made, and are warned of. */
export function labelsOrWarning(
  read: () => LabelPair[],
  place: (message: string) => Problem,
): { labels: LabelPair[]; warnings: Problem[] } {
  try {
    return { labels: read(), warnings: [] };
  } catch (error) {
    if (!(error instanceof TidemarkError)) throw error;
    return { labels: [], warnings: [place(`${error.message}; so these labels are left out`)] };
  }
}

export function requestedLabels(given: unknown): ReturnType<typeof labelsOrWarning> {
  return labelsOrWarning(
    () => parseLabels(given),
    (message) => ({ file: 'request', message }),
  );
}

export function storedLabels({ labels }: { labels: string | null }): Label[] {
  return JSON.parse(labels ?? '[]');
}
