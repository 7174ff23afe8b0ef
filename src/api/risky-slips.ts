import { badParameter } from '../util/errors.js';
import { isJsonObject } from '../util/json.js';
import { quote } from '../util/text.js';

/** To go on without one of these changes what was only to be tried, or shows what was to be hidden. */
const SAFEGUARDS = Object.entries({
  dry_run: /dry.?run|^dry$/i,
  visibility: /^vis[ia]?b|^private/i,
  auth_groups: /^auth.?group/i,
  is_hidden_value: /hidden/i,
});
const MOST_LOOKED_AT = 100;

const isOff = (value: unknown): boolean => !value || /^(?:false|0|none)$/i.test(typeof value === 'string' ? value : '');

type Part = 'query' | 'body';

/** Refuses a write that asks for a safeguard under a wrong name or in the wrong part, or for a dry run that it lacks. */
export function refuseRiskySlips(part: Part, given: unknown, declared: Record<Part, object>): void {
  if (!isJsonObject(given)) return;
  const unknown = Object.keys(given).filter((name) => !Object.hasOwn(declared[part], name));
  for (const name of unknown.slice(0, MOST_LOOKED_AT)) {
    const meant = isOff(given[name]) ? undefined : SAFEGUARDS.find(([, lookalike]) => lookalike.test(name))?.[0];
    if (meant === undefined) continue;
    const place = ([part, 'query', 'body'] as const).find((each) => Object.hasOwn(declared[each], meant));
    const where = place === part ? '' : ` in the ${place}`;
    const hint = place ? `did you mean "${meant}"${where}?` : meant === 'dry_run' && 'this route has no dry run';
    if (hint) badParameter(`${part}: unknown key ${quote(name)}, so nothing was changed; ${hint}`);
  }
}
