import type { DiffResource } from '../api/resources.js';
import type { Json } from '../util/json.js';
import { sections } from './output.js';

function valueText(value: Json | undefined): string {
  return value === undefined ? '(hidden)' : JSON.stringify(value);
}

function changeLine({ key, change, from, to, hidden }: DiffResource['changes'][number]): string {
  if (change === 'added') return `+ ${key}: ${valueText(to)}`;
  if (change === 'changed') return `~ ${key}: ${valueText(from)} -> ${valueText(to)}`;
  return `- ${key}${from === undefined && !hidden ? '' : `: ${valueText(from)}`}`;
}

export function diffView({ id, outcome, changes, effects }: DiffResource): string {
  return sections(
    changes.map(changeLine).join('\n'),
    effects.length > 0 && ['Effects:', ...effects.map(({ message }) => `  ${message}`)].join('\n'),
    `Deployment ${id} would be ${outcome}. Nothing was applied.`,
  );
}
