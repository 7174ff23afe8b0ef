import { isDeepStrictEqual } from 'node:util';
import { dump } from 'js-yaml';
import * as z from 'zod';
import { defaultCooldown, type GroupSpec, groupSchema } from '../model/group-spec.js';
import { policySchema } from '../model/policy-spec.js';
import { formatDuration, parseDuration } from '../util/duration.js';
import { isJsonObject } from '../util/json.js';

type Fields = Record<string, unknown>;

/** Shown even at their defaults, since they are what one comes to change. */
const ALWAYS_SHOWN = ['window', 'add', 'remove'];
const SECONDS =
  /^(?:window|stability|stale_after|lost_after|after_out|after_in|per|boot|duration|after|grace|pause|max_wait|idle_after)$/;

/** Drops each key that the schema would fill in the same, and spells seconds as durations. */
function tidy<Parsed>(root: Fields, read: (fields: Fields) => Parsed): Fields {
  const meaning = read(root);
  const visit = (fields: Fields): void => {
    for (const [key, value] of Object.entries(fields)) {
      fields[key] = undefined;
      if (!ALWAYS_SHOWN.includes(key) && isDeepStrictEqual(read(JSON.parse(JSON.stringify(root))), meaning)) {
        delete fields[key];
        continue;
      }
      const spelled = typeof value === 'number' && SECONDS.test(key) ? formatDuration(value) : undefined;
      fields[key] = spelled !== undefined && parseDuration(spelled) === value ? spelled : value;
      if (isJsonObject(value)) visit(value);
    }
  };
  visit(root);
  return root;
}

/** A stored group as a person would write it. Reading it again gives the same group. */
export function groupText({ event_policies: _blueprints, ...group }: GroupSpec): string {
  const { policies, members, ...settings } = JSON.parse(JSON.stringify(group)) as GroupSpec;
  // Each policy is tidied alone, so that the work grows with their number and not with its square.
  const tidied = Object.entries(policies).map(([name, policy]) => [
    name,
    tidy(policy, (fields) => policySchema.safeParse(fields).data),
  ]);
  const { scales, cooldown, dry_run } = groupSchema.shape;
  const settingsSchema = z.object({
    scales,
    cooldown: cooldown.unwrap().default(defaultCooldown(group.policies)),
    dry_run,
  });
  const head = { members, ...tidy(settings, (fields) => settingsSchema.safeParse(fields).data) };
  const style = { lineWidth: -1, flowBracketPadding: true };
  return (
    dump(head, { ...style, flowLevel: 1 }) + dump({ policies: Object.fromEntries(tidied) }, { ...style, flowLevel: 3 })
  );
}
