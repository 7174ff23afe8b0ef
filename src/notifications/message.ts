import type { Batch, Notice } from '../model/notice.js';
import { DEFAULT_TENANT } from '../model/sample.js';
import { plural } from '../util/text.js';

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
const ZERO_WIDTH_SPACE = '\u200b';

/**
 * Slack's mentions and links are in angle brackets. It also links a bare address, and Mattermost and Discord
 * act on a bare @name and on Markdown's [text](address), so each of those is broken by a space with no width.
 */
export function inert(text: string): string {
  return text
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .replace(/[&<>]/g, (character) => ENTITIES[character] as string)
    .replace(/@|#(?=\S)|:(?=\/\/)|\](?=\()|\.(?=\p{L})/gu, `$&${ZERO_WIDTH_SPACE}`);
}

function lineOf({ tenant, deployment, status, message }: Notice): string {
  const label = { done: '', firing: '[warning] ', resolved: '[resolved] ' }[status];
  return label + inert(`${tenant === DEFAULT_TENANT ? '' : `${tenant}/`}${deployment}: ${message}`);
}

export function bodyOf({ id, notices, heldBack }: Batch & { id: string }): object {
  const counts = Object.entries(heldBack);
  const total = counts.reduce((sum, [, count]) => sum + count, 0);
  const lines = notices.map(lineOf);
  if (total > 0)
    lines.push(
      `${plural(total, 'more notification')} held back (${counts.map(([kind, count]) => `${kind}: ${count}`).join(', ')})`,
    );
  return {
    text: lines.join('\n'),
    mrkdwn: false,
    unfurl_links: false,
    id,
    notifications: notices,
    held_back: heldBack,
  };
}
