import { own } from './text.js';
import { parseDecimal } from './time.js';

const SUFFIXES: Record<string, number> = { n: -9, u: -6, m: -3, k: 3, M: 6, G: 9, T: 12, P: 15, E: 18 };

/** An amount as Kubernetes writes it, such as 500m, 2Gi or 1e3. Undefined where it is none, or is negative. */
export function parseQuantity(text: string): number | undefined {
  const [, digits = '', suffix = ''] = /^(.*?)([KMGTPE]i|[numkMGTPE])?$/s.exec(text.trim()) ?? [];
  const value = suffix.endsWith('i')
    ? (parseDecimal(digits) ?? Number.NaN) * 1024 ** ('KMGTPE'.indexOf(suffix.charAt(0)) + 1)
    : parseDecimal(suffix ? `${digits}e${own(SUFFIXES, suffix)}` : digits);
  return value !== undefined && Number.isFinite(value) && value >= 0 ? value : undefined;
}
