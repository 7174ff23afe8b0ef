import type { DiffResource } from '../api/resources.js';
import type { Json } from '../util/json.js';
import { sections } from './output.js';
import { bareTag } from './versions.js';

function valueText(value: Json | undefined): string {
  return value === undefined ? '(hidden)' : JSON.stringify(value);
}

function changeLine({ key, change, from, to, hidden }: DiffResource['changes'][number]): string {
  if (change === 'added') return `+ ${key}: ${valueText(to)}`;
  if (change === 'changed') return `~ ${key}: ${valueText(from)} -> ${valueText(to)}`;
  return `- ${key}${from === undefined && !hidden ? '' : `: ${valueText(from)}`}`;
}

export function diffView({ id, outcome, etag, changes, effects }: DiffResource): string {
  return sections(
    changes.map(changeLine).join('\n'),
    effects.length > 0 && ['Effects:', ...effects.map(({ message }) => `  ${message}`)].join('\n'),
    etag ? `To apply only if it is still as compared, add --if-match ${bareTag(etag)}` : false,
    `Deployment ${id} would be ${outcome}. Nothing was applied.`,
  );
}
